"""One patient's linear predictor, term by term, in plain Python."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

from brp_gable.scoring.conditions import Test
from brp_gable_schemas.document import LinearTerm, ModelDocument

Tests = Mapping[str, Sequence[tuple[str, Test, Any]]]  # By rule: feature, operator and operand.
_SHOWN = {"id", "text", "coefficient", "points"}


class PatientSums:
    """Looks up, for each value, the terms that it leaves standing, and adds up those left by all.

    A set of terms is an integer with a byte for each, which `compress` can read.
    """

    def __init__(self, document: ModelDocument, tests: Tests) -> None:
        self.rival = document.rival and PatientSums(document.rival, tests)
        self._intercept, self._is_score = document.intercept, document.point_worth is not None
        self._terms: list[tuple[Any, ...]] = [
            (t.id, t.coefficient, (t.feature, t.lower, t.upper, t.mean or 0.0), None)
            if isinstance(t, LinearTerm)
            else (t.id, t.coefficient, None, t.model_dump(include=_SHOWN))
            for t in document.terms
        ]
        self._all = int.from_bytes(b"\1" * len(self._terms), "little")
        by_feature = defaultdict(list)
        for place, term in enumerate(document.terms):
            for feature, compare, operand in tests.get(term.id, ()):
                by_feature[feature].append((1 << 8 * place, compare, operand))
        self._lookups = [(name, *self._lookup(own)) for name, own in by_feature.items()]

    def _lookup(self, tests: list[tuple[int, Test, Any]]) -> tuple[list[float], list[int]]:
        """The upper ends of the intervals in which no test changes, and what stands in each."""
        ends = {math.inf}
        for _, _, operand in tests:
            for value in operand if isinstance(operand, frozenset) else {operand} - {None}:
                ends |= {value, math.nextafter(value, -math.inf)}
        ordered = sorted(ends)
        standing = [
            self._all - sum({term for term, compare, operand in tests if not compare(x, operand)})
            for x in (*ordered, math.nan)  # A gap comes last.
        ]
        return ordered, standing

    def of(self, values: Mapping[str, float]) -> dict[str, Any]:
        met = self._all
        for feature, ends, standing in self._lookups:
            x = values[feature]
            met &= standing[bisect_left(ends, x) if x == x else -1]
        eta, terms = self._intercept, self._terms
        contributions = {"intercept": eta}
        activated: list[dict[str, Any]] = []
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
