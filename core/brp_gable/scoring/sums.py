"""One patient's linear predictor, term by term, in plain Python."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import compress
from typing import Any

from brp_gable.scoring.conditions import Test
from brp_gable_schemas.document import LinearTerm, ModelDocument, Term

Tests = Mapping[str, Sequence[tuple[str, Test, Any]]]  # By rule: feature, operator and operand.
_SHOWN = {"id", "text", "coefficient", "points"}
_GAP = -1
_BLOCK = 64  # Terms. Larger sets would make a very long model's lookups grow with its square.


class _Block:
    """Some terms, and for each feature a lookup of those that its value leaves standing.

    A set of terms is an integer with a byte for each, which `compress` can read.
    """

    def __init__(self, terms: list[Term], tests: Tests) -> None:
        self.terms: list[tuple[Any, ...]] = [
            (t.id, t.coefficient, (t.feature, t.lower, t.upper, t.mean or 0.0), None)
            if isinstance(t, LinearTerm)
            else (t.id, t.coefficient, None, t.model_dump(include=_SHOWN))
            for t in terms
        ]
        self.all = int.from_bytes(b"\1" * len(terms), "little")
        by_feature = defaultdict(list)
        for place, term in enumerate(terms):
            for feature, compare, operand in tests.get(term.id, ()):
                by_feature[feature].append((1 << 8 * place, compare, operand))
        self.lookups = [(name, *self._lookup(own)) for name, own in by_feature.items()]

    def _lookup(
        self, tests: list[tuple[int, Test, Any]]
    ) -> tuple[list[float], Callable[[int], int]]:
        """The upper ends of the intervals in which no test changes, and what stands in each."""
        edges = {math.inf}
        for _, _, operand in tests:
            for value in operand if isinstance(operand, frozenset) else {operand} - {None}:
                edges |= {value, math.nextafter(value, -math.inf)}
        ends, every_term = sorted(edges), self.all

        @cache
        def standing(interval: int) -> int:
            x = math.nan if interval == _GAP else ends[interval]
            return every_term - sum({term for term, holds, value in tests if not holds(x, value)})

        return ends, standing


class PatientSums:
    def __init__(self, document: ModelDocument, tests: Tests) -> None:
        self.rival = document.rival and PatientSums(document.rival, tests)
        self._intercept, self._is_score = document.intercept, document.point_worth is not None
        starts = range(0, len(document.terms), _BLOCK)
        self._blocks = [_Block(document.terms[at : at + _BLOCK], tests) for at in starts]

    def of(self, values: Mapping[str, float]) -> dict[str, Any]:
        eta = self._intercept
        contributions = {"intercept": eta}
        activated: list[dict[str, Any]] = []
        for block in self._blocks:
            met, terms = block.all, block.terms
            for feature, ends, standing in block.lookups:
                x = values[feature]
                met &= standing(bisect_left(ends, x) if x == x else _GAP)
            for name, share, line, described in compress(terms, met.to_bytes(len(terms), "little")):
                if line:
                    feature, lower, upper, mean = line
                    x = values[feature]
                    share *= lower if x < lower else upper if x > upper else x if x == x else mean
                else:
                    activated.append(described.copy())
                contributions[name] = share
                eta += share
        sums = {
            "linear_predictor": eta,
            "activated_rules": activated,
            "contributions": contributions,
        }
        if self._is_score:
            sums["points"] = sum(item["points"] for item in activated)
        if self.rival:
            sums["competing"] = self.rival.of(values)
        return sums


def scores_of(sums: dict[str, Any]) -> Any:
    """What the link takes."""
    eta = sums["linear_predictor"]
    return (eta, sums["competing"]["linear_predictor"]) if "competing" in sums else eta
