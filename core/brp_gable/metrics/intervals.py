"""95% intervals, most of them from each row's influence on a metric."""

import math
from dataclasses import dataclass

from scipy.special import expit, logit, stdtrit

from brp_gable.arrays import Floats
from brp_gable_schemas.base import Estimate

Z = 1.959963984540054
_LEAST_FOR_A_VARIANCE = 10


@dataclass(frozen=True, eq=False)
class Measured:
    """A metric, and how far each row moves it. The influences' squares sum to its variance."""

    value: float
    influence: Floats

    @property
    def error(self) -> float:
        return math.sqrt(self.influence @ self.influence)

    def __sub__(self, other: "Measured") -> "Measured":
        return Measured(self.value - other.value, self.influence - other.influence)


def mean_of(values: Floats) -> Measured:
    mean = float(values.mean())
    return Measured(mean, (values - mean) / len(values))


def symmetric(value: float, error: float) -> Estimate:
    return Estimate(estimate=value, low=value - Z * error, high=value + Z * error)


def positive(value: float, error: float) -> Estimate:
    """Symmetric in the logarithm, so that it stays above 0."""
    factor = math.exp(min(Z * error / value, 30)) if value > 0 else 1.0
    return Estimate(estimate=value, low=value / factor, high=value * factor)


def share(measured: Measured, count: int) -> Estimate:
    """Symmetric in the logit.

    A few cases cannot show the variance, nor can a value of 0 or 1. Then `count` sets the width:
    no AUC varies more than a share of its rarer class does.
    """
    value = min(max(measured.value, 0.0), 1.0)
    if count < _LEAST_FOR_A_VARIANCE or min(value, 1 - value) < 1e-12:
        return wilson(value, count)
    reach = Z * measured.error / (value * (1 - value))
    low, high = (float(expit(logit(value) + side * reach)) for side in (-1, 1))
    return Estimate(estimate=value, low=min(low, value), high=max(high, value))


def wilson(value: float, count: float) -> Estimate:
    """Wilson's interval for a share of `count` cases."""
    shrinkage = Z**2 / count
    centre = (value + shrinkage / 2) / (1 + shrinkage)
    reach = math.sqrt(shrinkage * value * (1 - value) + shrinkage**2 / 4) / (1 + shrinkage)
    low, high = max(0.0, min(centre - reach, value)), min(1.0, max(centre + reach, value))
    return Estimate(estimate=value, low=low, high=high)


def student(values: Floats) -> Estimate:
    """The mean, with Student's interval."""
    mean = float(values.mean())
    if len(values) < 2:
        return Estimate(estimate=mean)
    half = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
    return Estimate(estimate=mean, low=mean - half, high=mean + half)
