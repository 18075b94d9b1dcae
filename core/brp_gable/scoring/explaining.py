"""The answers of `Model.explain`. For a few patients, plain Python is much faster than NumPy."""

import math
import operator
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import compress
from typing import Any

import numpy as np

from brp_gable.errors import Fault, PatientError
from brp_gable.features.numbers import is_bound
from brp_gable.features.patient_history import Summaries
from brp_gable.features.values import NumberReader, Unreadable
from brp_gable.outcomes.link import Link
from brp_gable.scoring.conditions import Test
from brp_gable.scoring.formulas import Formulas, value_key
from brp_gable.scoring.inputs import FillMissing
from brp_gable.scoring.ranges import Ranges
from brp_gable.scoring.reasons import Reasons
from brp_gable_schemas.base import Notice, whole_as_int
from brp_gable_schemas.document import LinearTerm, ModelDocument, Term
from brp_gable_schemas.risk_table import POINT_DECIMALS
from brp_gable_schemas.terms import FormulaTerm

Tests = Mapping[str, Sequence[tuple[str, Test, Any]]]  # By rule: feature, operator and operand.
_SHOWN = {"id", "text", "coefficient", "points"}
_MISSING = -1
_BLOCK = 64  # Terms. Larger sets would make a very long model's lookups grow with its square.
NO_HORIZONS = Notice(
    code="no_horizons", message="The model has no default horizons: give some to get risks."
)
NO_STATED_RISK = Notice(
    code="no_stated_risk", message="The score states no prediction for this patient's total."
)
# A patient's numbers by feature, the values filled in, the warnings, and when values were taken.
Read = tuple[dict[str, float], dict[str, Any], list[Notice], Mapping[str, str]]


class _Block:
    """Some terms, and for each feature a lookup of those that its value leaves standing.

    A set of terms is an integer with a byte for each, which `compress` can read.
    """

    def __init__(self, terms: Sequence[Term | FormulaTerm], tests: Tests) -> None:
        self.terms = [(term.id, term.coefficient, *_line_or_rule(term)) for term in terms]
        self.all = int.from_bytes(b"\1" * len(terms), "little")
        by_feature = defaultdict[str, list[tuple[int, Test, Any]]](list)
        for place, term in enumerate(terms):
            if isinstance(term, FormulaTerm) and term.points:
                by_feature[value_key(term)].append((1 << 8 * place, operator.eq, 1.0))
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
            x = math.nan if interval == _MISSING else ends[interval]
            return every_term - sum({term for term, holds, value in tests if not holds(x, value)})

        return ends, standing


def _line_or_rule(term: Term | FormulaTerm) -> tuple[Any, Any]:
    """The value to read with its limits and its mean, or else what is shown if the term is met."""
    if isinstance(term, LinearTerm):
        return (term.feature, term.lower, term.upper, term.mean or 0.0), None
    if isinstance(term, FormulaTerm) and not term.points:
        return (value_key(term), -math.inf, math.inf, math.nan), None
    return None, term.model_dump(include=_SHOWN)


class PatientSums:
    def __init__(self, document: ModelDocument, tests: Tests) -> None:
        self.competing = document.rival and PatientSums(document.rival, tests)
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
                met &= standing(bisect_left(ends, x) if x == x else _MISSING)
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
            total = sum([item["points"] for item in activated])
            is_whole = type(total) is int
            sums["points"] = total if is_whole else whole_as_int(round(total, POINT_DECIMALS))
        if self.competing:
            sums["competing"] = self.competing.of(values)
        return sums


def scores_of(sums: dict[str, Any]) -> Any:
    """What the link takes."""
    eta = sums["linear_predictor"]
    return (eta, sums["competing"]["linear_predictor"]) if "competing" in sums else eta


class Explainer:
    def __init__(
        self,
        sums: PatientSums,
        formulas: Formulas,
        link: Link,
        reasons: Reasons,
        ranges: Ranges | None,
        turning_points: Callable[[str], list[float]],
        with_history: Callable[[Mapping[str, Any]], Summaries] | None,
    ) -> None:
        self._with_history, self._formulas = with_history, formulas
        self._sums, self._link, self._reasons, self._ranges = sums, link, reasons, ranges
        self._turning_points = cache(turning_points)
        self._inputs = [
            (name, each, each.reader.missing if isinstance(each.reader, NumberReader) else None)
            for name, each in formulas.inputs.items()
        ]

    def read(self, patients: Iterable[Mapping[str, Any]], fill_missing: FillMissing) -> list[Read]:
        faults: list[Fault] = []
        read = [self._read(row, each, fill_missing, faults) for row, each in enumerate(patients)]
        if faults:
            raise PatientError.of(faults)
        return read

    def answers(self, read: list[Read], times: list[float]) -> list[dict[str, Any]]:
        link, sums = self._link, self._sums
        answers, scores = [], []
        for values, _, _, _ in read:
            answers.append(answer := sums.of(values))
            scores.append(scores_of(answer))
        slopes = self._reasons.slopes(np.array(scores), times) if sums.competing and read else None
        lacks_horizons = not times and link.has_horizons
        for row, predicted in enumerate(link.answers(scores, times)):
            answer, (values, filled, warnings, taken) = answers[row], read[row]
            answer |= predicted
            if self._ranges:
                self._ranges.add_to(answer)
            shares, own_slopes = answer["contributions"], None
            if slopes is not None:
                shares = shares | answer["competing"]["contributions"]
                own_slopes = slopes[row].tolist()
            assumed = [*filled]
            if warnings:
                assumed += [str(each.feature) for each in warnings if each.code == "bound_used"]
                assumed += self._formulas.derived_from(assumed[len(filled) :])
            answer["reasons"] = self._reasons.of_patient(values, assumed, shares, own_slopes, taken)
            answer["filled"] = filled
            if link.is_outside(answer["linear_predictor"]):
                warnings.append(link.out_of_range)
            if not predicted:
                warnings.append(NO_STATED_RISK)
            elif lacks_horizons:
                warnings.append(NO_HORIZONS)
            elif filled:
                answer["fill_range"] = {n: self._fill_range(n, values, times[:1]) for n in filled}
            answer["warnings"] = warnings and [warning.model_dump() for warning in warnings]
        return answers

    def _read(
        self, row: int, patient: Mapping[str, Any], fill_missing: FillMissing, faults: list[Fault]
    ) -> Read:
        values: dict[str, float] = {}
        filled: dict[str, Any] = {}
        warnings: list[Notice] = []
        times: Mapping[str, str] = {}
        if self._with_history and "history" in patient:
            try:
                patient, times, warnings = self._with_history(patient)
            except Unreadable as error:
                faults.append(Fault(row, "history", *error.args))
                return values, filled, warnings, times
        formulas, refused, earlier_faults = self._formulas, [], len(faults)
        for name, feature, missing_codes in self._inputs:
            cell = patient.get(name)
            if (  # Most cells are such, and need nothing of what follows.
                (type(cell) is float or type(cell) is int)
                and missing_codes is not None
                and feature.lowest <= cell <= feature.highest
                and (value := float(cell)) not in missing_codes
            ):
                values[name] = value
                continue
            try:
                value = feature.reader.read(cell)
            except Unreadable as error:
                faults.append(Fault(row, name, *error.args))
                continue
            if math.isnan(value):
                is_empty = feature.may_be_empty and name in patient
                if not (is_empty or feature.may_fill(fill_missing)):
                    refused.append(name)
                    if name not in formulas.optional:
                        faults.append(Fault(row, name, "missing_feature", feature.missing.message))
                if feature.fill is None or name in refused:
                    values[name] = value
                    continue
                if feature.models_missing:
                    values[name] = value
                    warnings.append(feature.missing_used)
                    continue
                value, filled[name] = feature.fill, feature.feature.fill
            elif feature.numeric and is_bound(cell):
                warnings.append(feature.bound)
            if not feature.lowest <= value <= feature.highest:
                warnings.append(feature.out_of_range)
            values[name] = value
        if formulas.results and len(faults) == earlier_faults:
            for each in formulas.complete_patient(values, filled, warnings, refused, fill_missing):
                faults.append(Fault(row, str(each.feature), each.code, each.message))
        return values, filled, warnings, times

    def _fill_range(self, name: str, values: dict[str, float], times: list[float]) -> list[float]:
        """The least and the greatest prediction over the feature's training range."""
        tried = (values | {name: x} for x in [values[name], *self._turning_points(name)])
        computed = filter(None, map(self._formulas.with_terms, tried))
        scores = [scores_of(self._sums.of(each)) for each in computed]
        predicted = self._link.predict(np.array(scores), times)
        return [float(predicted.min()), float(predicted.max())]
