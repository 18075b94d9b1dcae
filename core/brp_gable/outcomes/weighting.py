"""Sums and moments over rows that may have weights. None stands for a weight of 1 in every row."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brp_gable.arrays import Flags, Floats, Ints

Weights = Floats | None
_LIGHTEST = 1e-12  # Of the heaviest. A lighter row counts as this, so that no product vanishes.


def weighted(values: NDArray[Any], weights: Weights) -> Floats:
    """The last axis runs over the rows."""
    return values if weights is None else values * weights


def of_rows(weights: Weights, rows: Ints | Flags) -> Weights:
    return None if weights is None else weights[rows]


def total_weight(rows: int, weights: Weights) -> float:
    return rows if weights is None else float(weights.sum())


def mean(values: NDArray[Any], weights: Weights) -> float:
    return float(values.mean() if weights is None else np.average(values, weights=weights))


def variance(values: Floats, weights: Weights) -> float:
    return mean(np.square(values - mean(values, weights)), weights)


def sample_sd(values: Floats, copies: Weights) -> float:
    squares = weighted(np.square(values - mean(values, copies)), copies).sum()
    return math.sqrt(squares / (total_weight(len(values), copies) - 1))


def as_copies(weights: Weights) -> Weights:
    """How many of the lightest row each stands for. Whole numbers stay whole, on any scale."""
    if weights is None:
        return None
    copies = np.round(np.maximum(weights / max(weights.min(), _LIGHTEST * weights.max()), 1), 9)
    return None if copies.max() == 1 else copies


def quantiles(values: Floats, shares: Iterable[float], copies: Weights) -> list[float]:
    """NumPy's default quantiles, to the last bit, of the values with so many copies of each."""
    if copies is None:  # Sorting is quicker than the selection inside np.quantile.
        ordered, ends = np.sort(values), None
    else:
        order = np.argsort(values)
        ordered, ends = values[order], np.cumsum(copies[order])

    found = []
    for share in shares:
        if ends is None:
            below, beyond = divmod((len(values) - 1) * share, 1)
        else:
            rank = (ends[-1] - 1) * share
            below = int(np.searchsorted(ends[:-1], rank, side="right"))
            beyond = max(0, rank - (ends[below] - 1))
        low, high = ordered.item(int(below)), ordered.item(min(int(below) + 1, len(values) - 1))
        step = high - low
        found.append(float(low + step * beyond if beyond < 0.5 else high - step * (1 - beyond)))
    return found
