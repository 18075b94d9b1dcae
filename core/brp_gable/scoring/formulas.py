"""A model's formulas: the features that are derived from others, and a published score's terms.

An input that only formulas use may be missing as long as they are settled without it. Where one is
not, its missing inputs need the usual permission, and then a derived feature counts as in training.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.errors import DataError
from brp_gable.features.formulas import WHY_FAILED, Formula
from brp_gable.features.formulas.checking import Kind
from brp_gable.scoring.inputs import FillMissing, Finding, Input, Inputs
from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import CategoricalFeature, ModelDocument, Term
from brp_gable_schemas.terms import FormulaTerm


def value_key(term: FormulaTerm) -> str:
    """Under which the value of its formula stands among those of the features."""
    return f"\0{term.id}"


class Result(NamedTuple):
    """A formula whose value the linear predictor needs. A term has no `derived` feature."""

    key: str
    inputs: list[str]
    failure: Notice
    derived: Input | None


class Formulas:
    def __init__(self, document: ModelDocument) -> None:
        terms = document.all_terms
        self.of_features, self.of_terms = _checked(document, terms)
        self.in_terms = {name for term in terms for name in term.features}
        used = set(self.in_terms)
        for name, formula in reversed(self.of_features.items()):
            used.update(formula.names if name in used else ())
        self.of_features = {n: each for n, each in self.of_features.items() if n in used}
        self.features = {each.name: Input(each) for each in document.features if each.name in used}
        self.inputs = {n: each for n, each in self.features.items() if n not in self.of_features}
        for name, each in self.inputs.items():
            if name not in self.in_terms and each.fill is not None:  # The result is filled, not it.
                each.fill, each.models_missing = math.nan, True
                predicate = "is missing, so what is derived from it counts as it did in training."
                each.missing_used = Notice.about(name, "gap_used", predicate)
        needed = {n for term in terms if not isinstance(term, FormulaTerm) for n in term.features}
        self.optional = self.inputs.keys() - needed
        self._sources = {name: [name] for name in self.inputs}
        for key, formula in (self.of_features | self.of_terms).items():
            sources = (source for name in formula.names for source in self._sources[name])
            self._sources[key] = [*dict.fromkeys(sources)]
        every = (self.of_features | self.of_terms).values()
        self.used_inputs = self.inputs.keys() & {name for each in every for name in each.names}
        self.results = [self._result(name, name) for name in self.of_features if name in needed]
        self.results += [self._result(key, each.text) for key, each in self.of_terms.items()]
        self._derive = [(name, each.of_patient) for name, each in self.of_features.items()]

    def _result(self, key: str, shown: str) -> Result:
        predicate = f"cannot be computed from {', '.join(self._sources[key])}: {WHY_FAILED}"
        failure = Notice.about(shown, "not_computable", predicate)
        return Result(key, self._sources[key], failure, self.features.get(key))

    def cutoffs(self, name: str) -> set[float] | None:
        """The numbers with which formulas compare a feature. None if one computes with it."""
        found = [each.cutoffs(name) for each in (self.of_features | self.of_terms).values()]
        return None if None in found else {cutoff for each in found for cutoff in each or ()}

    def derived_from(self, names: Sequence[str]) -> list[str]:
        return [n for n in self.of_features if any(name in self._sources[n] for name in names)]

    def complete(self, inputs: Inputs, fill_missing: FillMissing) -> None:
        """Adds the derived features to columns in which each input was taken to be needed."""
        values, nowhere = inputs.values, np.zeros(inputs.rows, dtype=bool)
        given = values | {n: np.where(rows, np.nan, values[n]) for n, rows in inputs.filled.items()}
        refusals = {self.inputs[name].missing: name for name in self.inputs}
        refused = {refusals[e.notice]: e.rows for e in inputs.errors if e.notice in refusals}
        inputs.errors = [e for e in inputs.errors if refusals.get(e.notice) not in self.optional]
        readable = inputs.usable
        for name, formula in self.of_features.items():
            values[name] = given[name] = formula.of_columns(given, inputs.rows)
        lacking: dict[str, Flags] = {}
        for key, sources, failure, derived in self.results:
            value = values[key] if derived else self.of_terms[key].of_columns(values, inputs.rows)
            failed, missing = np.isinf(value), np.isnan(value)
            at_fault = {name: missing & refused.get(name, nowhere) for name in sources}
            if derived and derived.may_fill(fill_missing):
                at_fault = {}
            missing &= readable & ~np.logical_or.reduce([nowhere, *at_fault.values()])
            if derived is None or derived.fill is None:
                at_fault = {n: r | missing & np.isnan(given[n]) for n, r in at_fault.items()}
            else:
                _assume(derived, missing, inputs)
            for name, rows in at_fault.items():
                lacking[name] = lacking.get(name, nowhere) | rows
            inputs.errors += [Finding(failure, failed)] if failed.any() else []
            if derived:
                values[key] = value = np.where(failed, np.nan, values[key])
                outside = (value < derived.lowest) | (value > derived.highest)
                inputs.warnings += [Finding(derived.out_of_range, outside)] if outside.any() else []
        for name, rows in lacking.items():
            if rows.any() and (name in self.optional or name not in refused):
                inputs.errors.append(Finding(self.inputs[name].missing, rows))

    def complete_patient(
        self,
        values: dict[str, float],
        filled: dict[str, object],
        warnings: list[Notice],
        refused: list[str],
        fill_missing: FillMissing,
    ) -> list[Notice]:
        """As `complete`. `refused` are missing without permission. It gives the errors."""
        given = values | dict.fromkeys(filled, math.nan) if filled else values
        for name, compute in self._derive:
            values[name] = given[name] = compute(given)
        errors = []
        for key, sources, failure, derived in self.results:
            if derived is None:
                values[key] = self.of_terms[key].of_patient(values)
            if math.isfinite(value := values[key]):
                if derived and not derived.lowest <= value <= derived.highest:
                    warnings.append(derived.out_of_range)
                continue
            at_fault = [name for name in sources if name in refused]
            if math.isinf(value):
                errors.append(failure)
            elif derived is None or derived.fill is None:
                at_fault = at_fault or [name for name in sources if math.isnan(given[name])]
                errors += [self.inputs[name].missing for name in at_fault]
            elif at_fault and not derived.may_fill(fill_missing):
                errors += [self.inputs[name].missing for name in at_fault]
            elif derived.models_missing:
                warnings.append(derived.missing_used)
            else:
                values[key], filled[key] = derived.fill, derived.feature.fill
        return errors and [*dict.fromkeys(errors)]

    def with_terms(self, values: Mapping[str, float]) -> dict[str, float] | None:
        """After a value was changed. None if a term then has no value."""
        computed = {key: each.of_patient(values) for key, each in self.of_terms.items()}
        return {**values, **computed} if math.isfinite(sum(computed.values())) else None

    def term_values(self, term: FormulaTerm, values: Mapping[str, Floats]) -> Floats:
        """NaN where there is none."""
        value = self.of_terms[value_key(term)].of_columns(values, len(values[term.features[0]]))
        return np.where(np.isinf(value), np.nan, value)


def _assume(derived: Input, missing: Flags, inputs: Inputs) -> None:
    if missing.any() and derived.models_missing:
        inputs.warnings.append(Finding(derived.missing_used, missing))
    elif missing.any() and derived.fill is not None:
        inputs.values[derived.name] = np.where(missing, derived.fill, inputs.values[derived.name])
        inputs.filled[derived.name] = missing


def _checked(
    document: ModelDocument, terms: Sequence[Term]
) -> tuple[dict[str, Formula], dict[str, Formula]]:
    """Those of the features, each of which may use the ones before it, and those of the terms."""
    kinds: dict[str, Kind] = {
        each.name: each.levels if isinstance(each, CategoricalFeature) else "number"
        for each in document.features
        if each.formula is None
    }
    of_features, of_terms = {}, {}
    for feature in document.features:
        if feature.formula is not None:
            owner = f"The formula of '{feature.name}'"
            of_features[feature.name] = formula = Formula(feature.formula, kinds, owner)
            kinds[feature.name] = "test" if formula.is_test else "number"
            is_coded = isinstance(feature, CategoricalFeature)
            if is_coded and (not formula.is_test or getattr(feature, "levels", ()) != [0, 1]):
                message = f"{owner} must be a test with the levels 0 and 1, or else be numeric."
                raise DataError("invalid_document", message)
    for term in terms:
        if isinstance(term, FormulaTerm):
            owner = f"The formula of term {term.id}"
            of_terms[value_key(term)] = formula = Formula(term.text, kinds, owner)
            if {*formula.names} != {*term.features} or (term.points and not formula.is_test):
                message = f"{owner} must have the names in `features`, and with points be a test."
                raise DataError("invalid_document", message)
    return of_features, of_terms
