"""What a validation warns of, in plain words that agree with its figures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.intervals import Measured, Z
from brp_gable.metrics.performance import Predictions
from brp_gable.outcomes import Outcome
from brp_gable.text.values import group_text, listed
from brp_gable_schemas.base import Estimate, Notice
from brp_gable_schemas.display import percent
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.validation import Performance, Subgroup

METRIC_NAMES = {"auc": "AUC", "concordance": "C", "r2": "R squared", "value_concordance": "C"}
ENOUGH_EVENTS = 100
# A ratio (slope, odds, observed over expected) warns beyond this or its inverse, if its interval
# also excludes 1.
TOLERATED_RATIO = 1.25
_TOLERATED_BIAS = 0.25  # As a share of the RMSE.
_MOST_NAMED = 3


def spelt(estimate: Estimate, digits: str = ".2f") -> str:
    interval = f"{estimate.low:{digits}} to {estimate.high:{digits}}"
    return f"{estimate.estimate:{digits}} (95% interval {interval})"


def excludes(estimate: Estimate, value: float) -> bool:
    if estimate.low is None or estimate.high is None:
        return False
    return not estimate.low <= value <= estimate.high


def few_events(outcome: Outcome) -> list[Notice]:
    """It counts patients, and fewer where their weights are uneven."""
    design = StudyDesign.of(outcome)
    kinds = ["rows" if design.groups is None else "patients"]
    if outcome.events is not None:
        with_event = "events" if design.groups is None else "patients with the event"
        kinds = [with_event, "patients without the event"]
    sizes = [
        design.patients(rows) if outcome.weights is None else design.size(design.weights * rows)
        for rows in outcome.limiting_rows
    ]
    if (size := round(min(sizes))) >= ENOUGH_EVENTS:
        return []
    counted = kinds[np.argmin(sizes)]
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
    if metric not in performance.metrics:
        metric = "value_concordance"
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
    if predictions.only_ranks:
        message = (
            "The score states no prediction for the totals of some or all of these patients, so "
            "only its ranking is measured. `recalibrate` gives every total one."
        )
        yield Notice(code="no_stated_risk", message=message)
        return
    by_horizon = {part.horizon: part for part in performance.horizons}
    for horizon in predictions.horizons:
        when, part = value_text(horizon), by_horizon.get(horizon)
        if part is None and predictions.outcome.entry is not None:
            message = (
                f"Too few of these patients were under observation at some times up to {when}, so "
                "that horizon has no metrics."
            )
            yield Notice(code="thin_risk_sets", message=message)
        elif part is None:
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
        {point.threshold for point in part.net_benefit} & {point.threshold for point in part.alerts}
        for part in performance.horizons or (performance,)
    ]
    if lacking_at := sorted(set(predictions.thresholds or ()) - set.intersection(*given)):
        message = (
            f"Figures are left out at {listed([percent(each, 1) for each in lacking_at])}"
            f"{' for some horizon' * (len(given) > 1)}: fewer than {SMALLEST_GROUP} patients reach "
            "that risk or stay below it, or too few of them were followed."
        )
        yield Notice(code="threshold_left_out", message=message)


class Bias(NamedTuple):
    errors: float  # How many standard errors from right.
    when: str  # Empty without horizons.
    direction: str
    statistic: str


def miscalibration(
    outcome: Outcome, performance: Performance, subgroups: Sequence[Subgroup], remedy: str
) -> list[Notice]:
    """Of all patients, or else of a subgroup: an error of the whole shows in every part."""
    subject = "predicted values" if outcome.events is None else "risks"
    sentences = []
    for last in list(biases(performance))[-1:]:
        opening = f"At {last.when} they are on average" if last.when else "On average they are"
        sentences.append(f"{opening} {last.direction}: {last.statistic}.")
    if sentences := sentences + _wrong_slope(performance):
        message = f"The {subject} are miscalibrated. {' '.join(sentences)} {remedy}"
        return [Notice(code="miscalibrated", message=message)]
    # Bonferroni's, since among many groups and horizons one is likely to be off by chance.
    sure = -ndtri(0.025 / max(sum(len(group.horizons) or 1 for group in subgroups), 1))
    worst = [(max(biases(group), default=None), group) for group in subgroups]
    found = [(bias, group) for bias, group in worst if bias and bias.errors > sure]
    sentences = [
        f"In the group \u201c{group_text(group.column, group.group)}\u201d they are "
        f"{bias.direction}{bias.when and ' at '}{bias.when}: {bias.statistic}."
        for bias, group in sorted(found, key=lambda pair: -pair[0].errors)[:_MOST_NAMED]
    ]
    message = f"The {subject} are miscalibrated for some patients. {' '.join(sentences)}"
    return [Notice(code="subgroup_miscalibrated", message=message)] if sentences else []


def tolerated_intercept(metrics: Mapping[str, Estimate]) -> float:
    if "rmse" in metrics:
        return _TOLERATED_BIAS * metrics["rmse"].estimate
    return math.log(TOLERATED_RATIO)


def _is_off(ratio: Estimate) -> bool:
    return excludes(ratio, 1) and not 1 / TOLERATED_RATIO <= ratio.estimate <= TOLERATED_RATIO


def _wrong_slope(performance: Performance) -> list[str]:
    slope = performance.metrics.get("calibration_slope")
    if slope is None or not _is_off(slope):
        return []
    finding, high, low = "too extreme", "too high", "too low"
    if slope.estimate > 1:
        finding, high, low = "too close to the average", low, high
    curves = [part.calibration for part in (performance, *performance.horizons) if part.calibration]
    ends = [
        [_direction(point.observed.estimate > point.predicted) for point in (curve[-1], curve[0])]
        for curve in curves
    ]
    if any(biases(performance)):
        finding = f"also {finding}"
    elif ends and all(each == [high, low] for each in ends):
        finding += f": the high ones are {high} and the low ones {low}"
    return [f"They are {finding}. The calibration slope is {spelt(slope)}, where 1 is right."]


def _direction(more_observed: bool) -> str:
    return "too low" if more_observed else "too high"


def biases(performance: Performance) -> Iterator[Bias]:
    bias = performance.metrics.get("calibration_intercept")
    if bias and excludes(bias, 0) and abs(bias.estimate) > tolerated_intercept(performance.metrics):
        statistic = f"the calibration intercept is {spelt(bias, '.3g')}, where 0 is right"
        yield Bias(_errors_from(bias, 0), "", _direction(bias.estimate > 0), statistic)
    for part in performance.horizons:
        ratio = part.metrics.get("observed_over_expected")
        if ratio and _is_off(ratio):
            when = f"horizon {value_text(part.horizon)}"
            statistic = f"observed over expected is {spelt(ratio)}, where 1 is right"
            yield Bias(_ratio_errors(ratio), when, _direction(ratio.estimate > 1), statistic)


def _errors_from(value: Estimate, right: float) -> float:
    nearer = value.low if value.estimate > right else value.high
    return Z * abs(value.estimate - right) / (abs(value.estimate - (nearer or 0)) or math.inf)


def _ratio_errors(ratio: Estimate) -> float:
    """In square roots, where a count's standard error is the same at any size."""
    return _errors_from(Estimate(**{end: math.sqrt(value) for end, value in ratio}), 1)
