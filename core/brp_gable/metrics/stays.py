"""What a threshold does over whole stays: which events it warns of, how early, and how often."""

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.intervals import Z, positive, share
from brp_gable.outcomes.steps import HOUR, Steps, event_follows, in_order
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.history import Schedule, window_micros
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.validation import AlertPoint

_HUNDRED_DAYS = 100 * 24 * HOUR
_ROUNDING = 1e-9


def over_stays(
    points: list[AlertPoint], risk: Floats, steps: Steps, schedule: Schedule, design: StudyDesign
) -> list[AlertPoint]:
    """The points with their figures by stay. An alert that is silenced warns of nothing."""
    order = in_order(steps)
    risk, steps, design = risk[order], steps[order], design.take(order)
    in_time, days = event_follows(steps, schedule), design.mean(steps["span"] / _HUNDRED_DAYS)
    # A subgroup or a period may have only the start of a stay, and then not its event.
    is_last = steps["ends_in_event"] & (steps["left"] == steps["span"])
    events = _first_of_each_stay(np.flatnonzero(in_time | is_last), steps)
    of_events, completed = design.take(events), []
    for point in points:
        alerts = _sounded(np.flatnonzero(risk >= point.threshold), steps, schedule.snooze)
        rate = design.mean(np.bincount(alerts, minlength=len(risk)).astype(np.float64)) / days
        figures = {"alerts_per_100_days": positive(rate.value, rate.error)}
        warned = _first_of_each_stay(alerts[in_time[alerts]], steps)
        if len(events):
            alerted = np.isin(steps["stay"][events], steps["stay"][warned])
            found = of_events.mean(alerted.astype(np.float64))
            figures["events_alerted"] = share(found, of_events.size())
        if design.take(warned).patients() >= SMALLEST_GROUP:
            figures["median_lead_hours"] = _median(
                steps["left"][warned] / HOUR, design.take(warned)
            )
        completed.append(point.model_copy(update=figures))
    return completed


def _first_of_each_stay(rows: Ints, steps: Steps) -> Ints:
    return rows[np.diff(steps["stay"][rows], prepend=-1) > 0]


def _sounded(rows: Ints, steps: Steps, snooze: str | None) -> Ints:
    """Of the rows that reach the threshold, those that no earlier alert of the stay silences."""
    if not (snooze and len(rows)):
        return rows
    stay = steps["stay"][rows]
    clock = stay - 1j * steps["left"][rows]  # Complex numbers sort by stay, and then by time.
    following = np.searchsorted(clock, clock + 1j * (window_micros(snooze) or 0))
    goes_on = np.append(stay, -1)[following] == stay
    sounds = np.diff(stay, prepend=-1) > 0
    latest = np.flatnonzero(sounds)
    while len(latest := following[latest[goes_on[latest]]]):
        sounds[latest] = True
    return rows[sounds]


def _median(values: Floats, design: StudyDesign) -> Estimate:
    """With Woodruff's interval: the quantiles at the ends of that for a share of one half."""
    order = np.argsort(values, kind="stable")
    shares = np.cumsum(design.weights[order]) / design.weights.sum()
    margin = Z / 2 / design.size() ** 0.5
    wanted = 0.5 + np.array([-margin, -_ROUNDING, _ROUNDING, margin])
    low, below, above, high = values[order[np.searchsorted(shares[:-1], wanted)]].tolist()
    return Estimate(estimate=(below + above) / 2, low=low, high=high)
