"""Sums and moments over rows that may have weights. None stands for a weight of 1 in every row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brp_gable.arrays import Floats

Weights = Floats | None


def weighted(values: NDArray[Any], weights: Weights) -> Floats:
    """The last axis runs over the rows."""
    return values if weights is None else values * weights


def total_weight(rows: int, weights: Weights) -> float:
    return rows if weights is None else float(weights.sum())


def mean(values: NDArray[Any], weights: Weights) -> float:
    return float(np.average(values, weights=weights))


def variance(values: Floats, weights: Weights) -> float:
    return mean(np.square(values - mean(values, weights)), weights)
