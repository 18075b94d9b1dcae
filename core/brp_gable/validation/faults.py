"""How the predictions are miscalibrated, in words that agree with the calibration curve."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from scipy.special import ndtri

from brp_gable.metrics.intervals import Z
from brp_gable.outcomes import Outcome
from brp_gable.text.values import group_text
from brp_gable.validation.notices import excludes, spelt
from brp_gable_schemas.base import Estimate, Notice
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.validation import Performance, Subgroup

# A ratio (slope, odds, observed over expected) warns beyond this or its inverse, if its interval
# also excludes 1.
TOLERATED_RATIO = 1.25
_TOLERATED_BIAS = 0.25  # As a share of the RMSE.
_MOST_NAMED = 3


class _LevelFault(NamedTuple):
    errors: float  # How many standard errors from right.
    when: str  # Empty without horizons.
    direction: str
    evidence: str


def miscalibration(
    outcome: Outcome, performance: Performance, subgroups: Sequence[Subgroup], remedy: str
) -> list[Notice]:
    """Of all patients, or else of a subgroup: a fault of the whole shows in every part."""
    subject = "predicted values" if outcome.events is None else "risks"
    sentences = []
    for last in list(_level_faults(performance))[-1:]:
        opening = f"At {last.when} they are on average" if last.when else "On average they are"
        sentences.append(f"{opening} {last.direction}: {last.evidence}.")
    if sentences := sentences + _slope_fault(performance):
        message = f"The {subject} are miscalibrated. {' '.join(sentences)} {remedy}"
        return [Notice(code="miscalibrated", message=message)]
    # Bonferroni's, since among many groups and horizons one is likely to be off by chance.
    sure = -ndtri(0.025 / max(sum(len(group.horizons) or 1 for group in subgroups), 1))
    worst = [(max(_level_faults(group), default=None), group) for group in subgroups]
    found = [(fault, group) for fault, group in worst if fault and fault.errors > sure]
    sentences = [
        f"In the group \u201c{group_text(group.column, group.group)}\u201d they are "
        f"{fault.direction}{fault.when and ' at '}{fault.when}: {fault.evidence}."
        for fault, group in sorted(found, key=lambda pair: -pair[0].errors)[:_MOST_NAMED]
    ]
    message = f"The {subject} are miscalibrated for some patients. {' '.join(sentences)}"
    return [Notice(code="subgroup_miscalibrated", message=message)] if sentences else []


def tolerated_intercept(metrics: Mapping[str, Estimate]) -> float:
    if "rmse" in metrics:
        return _TOLERATED_BIAS * metrics["rmse"].estimate
    return math.log(TOLERATED_RATIO)


def _is_off(ratio: Estimate) -> bool:
    return excludes(ratio, 1) and not 1 / TOLERATED_RATIO <= ratio.estimate <= TOLERATED_RATIO


def _slope_fault(performance: Performance) -> list[str]:
    slope = performance.metrics.get("calibration_slope")
    if slope is None or not _is_off(slope):
        return []
    fault, high, low = "too extreme", "too high", "too low"
    if slope.estimate > 1:
        fault, high, low = "too close to the average", low, high
    curves = [part.calibration for part in (performance, *performance.horizons) if part.calibration]
    ends = [
        [_direction(point.observed.estimate > point.predicted) for point in (curve[-1], curve[0])]
        for curve in curves
    ]
    if any(_level_faults(performance)):
        fault = f"also {fault}"
    elif ends and all(each == [high, low] for each in ends):
        fault += f": the high ones are {high} and the low ones {low}"
    return [f"They are {fault}. The calibration slope is {spelt(slope)}, where 1 is right."]


def _direction(more_observed: bool) -> str:
    return "too low" if more_observed else "too high"


def _level_faults(performance: Performance) -> Iterator[_LevelFault]:
    bias = performance.metrics.get("calibration_intercept")
    if bias and excludes(bias, 0) and abs(bias.estimate) > tolerated_intercept(performance.metrics):
        evidence = f"the calibration intercept is {spelt(bias, '.3g')}, where 0 is right"
        yield _LevelFault(_errors_from(bias, 0), "", _direction(bias.estimate > 0), evidence)
    for part in performance.horizons:
        ratio = part.metrics.get("observed_over_expected")
        if ratio and _is_off(ratio):
            when = f"horizon {value_text(part.horizon)}"
            evidence = f"observed over expected is {spelt(ratio)}, where 1 is right"
            yield _LevelFault(_ratio_errors(ratio), when, _direction(ratio.estimate > 1), evidence)


def _errors_from(value: Estimate, right: float) -> float:
    nearer = value.low if value.estimate > right else value.high
    return Z * abs(value.estimate - right) / (abs(value.estimate - (nearer or 0)) or math.inf)


def _ratio_errors(ratio: Estimate) -> float:
    """In square roots, where a count's standard error is the same at any size."""
    return _errors_from(Estimate(**{end: math.sqrt(value) for end, value in ratio}), 1)
