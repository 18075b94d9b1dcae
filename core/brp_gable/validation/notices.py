"""How much the metrics can tell, in plain words."""

import math
from collections.abc import Iterator

import numpy as np

from brp_gable.metrics.design import Design
from brp_gable.metrics.intervals import Measured, Z
from brp_gable.metrics.performance import Predictions
from brp_gable.outcomes import Outcome
from brp_gable.text.values import listed
from brp_gable_schemas.base import Estimate, Notice
from brp_gable_schemas.display import percent
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.validation import Performance

METRIC_NAMES = {"auc": "AUC", "concordance": "C", "r2": "R squared", "value_concordance": "C"}
ENOUGH_EVENTS = 100
_MOST_PLACES = 6


def spelt(estimate: Estimate, digits: str = ".2f") -> str:
    interval = f"{estimate.low:{digits}} to {estimate.high:{digits}}"
    return f"{estimate.estimate:{digits}} (95% interval {interval})"


def spelt_difference(difference: Estimate, places: int) -> str:
    """With more places where an end of the interval would seem to be 0, and is not."""
    ends = difference.low, difference.high
    while places < _MOST_PLACES and any(end and not round(end, places) for end in ends):
        places += 1
    return spelt(difference, f"+.{places}f")


def excludes(estimate: Estimate, value: float) -> bool:
    if estimate.low is None or estimate.high is None:
        return False
    return not estimate.low <= value <= estimate.high


def few_events(outcome: Outcome) -> list[Notice]:
    """It counts patients, and fewer where their weights are uneven."""
    design = Design.of(outcome)
    kinds = {"rows" if design.groups is None else "patients": np.ones(len(outcome.y), dtype=bool)}
    if outcome.events is not None:
        kinds = {"events" if design.groups is None else "patients with the event": outcome.y == 1}
        if outcome.follow_up is None:
            kinds["patients without the event"] = outcome.y == 0
    sizes = {
        kind: design.patients(rows)
        if outcome.weights is None
        else design.size(design.weights * rows)
        for kind, rows in kinds.items()
    }
    counted = min(sizes, key=sizes.__getitem__)
    if (size := round(sizes[counted])) >= ENOUGH_EVENTS:
        return []
    in_effect = "" if outcome.weights is None else "in effect "
    message = (
        f"There are too few {counted} to judge the model well: {in_effect}{size}, where "
        f"at least {ENOUGH_EVENTS} are needed. Go by the intervals, not by the estimates."
    )
    return [Notice(code="few_events", message=message)]


def chance(
    outcome: Outcome, performance: Performance, headline: Measured | None, folds: int
) -> list[Notice]:
    if headline is None:
        return []
    metric = outcome.headline_metric
    guessing = 0.0 if metric == "r2" else 0.5
    # On noise each row both trains and tests, which up to doubles a cross-validation's variance.
    margin = Z * headline.error * (math.sqrt(2) if folds > 1 else 1)
    estimate = performance.metrics[metric]
    if headline.value - margin > guessing and excludes(estimate, guessing):
        return []
    narrowly = ""
    if folds > 1 and headline.value > guessing and excludes(estimate, guessing):
        narrowly = (
            " Luck sways a cross-validation more than that interval shows, so the estimate would "
            f"have to pass {guessing + margin:.2f}."
        )
    message = (
        f"The model has not been shown to be better than chance: its {METRIC_NAMES[metric]} is "
        f"{spelt(estimate)}, and guessing gives {guessing:g}.{narrowly} "
        "Do not base decisions on it."
    )
    return [Notice(code="no_better_than_chance", message=message)]


def unshown(predictions: Predictions, performance: Performance) -> Iterator[Notice]:
    """Says which horizons, points and thresholds these rows could not give."""
    reached = {part.horizon: part for part in performance.horizons}
    for horizon in predictions.horizons:
        when, part = value_text(horizon), reached.get(horizon)
        if part is None:
            message = (
                f"Nobody here was followed until {when}, so that horizon has no metrics. Check "
                "the unit of time, or give shorter `horizons`."
            )
            yield Notice(code="horizon_past_follow_up", message=message)
        elif not part.calibration and (part.at_risk or 0) < SMALLEST_GROUP:
            message = (
                f"Fewer than {SMALLEST_GROUP} patients were followed until {when}, so that horizon "
                "has no curves, and its metrics mean little. Give shorter `horizons`."
            )
            yield Notice(code="few_at_risk", message=message)
        elif lacking := performance.rows - sum(point.rows for point in part.calibration):
            message = (
                f"The calibration groups at horizon {when} lack {lacking:,} of the rows: in their "
                "groups too few patients were followed that long."
            )
            yield Notice(code="few_at_risk", message=message)
    given = [
        {point.threshold for point in part.net_benefit}
        for part in performance.horizons or (performance,)
    ]
    if lacking_at := sorted(set(predictions.thresholds or ()) - set.intersection(*given)):
        message = (
            f"Net benefit is left out at {listed([percent(each, 1) for each in lacking_at])}"
            f"{' for some horizon' * (len(given) > 1)}: fewer than {SMALLEST_GROUP} patients reach "
            "that risk, or too few of them were followed."
        )
        yield Notice(code="threshold_left_out", message=message)


def verdict(
    comparator: str, metric: str, advantage: Estimate | None, on_ranking: bool = False
) -> str:
    if advantage is None:
        return f"These rows allow no comparison with {comparator}."
    if on_ranking and advantage.low == advantage.high == 0:
        return f"The model ranks the patients just as {comparator} does."
    finding = "is not clearly better or worse than"
    if excludes(advantage, 0):
        finding = "does better than" if advantage.estimate > 0 else "does worse than"
    opening = "In ranking patients, the" if on_ranking else "The"
    return (
        f"{opening} model {finding} {comparator}: the difference in "
        f"{METRIC_NAMES[metric]} is {spelt_difference(advantage, 3)}."
    )
