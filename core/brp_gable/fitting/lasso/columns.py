"""The columns that the lasso may choose from."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.fitting.rules import IndexedCondition, Rule, activation_bits
from brp_gable.fitting.threads import ThreadPool, batches
from brp_gable.fitting.training import TrainingData


class Linear(NamedTuple):
    """A numeric predictor, clipped."""

    predictor: int
    lower: float
    upper: float

    def values(self, data: TrainingData) -> Floats:
        values: Floats = data.values[self.predictor]
        return np.minimum(np.maximum(values, self.lower), self.upper)


Column = Rule | Linear


@dataclass(frozen=True, eq=False)
class Columns:
    """None is constant, and no rule is the same as another, or its opposite, on these rows."""

    rules: list[Rule]
    bits: Ints  # The constant's, then each rule's.
    linear: list[Linear]
    offered: int  # Duplicates counted.

    @property
    def all(self) -> list[Column]:
        return [*self.rules, *self.linear]


def main_effects(
    data: TrainingData, truncation: float, threads: ThreadPool
) -> tuple[list[Rule], list[Linear]]:
    """Each predictor clipped at its quantiles; a level comes as its one-condition rule."""
    # A 0/1 column is constant once clipped unless both values reach past the clipped ranks.
    least = math.floor((len(data) - 1) * truncation) + 1
    levels: list[Rule] = []
    for j, predictor in enumerate(data.predictors):
        if predictor.levels is not None:
            counts = np.bincount(predictor.values.astype(np.intp)).tolist()
            levels += [
                (IndexedCondition(j, "==", float(level)),)
                for level, count in enumerate(counts)
                if min(count, len(data) - count) >= least and (level > 0 or len(counts) > 2)
            ]
    numeric = [j for j, predictor in enumerate(data.predictors) if predictor.levels is None]

    def clip(batch: slice) -> list[Linear]:
        ordered = data.values[numeric[batch]]
        ordered.sort()  # Quicker than the selection inside np.quantile.
        lower, upper = (_quantile(ordered, share) for share in (truncation, 1 - truncation))
        return list(map(Linear, numeric[batch], lower.tolist(), upper.tolist()))

    done = threads.map(clip, batches(len(numeric), len(data)))
    return levels, [
        linear for linear_terms in done for linear in linear_terms if linear.lower < linear.upper
    ]


def _quantile(ordered: Floats, share: float) -> Floats:
    """NumPy's default quantile of each sorted row."""
    below, beyond = divmod((ordered.shape[1] - 1) * share, 1)
    return np.asarray(np.quantile(ordered[:, int(below) : int(below) + 2], beyond, axis=1))


def candidate_columns(
    data: TrainingData, rules: Iterable[Rule], linear: Sequence[Linear], threads: ThreadPool
) -> Columns:
    """Of rules that divide the rows alike, keeps the one with fewest conditions, then the first."""
    offered: list[Rule] = [(), *rules]
    bits = activation_bits(data, offered, threads)
    first_row_off = bits ^ (bits[0] * (bits[:, :1] & 1))
    divisions = [row.tobytes() for row in first_row_off]
    keeper: dict[bytes, int] = {}
    for k in sorted(range(len(offered)), key=lambda k: len(offered[k])):
        keeper.setdefault(divisions[k], k)
    kept = sorted(keeper.values())
    return Columns(
        rules=[offered[k] for k in kept[1:]],
        bits=bits[kept],
        linear=list(linear),
        offered=len(offered) - divisions.count(divisions[0]) + len(linear),
    )
