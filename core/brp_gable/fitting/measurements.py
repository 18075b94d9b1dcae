"""What a ward must measure for a term, and which terms tell only whether it did."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import product

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.dataset import Predictor
from brp_gable.features.definitions import code_key
from brp_gable.fitting.lasso.columns import Column, Linear
from brp_gable.fitting.rules import IndexedCondition, Rule, activation
from brp_gable.fitting.training import TrainingData, typical
from brp_gable.outcomes.weighting import mean
from brp_gable.scoring.conditions import OPERATORS
from brp_gable_schemas.history import COUNTING
from brp_gable_schemas.rules import MISSING_OPERATORS

# A column's name, or the codes of a history that stand for one thing.
Measurement = str | frozenset[str]
# Below this squared correlation with having a value, a condition cannot stand in for that.
_UNRELATED = 0.25
_SIDES_CORRELATION = 1 / 3  # That of two normal values whose own is 0.5.


def measurements_of(predictor: Predictor) -> frozenset[Measurement]:
    """A formula needs its inputs, and all summaries of one code need that code."""
    return frozenset(
        frozenset(map(code_key, each.definition.codes)) if each.definition else each.name
        for each in predictor.inputs or [predictor]
        if not each.formula
    )


def parts_of(term: Column) -> Sequence[Linear | IndexedCondition]:
    return [term] if isinstance(term, Linear) else term


class Measurements:
    def __init__(self, data: TrainingData, missing_terms: bool) -> None:
        self._data, self._allows_missing_terms = data, missing_terms
        self._by_predictor = [measurements_of(each) for each in data.predictors]
        summaries = {j: p.definition.summary for j, p in enumerate(data.predictors) if p.definition}
        with_values = {self._by_predictor[j] for j, of in summaries.items() if of not in COUNTING}
        # How often a diagnosis was recorded is a finding. How often a test was done is not.
        self._counts_of_tests = {
            j
            for j, of in summaries.items()
            if of in COUNTING and self._by_predictor[j] in with_values
        }
        average = np.full(len(data), data.family.centre + data.family.null_intercept())
        self._residuals = data.outcome.likelihood().loss(average)[1]
        self._plainly, self._go_together = cache(self._as_a_plain_test), cache(self._correlate)
        self._typical = cache(
            lambda j: typical(data.observed(j), data.predictors[j].levels is not None, None)
        )

    def needed_by(self, term: Column) -> frozenset[Measurement]:
        return frozenset().union(*(self._by_predictor[part.predictor] for part in parts_of(term)))

    def are_related(self, one: Column, other: Column) -> bool:
        """Whether the terms rest on one measurement, or on predictors that go closely together."""
        pairs = product(parts_of(one), parts_of(other))
        return any(self._go_together(a.predictor, b.predictor) for a, b in pairs)

    def _correlate(self, j: int, k: int) -> bool:
        if self._by_predictor[j] & self._by_predictor[k]:
            return True
        both = self._data.values[[j, k]]
        both = both[:, ~np.isnan(both).any(axis=0)]
        if not both.size:
            return False
        # By the side of the median, which no outlier sways.
        agreement = np.sign(both - np.median(both, axis=1, keepdims=True))
        agreement -= agreement.mean(axis=1, keepdims=True)
        (own, shared), (_, other) = agreement @ agreement.T
        return bool(shared**2 > _SIDES_CORRELATION**2 * own * other)

    def is_missing_term(self, term: Column) -> bool:
        """Whether it tests that something was measured, or how often."""
        return any(
            part.predictor in self._counts_of_tests
            or (not isinstance(part, Linear) and part.op in MISSING_OPERATORS)
            for part in parts_of(term)
        )

    def allows(self, term: Column) -> bool:
        if self._allows_missing_terms:
            return True
        if isinstance(term, Linear):
            return not self.is_missing_term(term)
        plain = tuple(map(self._plainly, term))
        return not (self.is_missing_term(plain) or any(map(self._parts_missing_from_typical, term)))

    def allows_beside_lines(self, rule: Rule) -> bool:
        """A step against a line can single out the value that a missing one counts as."""
        return self.allows(rule) and (
            self._allows_missing_terms or all(c.predictor not in self._data.missing for c in rule)
        )

    def _parts_missing_from_typical(self, condition: IndexedCondition) -> bool:
        j, op, value = condition
        return j in self._data.missing and bool(OPERATORS[op].test(self._typical(j), value))

    def written_plainly(self, rules: Iterable[Rule]) -> list[Rule]:
        """Those that are allowed. A rule that mostly tests for a value becomes that test."""
        tests: Iterable[list[Rule]] = (
            [(plain,) for each in rule if (plain := self._plainly(each)) != each] or [rule]
            for rule in filter(self.allows, rules)
        )
        return [*dict.fromkeys(rule for own in tests for rule in own)]

    def _as_a_plain_test(self, condition: IndexedCondition) -> IndexedCondition:
        """Having a value explains most of who meets it, or most of its link to the outcome."""
        data, j = self._data, condition.predictor
        if j not in data.missing or condition.op in MISSING_OPERATORS:
            return condition
        present, met = ~data.missing[j], activation(data, (condition,))
        measured, meeting = mean(present, data.copies), mean(met, data.copies)
        if not 0 < meeting <= measured < 1:
            return condition
        squared_correlation = meeting * (1 - measured) / (measured * (1 - meeting))
        link = float(self._residuals @ met)
        by_presence = meeting / measured * float(self._residuals @ present)
        is_most_of_link = squared_correlation > _UNRELATED and by_presence * link > link**2 / 2
        if squared_correlation > 0.5 or is_most_of_link:
            return IndexedCondition(j, "present")
        return condition


class Budget:
    """How many measurements a choice of terms needs, with those that are made anyway."""

    def __init__(
        self, needed: Sequence[frozenset[Measurement]], made: frozenset[Measurement]
    ) -> None:
        place = {each: k for k, each in enumerate(frozenset().union(*needed) - made)}
        self._made = len(made)
        self._needs = np.zeros((len(needed), len(place)), dtype=np.float32)
        for row, own in zip(self._needs, needed, strict=True):
            row[[place[each] for each in own - made]] = 1
        self.dearest = int(self._needs.sum(axis=1).max(initial=1))

    def spent(self, members: list[int]) -> int:
        return self._made + int(self._needs[members].any(axis=0).sum())

    def within(self, budget: int | None, members: list[int], scores: Floats) -> Floats:
        """Bars the moves that pass the budget. A row of `scores` takes the place of that member."""
        if budget is None:
            return scores
        users = self._needs[members].sum(axis=0)
        leaving = np.vstack([self._needs[members], np.zeros_like(users)])[: len(scores)]
        kept = users > leaving
        spent = self._made + kept.sum(axis=1)[:, None] + ~kept @ self._needs.T
        return np.where(spent <= budget, scores, -np.inf)
