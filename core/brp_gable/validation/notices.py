"""What the metrics mean, in plain words."""

import math

from brp_gable.metrics.intervals import Measured, Z
from brp_gable.outcomes import Outcome
from brp_gable_schemas.base import Estimate, Notice
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.validation import Performance

METRIC_NAMES = {"auc": "AUC", "concordance": "C", "r2": "R squared"}
ENOUGH_EVENTS = 100
# A ratio (slope, odds, observed over expected) warns beyond this or its inverse, if its interval
# also excludes 1.
TOLERATED_RATIO = 1.25
_TOLERATED_BIAS = 0.25  # As a share of the RMSE.


def spelt(estimate: Estimate, digits: str = ".2f") -> str:
    interval = f"{estimate.low:{digits}} to {estimate.high:{digits}}"
    return f"{estimate.estimate:{digits}} (95% interval {interval})"


def excludes(estimate: Estimate, value: float) -> bool:
    if estimate.low is None or estimate.high is None:
        return False
    return not estimate.low <= value <= estimate.high


def few_events(outcome: Outcome) -> list[Notice]:
    if outcome.effective_size >= ENOUGH_EVENTS:
        return []
    counted = "rows" if outcome.events is None else "events"
    if outcome.events not in (None, outcome.effective_size):
        counted = "patients without the event"
    message = (
        f"There are too few {counted} to judge the model well: {outcome.effective_size}, where "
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


def miscalibration(outcome: Outcome, performance: Performance, remedy: str) -> list[Notice]:
    faults = [*_slope_fault(performance), *_level_fault(performance)]
    if not faults:
        return []
    subject = "predicted values" if outcome.events is None else "risks"
    message = f"The {subject} are miscalibrated. {' '.join(faults)} {remedy}"
    return [Notice(code="miscalibrated", message=message)]


def _is_off(ratio: Estimate) -> bool:
    return excludes(ratio, 1) and not 1 / TOLERATED_RATIO <= ratio.estimate <= TOLERATED_RATIO


def _slope_fault(performance: Performance) -> list[str]:
    slope = performance.metrics.get("calibration_slope")
    if slope is None or not _is_off(slope):
        return []
    fault = "too extreme: the high ones are too high and the low ones too low"
    if slope.estimate > 1:
        fault = "too close to the average: the high ones are too low and the low ones too high"
    return [f"They are {fault}. The calibration slope is {spelt(slope)}, where 1 is right."]


def _level_fault(performance: Performance) -> list[str]:
    metrics = performance.metrics
    if intercept := metrics.get("calibration_intercept"):
        tolerated = math.log(TOLERATED_RATIO)
        if "rmse" in metrics:
            tolerated = _TOLERATED_BIAS * metrics["rmse"].estimate
        if excludes(intercept, 0) and abs(intercept.estimate) > tolerated:
            return [
                f"On average they are too {'low' if intercept.estimate > 0 else 'high'}: the "
                f"calibration intercept is {spelt(intercept, '.3g')}, where 0 is right."
            ]
    for part in reversed(performance.horizons):
        ratio = part.metrics.get("observed_over_expected")
        if ratio and _is_off(ratio):
            return [
                f"At horizon {value_text(part.horizon)} they are on average too "
                f"{'low' if ratio.estimate > 1 else 'high'}: observed over expected is "
                f"{spelt(ratio)}, where 1 is right."
            ]
    return []


def verdict(comparator: str, metric: str, advantage: Estimate | None) -> str:
    if advantage is None:
        return f"These rows allow no comparison with a plain {comparator}."
    finding = "is not clearly better or worse than"
    if excludes(advantage, 0):
        finding = "does better than" if advantage.estimate > 0 else "does worse than"
    return (
        f"The model {finding} a plain {comparator} of the same predictors: the difference in "
        f"{METRIC_NAMES[metric]} is {spelt(advantage, '+.3f')}."
    )
