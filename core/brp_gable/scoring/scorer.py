"""The arithmetic of a model. `Model` is its public face."""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Literal

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.dataset import Dataset, Predictor
from brp_gable.errors import Fault, PatientError
from brp_gable.features.patient_history import PatientHistories, Summaries
from brp_gable.features.values import Unreadable
from brp_gable.frames import columns_of, rows_of
from brp_gable.outcomes import link_of
from brp_gable.outcomes.link import Horizons
from brp_gable.scoring.conditions import OPERATORS
from brp_gable.scoring.explaining import Explainer, PatientSums
from brp_gable.scoring.formulas import Formulas
from brp_gable.scoring.inputs import Encoded, FillMissing, Finding, Inputs, complete_inputs
from brp_gable.scoring.ranges import Ranges
from brp_gable.scoring.reasons import Reasons
from brp_gable_schemas.base import Notice
from brp_gable_schemas.codes import TRUST_CODES
from brp_gable_schemas.document import CategoricalFeature, LinearTerm, ModelDocument, RuleTerm, Term
from brp_gable_schemas.terms import FormulaTerm, Rule

NOT_VALIDATED = Notice(
    code="not_validated",
    message="This model has not been validated, so nothing is known of how right its numbers are.",
)


class Scorer:
    def __init__(self, document: ModelDocument) -> None:
        self.document = document
        self.link = link_of(document)
        self.competing = Scorer(document.rival) if document.rival else None
        self.formulas = Formulas(document)
        # What a caller sends, and those with the features that formulas derive from them.
        self.inputs, self.features = self.formulas.inputs, self.formulas.features
        self.definitions = {n: each for n, each in document.definitions.items() if n in self.inputs}
        self.ranges = (
            Ranges(document, document.stability, self.link) if document.stability else None
        )
        self.is_score = document.point_worth is not None
        self.rules: list[Rule] = [term for term in document.terms if isinstance(term, RuleTerm)]
        self.rules += [term for term in document.formula_terms if term.points]
        self._tests = {
            rule.id: [
                (
                    test.feature,
                    OPERATORS[test.op].test,
                    self.features[test.feature].operand(test),
                )
                for test in rule.conditions
            ]
            for rule in document.all_terms
            if rule.kind == "rule"
        }

    def since(self, entry: Any) -> "Scorer":
        """For patients still free of the event at `entry`: one time, one for each, or None."""
        if entry is None:
            return self
        later, stability = copy(self), self.document.stability
        later.link, later._sums = self.link.since(entry), self._sums
        later.ranges = Ranges(self.document, stability, later.link) if stability else None
        for holds_the_link in ("reasons", "explainer"):
            vars(later).pop(holds_the_link, None)
        return later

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
        warnings: list[Finding] = []
        if self.histories and (patients := rows_of(table)) is not None:
            table, warnings = self._with_histories(patients, fill_missing)
        cells, rows = columns_of(table, self.inputs)
        columns = {name: self.inputs[name].read_column(each) for name, each in cells.items()}
        inputs = self.complete(columns, rows, fill_missing, unknown_is_missing)
        inputs.warnings += warnings
        return inputs

    @cached_property
    def histories(self) -> PatientHistories | None:
        """None unless the model has definitions."""
        zone = self.document.history.time_zone if self.document.history else None
        return PatientHistories(self.definitions, zone) if self.definitions else None

    def _with_history(self, patient: Mapping[str, Any]) -> Summaries:
        """With her other values too."""
        assert self.histories
        if twice := [name for name in self.definitions if patient.get(name) is not None]:
            raise Unreadable("invalid_history", f"Give '{twice[0]}' or `history`, not both.")
        found = self.histories.summarise(patient.get("as_of"), patient["history"])
        return found._replace(values={**patient, **found.values})

    def _with_histories(
        self, patients: Sequence[Mapping[str, Any]], fill_missing: FillMissing
    ) -> tuple[list[Mapping[str, Any]], list[Finding]]:
        """A key that is left out is no empty window, which a column could no longer tell."""
        read, faults = list(patients), []
        warned: dict[Notice, Flags] = {}
        for row, patient in enumerate(patients):
            try:
                if "history" in patient:
                    read[row], _, warnings = self._with_history(patient)
                    for warning in warnings:
                        warned.setdefault(warning, np.zeros(len(read), dtype=bool))[row] = True
            except Unreadable as error:
                faults.append(Fault(row, "history", *error.args))
                continue
            absent = (self.inputs[name] for name in self.definitions if name not in read[row])
            for each in (each for each in absent if not each.may_fill(fill_missing)):
                faults.append(Fault(row, each.name, each.missing.code, each.missing.message))
        if faults:
            raise PatientError.of(faults)
        return read, [Finding(*each) for each in warned.items()]

    def read_predictors(
        self, data: Dataset, fill_missing: FillMissing, unknown_is_missing: bool = False
    ) -> Inputs:
        used = (one for one in data.predictors if one.name in self.inputs)
        columns = {one.name: self.inputs[one.name].read_predictor(one) for one in used}
        return self.complete(columns, len(data), fill_missing, unknown_is_missing)

    def complete(
        self,
        columns: Mapping[str, Encoded],
        rows: int,
        fill_missing: FillMissing,
        unknown_is_missing: bool = False,
    ) -> Inputs:
        unseen: Literal["refuse", "missing", "other"] = "refuse"
        if unknown_is_missing:
            # From version 2, missing values and the commonest level may have effects of their own.
            unseen = "missing" if self.document.format_version == 1 else "other"
        inputs = complete_inputs(self.inputs.values(), columns, rows, fill_missing, unseen)
        if self.formulas.results:
            self.formulas.complete(inputs, fill_missing)
        return inputs

    def read_dataset(self, data: Dataset) -> Inputs:
        """Rows like those of a fit: missing values and levels never seen are allowed."""
        inputs = self.read_predictors(data, fill_missing=True, unknown_is_missing=True)
        if inputs.errors:
            raise PatientError.of(inputs.first_errors())
        return inputs

    def predictors(self, inputs: Inputs) -> tuple[Predictor, ...]:
        """The way back from `read_predictors`."""
        return tuple(each.predictor(inputs.values[name]) for name, each in self.inputs.items())

    def cutoffs(self, name: str) -> list[float]:
        """The values of a numeric feature at which a term changes, from low to high."""
        lines = (term for term in self.document.all_terms if term.kind == "linear")
        ends = {end for line in lines if line.feature == name for end in (line.lower, line.upper)}
        tests = (test for rule in self._tests.values() for test in rule if test[0] == name)
        ends |= self.formulas.cutoffs(name) or set()
        return sorted(ends | {cutoff for _, _, cutoff in tests if cutoff is not None})

    def holding(self, name: str, values: Floats) -> Flags:
        """Each condition on a feature, by these values of it: whether it holds."""
        tests = (test for rule in self._tests.values() for test in rule if test[0] == name)
        met = [compare(values, value) for _, compare, value in tests]
        if self.formulas.of_terms:  # They may tell each level and each cutoff from all else.
            marks = self.cutoffs(name) if self.features[name].numeric else values.tolist()
            met += [side(values, at) for at in marks for side in (np.less, np.greater)]
        return np.array(met, dtype=bool).reshape(-1, len(values))

    def activation(self, rule: Rule, values: Mapping[str, Floats]) -> Flags:
        if isinstance(rule, FormulaTerm):
            return np.asarray(self.formulas.term_values(rule, values) == 1)
        met = [compare(values[name], value) for name, compare, value in self._tests[rule.id]]
        return np.asarray(np.logical_and.reduce(met))

    def contribution(self, term: Term, values: Mapping[str, Floats]) -> Floats:
        if isinstance(term, FormulaTerm):
            return term.coefficient * self.formulas.term_values(term, values)
        if isinstance(term, LinearTerm):
            clipped = np.clip(values[term.feature], term.lower, term.upper)
            if self.features[term.feature].models_missing:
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
        worth = self.document.point_worth
        return self.document.intercept + worth * self.totals(eta) if worth else eta

    def totals(self, eta: Floats) -> Floats:
        """Of a score."""
        above, document = eta - self.document.intercept, self.document
        return np.round(above / (document.point_worth or 1), document.point_decimals) + 0.0

    def scores(self, inputs: Inputs) -> Floats:
        """What the link takes: `eta`, and beside it that of any competing events."""
        eta = self.eta(inputs)
        return np.column_stack((eta, self.competing.eta(inputs))) if self.competing else eta

    def predict(self, inputs: Inputs, horizons: list[float]) -> Floats:
        return self.link.predict(self.scores(inputs), horizons)

    def average(self, horizons: Horizons = None) -> dict[str, Any]:
        """The average patient's prediction, under the keys of a patient's."""
        scores = self.reasons.average if self.competing else self.reasons.average[0]
        return self.link.answers([scores], self.link.horizons(horizons))[0]

    def explain(
        self, patients: Iterable[Mapping[str, Any]], horizons: Horizons, fill_missing: FillMissing
    ) -> list[dict[str, Any]]:
        times = self.link.horizons(horizons)
        read, entry = self.explainer.read(patients, fill_missing), self.link.entry
        if entry is None or not entry.ndim:
            return self.explainer.answers(read, times)
        each = zip(read, entry, strict=True)
        return [self.since(time).explainer.answers([one], times)[0] for one, time in each]

    @cached_property
    def _sums(self) -> PatientSums:
        return PatientSums(self.document, self._tests)

    @cached_property
    def explainer(self) -> Explainer:
        sums = self._sums
        with_history = self._with_history if self.definitions else None
        return Explainer(
            sums, self.formulas, self.link, self.reasons, self.ranges, self._turns, with_history
        )

    def _turns(self, name: str) -> list[float]:
        """Values of a feature among which the prediction has its extremes."""
        wanted = self.features[name]
        if isinstance(wanted.feature, CategoricalFeature):
            levels = np.arange(float(len(wanted.feature.levels)))
            if self.formulas.of_terms:
                return list(levels.tolist())
            alike = np.unique(self.holding(name, levels), axis=1, return_index=True)[1]
            return list(levels[alike].tolist())
        ends = [wanted.lowest, wanted.highest]
        # Where both hazards rise, or in a formula, the risk may turn anywhere.
        if self.competing or self.formulas.of_terms:
            ends = np.linspace(wanted.lowest, wanted.highest, 50).tolist()
        for cutoff in self.cutoffs(name):
            ends += [math.nextafter(cutoff, side) for side in (-math.inf, cutoff, math.inf)]
        return list(np.unique(np.clip(ends, wanted.lowest, wanted.highest)).tolist())
