"""What the search is given in place of gaps and ordered levels, and what its findings then mean.

The kernels know only numbers and unordered levels. A gap among numbers is put below all of them,
beside a column that marks it; among levels it is one more. A rule that is found there is only a
candidate: it is fitted as it reads, with every condition but `missing` false for a gap.
"""

from dataclasses import replace

import numpy as np

from brp_gable.dataset import Predictor
from brp_gable.fitting.rules import IndexedCondition, Rule, among_levels
from brp_gable.fitting.training import TrainingData
from brp_gable.scoring.conditions import OPERATORS

_BELOW_ALL = -1e101


class SearchColumns:
    def __init__(self, data: TrainingData) -> None:
        self._source = self.data = data
        self._marked = [j for j in data.gaps if _is_cut(data.predictors[j])]
        if not data.gaps and not any(predictor.ordered for predictor in data.predictors):
            return
        values = np.vstack([data.values, *(data.gaps[j] for j in self._marked)])
        levels = [None if _is_cut(each) else each.levels for each in data.predictors]
        for j, gaps in data.gaps.items():
            own = levels[j]
            values[j, gaps] = _BELOW_ALL if own is None else len(own)
            levels[j] = own and (*own, "")
        levels += [(0, 1)] * len(self._marked)
        predictors = tuple(Predictor("", *column) for column in zip(values, levels, strict=True))
        self.data = replace(data, predictors=predictors, values=values)

    def meaning(self, found: Rule) -> Rule:
        rule = tuple(map(self._meaning, found))
        tested = {condition.predictor for condition in rule if condition.op != "present"}
        return tuple(
            dict.fromkeys(c for c in rule if c.op != "present" or c.predictor not in tested)
        )

    def _meaning(self, found: IndexedCondition) -> IndexedCondition:
        j, op, value = found
        if j >= len(self._source.predictors):
            return IndexedCondition(self._marked[j - len(self._source.predictors)], "missing")
        levels = self._source.predictors[j].levels
        if value == _BELOW_ALL or (levels and value == len(levels)):
            return IndexedCondition(j, "present" if op == ">" else "missing")
        if levels and op != "==":
            return among_levels(j, (k for k in range(len(levels)) if OPERATORS[op].test(k, value)))
        return found._replace(value=self._source.predictors[j].limits.get(value, value))


def _is_cut(predictor: Predictor) -> bool:
    return predictor.levels is None or (predictor.ordered and len(predictor.levels) > 2)
