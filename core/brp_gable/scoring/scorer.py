"""The arithmetic of a model. `Model` is its public face."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.dataset import Dataset
from brp_gable.errors import Fault, PatientError
from brp_gable.outcomes import OUTCOME_TYPES
from brp_gable.outcomes.link import Horizons
from brp_gable.scoring.conditions import OPERATORS
from brp_gable.scoring.inputs import FillMissing, Input, Inputs, read_inputs
from brp_gable.scoring.ranges import Ranges
from brp_gable.scoring.reasons import Reasons
from brp_gable.scoring.values import Unreadable, is_bound
from brp_gable_schemas.base import Notice
from brp_gable_schemas.codes import TRUST_CODES
from brp_gable_schemas.document import CategoricalFeature, LinearTerm, ModelDocument, RuleTerm, Term

NOT_VALIDATED = Notice(
    code="not_validated",
    message="This model has not been validated, so nothing is known of how right its numbers are.",
)
NO_HORIZONS = Notice(
    code="no_horizons", message="The model has no default horizons: give some to get risks."
)


class Scorer:
    def __init__(self, document: ModelDocument) -> None:
        self.document = document
        self.link = OUTCOME_TYPES[document.outcome.type].link(document)
        self.rival = document.rival and Scorer(document.rival)  # Of the competing events.
        used = {name for term in document.all_terms for name in term.features}
        self.inputs = {
            feature.name: Input(feature) for feature in document.features if feature.name in used
        }
        self.ranges = (
            Ranges(document, document.stability, self.link) if document.stability else None
        )
        self.is_score = document.point_worth is not None
        self.rules = [term for term in document.terms if isinstance(term, RuleTerm)]
        self._tests = {
            rule.id: [
                (
                    test.feature,
                    OPERATORS[test.op].test,
                    self.inputs[test.feature].operand(test),
                )
                for test in rule.conditions
            ]
            for rule in document.all_terms
            if rule.kind == "rule"
        }

    @cached_property
    def reasons(self) -> Reasons:
        return Reasons(self.document, self.link)

    @property
    def range_note(self) -> str | None:
        """What `low` and `high` are, wherever they are shown."""
        if (stability := self.document.stability) is None:
            return None
        truth = "risk" if self.link.is_risk else "expected value"
        return (
            f"The range shows how far the prediction moves across {stability.refits} refits of the "
            f"model on resampled patients. In simulations, such ranges held the true {truth} for "
            f"{stability.simulated_coverage:.0%} of patients. It does not allow for another "
            "hospital, or for what the table did not record."
        )

    @property
    def trust_warnings(self) -> list[Notice]:
        """The warnings that bear on trusting a prediction."""
        notices = [notice for notice in self.document.warnings if notice.code in TRUST_CODES]
        if self.document.validation is None and all(n.code != NOT_VALIDATED.code for n in notices):
            notices.append(NOT_VALIDATED)
        return notices

    def read(
        self, table: Any, fill_missing: FillMissing = False, unknown_is_missing: bool = False
    ) -> Inputs:
        return read_inputs(
            self.inputs.values(), table, fill_missing, self._unseen(unknown_is_missing)
        )

    def _unseen(self, allowed: bool) -> Literal["refuse", "missing", "other"]:
        """Where a gap or the commonest level has an effect of its own, neither may stand in."""
        if not allowed:
            return "refuse"
        return "missing" if self.document.format_version == 1 else "other"

    def read_predictors(
        self, data: Dataset, fill_missing: FillMissing, unknown_is_missing: bool = False
    ) -> Inputs:
        if not self.inputs:
            return Inputs(len(data))
        columns = {one.name: one.cells() for one in data.predictors if one.name in self.inputs}
        return read_inputs(
            self.inputs.values(),
            columns,
            fill_missing,
            self._unseen(unknown_is_missing),
            numbers_are_read=True,
        )

    def read_dataset(self, data: Dataset) -> Inputs:
        """Rows like those of a fit: missing values and levels never seen are allowed."""
        inputs = self.read_predictors(data, fill_missing=True, unknown_is_missing=True)
        if inputs.faults:
            raise PatientError.of(inputs.first_faults())
        return inputs

    def holding(self, name: str, values: Floats) -> Flags:
        """Each condition on a feature, by these values of it: whether it holds."""
        tests = (test for rule in self._tests.values() for test in rule if test[0] == name)
        met = [compare(values, value) for _, compare, value in tests]
        return np.array(met, dtype=bool).reshape(-1, len(values))

    def activation(self, rule: RuleTerm, values: Mapping[str, Floats]) -> Flags:
        met = [compare(values[name], value) for name, compare, value in self._tests[rule.id]]
        return np.asarray(np.logical_and.reduce(met))

    def contribution(self, term: Term, values: Mapping[str, Floats]) -> Floats:
        if isinstance(term, LinearTerm):
            clipped = np.clip(values[term.feature], term.lower, term.upper)
            if self.inputs[term.feature].keeps_gaps:
                clipped[np.isnan(clipped)] = term.mean
            return term.coefficient * clipped
        return np.where(self.activation(term, values), term.coefficient, 0.0)

    def eta(self, inputs: Inputs) -> Floats:
        """Each row's linear predictor; NaN for a row with a fault."""
        eta = np.full(inputs.rows, self.document.intercept)
        for term in self.document.terms:
            eta += self.contribution(term, inputs.values)
        eta[~inputs.usable] = np.nan
        return eta

    def tied(self, eta: Floats) -> Floats:
        """For ranking: a score's equal totals must tie, however they were added up."""
        intercept, worth = self.document.intercept, self.document.point_worth
        return intercept + worth * np.round((eta - intercept) / worth) if worth else eta

    def scores(self, inputs: Inputs) -> Floats:
        """What the link takes: `eta`, and beside it that of any competing events."""
        eta = self.eta(inputs)
        return np.column_stack((eta, self.rival.eta(inputs))) if self.rival else eta

    def predict(self, inputs: Inputs, horizons: list[float]) -> Floats:
        return self.link.predict(self.scores(inputs), horizons)

    def average(self, horizons: Horizons = None) -> dict[str, Any]:
        """The average patient's prediction, under the keys of a patient's."""
        scores = self.reasons.average if self.rival else self.reasons.average[0]
        return self.link.answers([scores], self.link.horizons(horizons))[0]

    def explain(
        self, patients: Iterable[Mapping[str, Any]], horizons: Horizons, fill_missing: FillMissing
    ) -> list[dict[str, Any]]:
        """Patient by patient in plain Python, which for a few is many times faster than NumPy."""
        times = self.link.horizons(horizons)
        faults: list[Fault] = []
        read = [
            self._read_patient(row, patient, fill_missing, faults)
            for row, patient in enumerate(patients)
        ]
        if faults:
            raise PatientError.of(faults)
        answers = [self._sums(values) for values, _, _ in read]
        scores = [_scores_of(answer) for answer in answers]
        slopes = [[1.0]] * len(read)
        if self.rival and read:
            slopes = self.reasons.slopes(np.array(scores), times).tolist()
        lacks_horizons = not times and self.link.has_horizons
        for answer, predicted, own_slopes, (values, filled, warnings) in zip(
            answers, self.link.answers(scores, times), slopes, read, strict=True
        ):
            answer |= predicted
            if self.ranges:
                self.ranges.add_to(answer)
            shares = answer["contributions"]
            if self.rival:
                shares = shares | answer["competing"]["contributions"]
            assumed = [*filled]
            if warnings:
                assumed += [str(each.feature) for each in warnings if each.code == "bound_used"]
            answer["reasons"] = self.reasons.of_patient(values, assumed, shares, own_slopes)
            answer["filled"] = filled
            if lacks_horizons:
                warnings.append(NO_HORIZONS)
            elif filled:
                answer["fill_range"] = {n: self._reach(n, values, times[:1]) for n in filled}
            answer["warnings"] = [warning.model_dump() for warning in warnings]
        return answers

    def _read_patient(
        self, row: int, patient: Mapping[str, Any], fill_missing: FillMissing, faults: list[Fault]
    ) -> tuple[dict[str, float], dict[str, Any], list[Notice]]:
        values, filled, warnings = {}, {}, []
        for name, feature in self.inputs.items():
            cell = patient.get(name)
            try:
                value = feature.reader.read(cell)
            except Unreadable as error:
                faults.append(Fault(row, name, *error.args))
                continue
            if math.isnan(value):
                if feature.fill is None or not feature.may_fill(fill_missing):
                    faults.append(Fault(row, name, feature.missing.code, feature.missing.message))
                    continue
                if feature.keeps_gaps:
                    values[name] = value
                    warnings.append(feature.gap)
                    continue
                value, filled[name] = feature.fill, feature.feature.fill
            elif feature.numeric and is_bound(cell):
                warnings.append(feature.bound)
            if not feature.lowest <= value <= feature.highest:
                warnings.append(feature.out_of_range)
            values[name] = value
        return values, filled, warnings

    @cached_property
    def _plan(self) -> list[tuple[Any, ...]]:
        """The terms as plain tuples, which one patient's sums go through twice as fast."""
        shown = {"id", "text", "coefficient", "points"}
        return [
            (t.id, t.coefficient, (t.feature, t.lower, t.upper, t.mean or 0.0), (), None)
            if isinstance(t, LinearTerm)
            else (t.id, t.coefficient, None, self._tests[t.id], t.model_dump(include=shown))
            for t in self.document.terms
        ]

    def _sums(self, values: dict[str, float]) -> dict[str, Any]:
        eta = self.document.intercept
        contributions = {"intercept": eta}
        activated: list[dict[str, Any]] = []
        for name, share, line, tests, described in self._plan:
            if line:
                feature, lower, upper, mean = line
                x = values[feature]
                share *= lower if x < lower else upper if x > upper else x if x == x else mean
            for feature, compare, value in tests:
                if not compare(values[feature], value):
                    break
            else:
                contributions[name] = share
                eta += share
                if described:
                    activated.append(described.copy())
        sums = {
            "linear_predictor": eta,
            "activated_rules": activated,
            "contributions": contributions,
        }
        if self.is_score:
            sums["points"] = sum(item["points"] for item in activated)
        return sums | {"competing": self.rival._sums(values)} if self.rival else sums

    def _reach(self, name: str, values: dict[str, float], times: list[float]) -> list[float]:
        """The least and the greatest prediction over the feature's training range."""
        points = self._turning_points[name]
        scores = [_scores_of(self._sums(values | {name: point})) for point in points]
        predicted = self.link.predict(np.array(scores), times)
        return [float(predicted.min()), float(predicted.max())]

    @cached_property
    def _turning_points(self) -> dict[str, list[float]]:
        """By feature: values among which the prediction has its extremes."""
        points = {}
        for name, wanted in self.inputs.items():
            if isinstance(wanted.feature, CategoricalFeature):
                levels = np.arange(float(len(wanted.feature.levels)))
                alike = np.unique(self.holding(name, levels), axis=1, return_index=True)[1]
                points[name] = levels[alike].tolist()
                continue
            ends = [wanted.lowest, wanted.highest]
            if self.rival:  # Where both hazards rise, the risk may turn anywhere.
                ends = np.linspace(wanted.lowest, wanted.highest, 50).tolist()
            for term in self.document.all_terms:
                if term.kind == "linear":
                    ends += [term.lower, term.upper] * (term.feature == name)
                    continue
                for feature, _, cutoff in self._tests[term.id]:
                    if feature == name and cutoff is not None:
                        ends += [cutoff, math.nextafter(cutoff, math.inf)]
            points[name] = np.unique(np.clip(ends, wanted.lowest, wanted.highest)).tolist()
        return points


def _scores_of(sums: dict[str, Any]) -> Any:
    eta = sums["linear_predictor"]
    return (eta, sums["competing"]["linear_predictor"]) if "competing" in sums else eta
