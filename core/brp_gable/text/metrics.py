"""What each measure of performance is called, and what it says."""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from brp_gable.metrics.thresholds import CUSTOMARY_THRESHOLDS
from brp_gable.text.model import duration
from brp_gable.text.values import MINUS, number
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.validation import (
    AlertPoint,
    Comparison,
    Differences,
    Figures,
    NetBenefitPoint,
    Performance,
    Validation,
)


class Metric(NamedTuple):
    name: str
    meaning: str
    places: int | None = 2  # None where the outcome's unit sets the scale.


_RANKING = "0.5 is chance and 1 is perfect."
METRICS = {
    "concordance": Metric(
        "C-index", f"How often the patient with the earlier event had the higher risk. {_RANKING}"
    ),
    "uno_concordance": Metric("Uno's C-index", "The same, corrected for lost follow-up."),
    "auc": Metric(
        "AUC", f"How often a patient with the event had a higher risk than one without. {_RANKING}"
    ),
    "value_concordance": Metric(
        "C-index", f"How often the patient with the higher value was ranked higher. {_RANKING}"
    ),
    "r2": Metric("R squared", "The share of the variation that is explained. 1 is perfect."),
    "calibration_slope": Metric(
        "Calibration slope",
        "1 is right. Above 1 the predictions lie too close together; below 1, too far apart.",
    ),
    "calibration_intercept": Metric(
        "Calibration intercept", "0 is right. Above 0 the predictions are too low overall.", None
    ),
    "observed_over_expected": Metric(
        "Observed over expected", "1 is right. Above 1 the risks are too low overall."
    ),
    "brier": Metric("Brier score", "The mean squared error of the risks. Lower is better.", 3),
    "scaled_brier": Metric(
        "Scaled Brier score",
        "The share of that error which is saved against giving everyone the average risk.",
        3,
    ),
    "ici": Metric(
        "Calibration error (ICI)",
        "The mean distance of the predictions from the smooth calibration curve. 0 is right.",
        None,
    ),
    "rmse": Metric("RMSE", "The root of the mean squared error, in the outcome's unit.", None),
    "mae": Metric("Mean absolute error", "The usual error, in the outcome's unit.", None),
}
# What a heading or a list of models has room for.
HEADLINES = ("concordance", "auc", "r2", "calibration_slope")
_MOST_THRESHOLDS = 12
Point = TypeVar("Point", NetBenefitPoint, AlertPoint)


def known(*metric_sets: Mapping[str, Estimate]) -> dict[str, Metric]:
    """The measures that any of these give, in the order in which to read them."""
    return {key: METRICS[key] for key in METRICS if any(key in given for given in metric_sets)}


def written(estimate: Estimate, key: str, is_difference: bool = False) -> tuple[str, str]:
    """A measure and its interval. One in the outcome's unit is as precise as its interval."""
    low, high, places = estimate.low, estimate.high, METRICS[key].places
    if is_difference and places:
        places += 1
    if low is None or high is None:
        return _digits(estimate.estimate, places), ""
    if places is None and high - low > 1e-5:
        places = max(1 - math.floor(math.log10(high - low)), 0)
    return _digits(estimate.estimate, places), f"{_digits(low, places)} to {_digits(high, places)}"


def _digits(value: float, places: int | None) -> str:
    if places is None or abs(value) >= 1000:
        return number(value)
    return f"{value:z.{places}f}".replace("-", MINUS)


def by_horizon(validation: Validation) -> list[tuple[str, Mapping[str, Estimate]]]:
    return [
        (f"By {duration(validation.outcome, part.horizon)}", part.metrics)
        for part in validation.horizons
    ]


class Pairing(NamedTuple):
    """The model and the other, overall or at one horizon."""

    when: str
    ours: Figures
    theirs: Figures
    differences: Differences


def pairings(validation: Validation, other: Comparison) -> list[Pairing]:
    whens = ["", *(f" by {duration(validation.outcome, at.horizon)}" for at in validation.horizons)]
    sides = ([each, *each.horizons] for each in (validation, other))
    return [Pairing(*each) for each in zip(whens, *sides, other.differences, strict=True)]


def paired_benefits(pairing: Pairing) -> list[tuple[float, Estimate, Estimate, Estimate]]:
    """Each threshold with our net benefit, the other's, and the difference."""
    theirs = {point.threshold: point.model for point in pairing.theirs.net_benefit}
    gains = {point.threshold: point.difference for point in pairing.differences.net_benefit}
    shown = (point for point in for_a_table(pairing.ours.net_benefit) if point.threshold in gains)
    return [(at.threshold, at.model, theirs[at.threshold], gains[at.threshold]) for at in shown]


class Column(NamedTuple):
    """One measure in a table of subgroups or sites."""

    heading: str
    key: str
    horizon: float | None = None

    def across(self, validation: Validation, part: str) -> Mapping[str, Estimate]:
        """The sites' `average`, or the range for a `new_site`."""
        pooled = (each for each in validation.across_sites if each.horizon == self.horizon)
        return {each.metric: getattr(each, part) for each in pooled}

    def of(self, group: Performance) -> Mapping[str, Estimate]:
        at_horizon = {part.horizon: part.metrics for part in group.horizons}
        return group.metrics if self.horizon is None else at_horizon.get(self.horizon, {})


def by_subgroup(validation: Validation) -> list[Column]:
    """Ranking, spread and overall level: the three ways in which a model can fail a group."""
    keys = (*HEADLINES, "calibration_intercept")
    columns = [Column(METRICS[key].name, key) for key in keys if key in validation.metrics]
    for part in validation.horizons:
        key, time = "observed_over_expected", duration(validation.outcome, part.horizon)
        columns.append(Column(f"{METRICS[key].name} by {time}", key, part.horizon))
    return columns


def for_a_table(points: list[Point]) -> list[Point]:
    """All of a few thresholds, and of a whole curve the most customary."""
    if len(points) <= _MOST_THRESHOLDS:
        return points
    return [point for point in points if point.threshold in CUSTOMARY_THRESHOLDS[:5]]


def per_hundred(benefit: Estimate | float) -> str:
    if not isinstance(benefit, Estimate):
        return _digits(100 * benefit, 1)
    ends = (per_hundred(end or 0) for end in (benefit.estimate, benefit.low, benefit.high))
    return "{} ({} to {})".format(*ends)
