"""The alerts of a validation, as rows of a table and as so many in 100 patients."""

from collections.abc import Iterable, Iterator
from typing import Any

from brp_gable.text.metrics import for_a_table
from brp_gable.text.model import duration
from brp_gable.text.values import number
from brp_gable_schemas.display import percent
from brp_gable_schemas.history import window_text
from brp_gable_schemas.validation import AlertPoint, Figures, Performance, Validation

HEADINGS = {
    "alert_rate": "Alerted",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "ppv": "PPV",
    "npv": "NPV",
}
BY_STAY = {
    "events_alerted": "Events alerted in time",
    "median_lead_hours": "Median lead, in hours",
    "alerts_per_100_days": "Alerts in 100 patient-days",
}
Named = Iterable[tuple[str, Performance]]


def written(point: AlertPoint, key: str) -> tuple[str, str]:
    """A figure and its interval."""
    if (found := getattr(point, key)) is None:
        return "\u2013", ""
    is_share = key in HEADINGS or key == "events_alerted"
    figure, low, high = (percent(x or 0, 1) if is_share else number(x or 0) for _, x in found)
    return figure, f"{low.removesuffix('%')} to {high}"


def over_stays(validation: Validation) -> str | None:
    """What the figures by stay rest on. None if there are none."""
    schedule = validation.outcome.schedule
    if schedule is None or not any(point.alerts_per_100_days for point in validation.alerts):
        return None
    snooze = schedule.snooze and f"An alert silences the next for {window_text(schedule.snooze)}."
    return (
        f"An alert is in time in the {window_text(schedule.within)} before the event. "
        f"{snooze or 'No alert silences the next.'}"
    )


def _by_horizon(
    validation: Validation, named: Named
) -> Iterator[tuple[str, Figures, float | None]]:
    """Each set of alerts with its name and its horizon."""
    for name, part in named:
        yield name, part, None
        for at in part.horizons:
            yield f"{name}, by {duration(validation.outcome, at.horizon)}", at, at.horizon


def rows(
    validation: Validation, named: Named, in_full: bool = False
) -> Iterator[tuple[str, str, AlertPoint]]:
    """Who, the threshold and the figures. A comparator's row follows the model's own."""
    for name, part in named:
        other = getattr(part, "comparison", None)
        beside = [(f"{name}, \u201c{other.name}\u201d", other)] if other and other.kind else []
        found = [
            (horizon or 0, point.threshold, label, point)
            for label, figures, horizon in _by_horizon(validation, [(name, part), *beside])
            for point in (figures.alerts if in_full else for_a_table(figures.alerts))
        ]
        for _, threshold, label, point in sorted(found, key=lambda row: row[:2]):
            yield label, f"{number(100 * threshold)}%", point


def pictured(validation: Validation | None, named: Named = ()) -> list[dict[str, Any]]:
    """What the page's picture of 100 patients draws, first for all of them."""
    if validation is None:
        return []
    counted = "patients" if validation.patients is None else "predictions"
    return [
        {"name": name, "horizon": horizon, "counted": counted, "points": points}
        for name, figures, horizon in _by_horizon(
            validation, [("All patients", validation), *named]
        )
        if (points := list(filter(None, map(_in_hundred, figures.alerts))))
    ]


def _in_hundred(point: AlertPoint) -> dict[str, Any] | None:
    if point.sensitivity is None:
        return None
    alerted = 100 * point.alert_rate.estimate
    return {
        "threshold": point.threshold,
        "alerted": round(alerted, 3),
        "caught": round(alerted * point.ppv.estimate, 3) if point.ppv else 0,
        "missed": round((100 - alerted) * (1 - point.npv.estimate), 3) if point.npv else 0,
        "sensitivity": written(point, "sensitivity"),
        "ppv": point.ppv and written(point, "ppv"),
        "stays": point.alerts_per_100_days and [written(point, key)[0] for key in BY_STAY],
    }
