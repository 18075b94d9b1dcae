"""From a record to the model's inputs, and from those to a prediction."""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from pydantic_core import from_json

from brp_gable.errors import DataError, PatientError
from brp_gable.features.patient_history import EMPTY_HISTORY
from brp_gable.features.values import Unreadable
from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.population import find_age, find_gender, patient_cautions, verdict_on
from brp_gable.fhir.record.gathering import Record, read_bundle
from brp_gable.fhir.record.times import When
from brp_gable.fhir.sources.conditions import find_condition
from brp_gable.fhir.sources.findings import Caution, Finding, Found, NoValue, range_refusal
from brp_gable.fhir.sources.observations import find_observation
from brp_gable.scoring.inputs import Input
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.document import CategoricalFeature
from brp_gable_schemas.fhir import AgeSource, ConditionSource, GenderSource, Source
from brp_gable_schemas.rules import value_text

MOST_COMBINATIONS = 256


@dataclass
class Assessment:
    """`answer` is what `Model.explain` gives, or None while any feature lacks a value."""

    mapped: MappedModel
    subject: str | None
    as_of: When
    values: dict[str, Found] = field(default_factory=dict)
    lacking: dict[str, NoValue] = field(default_factory=dict)
    # What the record leaves in doubt, and what the model says of itself and of these values.
    cautions: list[Notice] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    answer: dict[str, Any] | None = None
    patient_id: str | None = None

    @property
    def notes(self) -> list[Notice]:
        return [*self.cautions, *self.warnings]

    @property
    def shortcomings(self) -> list[Notice]:
        return [*self.problems, *self.cautions]

    @property
    def inputs(self) -> dict[str, Level]:
        return {
            name: found.cell
            for name, found in self.values.items()
            if not (found.filled or found.is_missing)
        }

    @property
    def allowed_missing(self) -> list[str]:
        inputs, sources = self.mapped.model.scorer.inputs, self.mapped.sources
        return [name for name in sources if sources[name].fill_missing or inputs[name].may_be_empty]

    @property
    def derived(self) -> dict[str, float]:
        """What the model's formulas made of the values, for the features that its terms use."""
        scorer = self.mapped.model.scorer
        names = [each.key for each in scorer.formulas.results if each.derived]
        if not (names and self.answer):
            return {}
        [(values, *_)] = scorer.explainer.read([self.inputs], self.allowed_missing)
        return {name: values[name] for name in names}

    @property
    def answers(self) -> list[dict[str, Any]]:
        return [] if self.answer is None else [self.answer]

    @property
    def predicted(self) -> list[float]:
        return self.mapped.predicted(self.answers[0])

    @property
    def problems(self) -> list[Notice]:
        return [
            Notice.about(name, no_value.code, no_value.explanation)
            for name, no_value in self.lacking.items()
        ]


def assess(mapped: MappedModel, record: Record, as_of: When) -> Assessment:
    assessment = Assessment(mapped, record.patient.reference, as_of)
    assessment.patient_id = record.patient.resource.get("id")
    assessment.cautions += patient_cautions(record.patient.resource)
    scorer = mapped.model.scorer
    summarised = {name: each.find(record, as_of) for name, each in mapped.summaries.items()}
    if summarised and all(each.is_empty for each in summarised.values()):
        assessment.cautions.append(EMPTY_HISTORY)
    for name, source in mapped.sources.items():
        given = (
            summarised[name].finding if name in summarised else _find(record, mapped, name, as_of)
        )
        finding = _accepted(scorer.inputs[name], source, given)
        if isinstance(finding, NoValue):
            assessment.lacking[name] = finding
        else:
            assessment.values[name] = finding
        assessment.cautions += [Notice.about(name, *caution) for caution in finding.cautions]
    # A formula may be settled without a value that the record lacks.
    absent = assessment.lacking
    if all(each.is_absence and name in scorer.formulas.optional for name, each in absent.items()):
        assessment.lacking = _unsettled(assessment, absent)
        for name in (name for name in absent if name not in assessment.lacking):
            assessment.values[name] = Found("not recorded", is_missing=True)
    if not assessment.lacking:
        assessment.lacking = _open_bounds(assessment)
        for name in assessment.lacking:
            del assessment.values[name]
    if not assessment.lacking:
        [answer] = scorer.explain([assessment.inputs], mapped.horizons, assessment.allowed_missing)
        assessment.answer = answer
        for name in answer["filled"].keys() - mapped.sources.keys():
            predicate = f"lacks an input. It was filled: {answer['filled'][name]:.4g} is assumed."
            assessment.cautions.append(Notice.about(name, "filled", predicate))
        assessment.warnings += [
            Notice(**each) for each in answer["warnings"] if each["code"] != "gap_used"
        ]
        assessment.warnings += mapped.model_warnings
    return assessment


def assess_json(mapped: MappedModel, body: bytes, as_of: When) -> Assessment:
    try:
        bundle = from_json(body, allow_inf_nan=False)
    except ValueError as error:
        raise DataError("invalid_bundle", f"The body is not JSON: {error}.") from None
    return assess_bundle(mapped, bundle, as_of)


def assess_bundle(mapped: MappedModel, bundle: Any, as_of: When) -> Assessment:
    """The caller asked about this very patient, so `applies_to` only adds a note."""
    record = read_bundle(bundle, mapped.wanted)
    assessment = assess(mapped, record, as_of)
    objection, cautions = verdict_on(mapped, record, as_of)
    assessment.cautions[:0] = [*filter(None, [objection]), *cautions]
    return assessment


def _find(record: Record, mapped: MappedModel, name: str, as_of: When) -> Finding:
    source = mapped.sources[name]
    if isinstance(source, AgeSource):
        return find_age(record.patient.resource, as_of)
    if isinstance(source, GenderSource):
        return find_gender(record.patient.resource, source)
    if isinstance(source, ConditionSource):
        return find_condition(record, source, mapped.diagnosed[name], as_of)
    return find_observation(record, mapped.observed[name], as_of)


def _accepted(feature: Input, source: Source, finding: Finding) -> Finding:
    """The finding as the model takes it, or its fill where the mapping allows one."""
    spec = feature.feature
    if isinstance(finding, NoValue):
        if not (finding.is_absence and (source.fill_missing or feature.may_be_empty)):
            return finding
        if feature.models_missing:
            predicate = f"{finding.reason} It counts as it did in training patients."
            cautions = (Caution("gap_used", predicate), *finding.cautions)
            return Found("not recorded", cautions=cautions, is_missing=True)
        if spec.fill is None:
            return finding
        unit = "years" if isinstance(source, AgeSource) else getattr(source, "unit", None)
        assumed = f"{value_text(spec.fill)} {unit or ''}".strip()
        caution = Caution("filled", f"{finding.reason} It was filled: {assumed} is assumed.")
        return Found(spec.fill, unit, cautions=(caution, *finding.cautions), filled=True)

    if finding.comparator and not feature.numeric:
        return NoValue("comparator", "cannot be used: the result that counts is a limit.")
    value = feature.reader.read(finding.cell) if finding.comparator else finding.value
    # With a definition the range is that of each result, and a sum or a change may lie outside it.
    limits = None if spec.definition else getattr(source, "valid_range", None)
    if refusal := range_refusal(value, limits):
        return refusal
    try:
        read = feature.reader.read(finding.cell)
    except Unreadable:
        return NoValue("unknown_level", "has a value that is none of the model's levels.")
    if math.isnan(read):
        return NoValue("missing_code", "has a value that the model takes to mean missing.")
    if isinstance(spec, CategoricalFeature):
        return finding._replace(value=spec.levels[int(read)])
    # The scorer reads a bound itself, and warns of it.
    return finding if finding.comparator else finding._replace(value=read)


def _unsettled(assessment: Assessment, absent: dict[str, NoValue]) -> dict[str, NoValue]:
    """The absent values that the formulas need, and the formulas that cannot be computed."""
    scorer = assessment.mapped.model.scorer
    try:
        if scorer.formulas.results:
            scorer.explainer.read([assessment.inputs], assessment.allowed_missing)
    except PatientError as error:
        return {
            name: absent.get(name) or NoValue(code, message.removeprefix(f"'{name}' "))
            for _, name, code, message in error.faults
        }
    return {}


def _open_bounds(assessment: Assessment) -> dict[str, NoValue]:
    """The bounds, such as "<0.3", if the values that they allow give different predictions."""
    allowed = {
        name: _values_within(assessment.mapped, name, found)
        for name, found in assessment.values.items()
        if found.comparator and name not in assessment.mapped.summaries
    }
    endless = {
        name for name in allowed if assessment.mapped.model.scorer.formulas.cutoffs(name) is None
    }
    choices = {name: values for name, values in allowed.items() if values[1:] or name in endless}
    if not choices:
        return {}
    answers = [] if endless else _answers_for(assessment, choices)
    # Two totals may share a band of risk, and a card shows the total too.
    tried = [[a["points"]] if "points" in a else assessment.mapped.predicted(a) for a in answers]
    if tried and np.allclose(tried, tried[0], rtol=1e-9, atol=0):
        return {}
    reason = "cannot be used: the result that counts is a limit that leaves the prediction open."
    return {name: NoValue("comparator", reason, assessment.values[name].place) for name in choices}


def _values_within(mapped: MappedModel, name: str, bound: Found) -> list[Level]:
    """The bound itself, and each value that it allows at which a term changes."""
    read, cutoffs = mapped.model.scorer.inputs[name].reader.read, mapped.model.scorer.cutoffs(name)
    cells = (f"{comparator}{cutoff}" for cutoff in cutoffs for comparator in ("<", "<=", ">"))
    return [bound.cell, *(c for c in cells if bound.side * (read(c) - read(bound.cell)) > 0)]


def _answers_for(assessment: Assessment, choices: dict[str, list[Level]]) -> list[dict[str, Any]]:
    """With each combination of these values in place of the patient's. Empty if too many."""
    if math.prod(map(len, choices.values())) > MOST_COMBINATIONS:
        return []
    mapped, inputs = assessment.mapped, assessment.inputs
    patients = [inputs | dict(zip(choices, c, strict=True)) for c in product(*choices.values())]
    try:
        return mapped.model.scorer.explain(patients, mapped.horizons, assessment.allowed_missing)
    except PatientError:  # A formula has no value for one of them.
        return []


def may_meet_threshold(assessment: Assessment, threshold: float) -> bool:
    """Whether what the record leaves in doubt could lift the prediction to the threshold.

    That is at the first horizon, and it is true whenever it cannot be ruled out.
    """
    if not assessment.predicted or assessment.predicted[0] >= threshold:
        return True
    if any(warning.code == "out_of_range" for warning in assessment.warnings):
        return True  # The value may be in another unit.
    # A missing value that the model learnt from is what it expects of a test that was not done.
    cautions = [caution for caution in assessment.cautions if caution.code != "gap_used"]
    if any(caution.code == "inactive_record" for caution in cautions):
        return True
    uncertain = list(dict.fromkeys(caution.feature for caution in cautions if caution.feature))
    ranges = assessment.answers[0].get("fill_range", {})
    if len(uncertain) == 1 and uncertain[0] in ranges:
        return bool(max(ranges[uncertain[0]]) >= threshold)
    choices = {name: _possible_values(assessment, name) for name in uncertain}
    tried = [*map(assessment.mapped.predicted, _answers_for(assessment, choices))]
    return not tried or any(not each or each[0] >= threshold for each in tried)


def _possible_values(assessment: Assessment, name: str) -> list[Level]:
    """None for a measurement, which could be anything."""
    source = assessment.mapped.sources.get(name)
    definition = assessment.mapped.model.scorer.definitions.get(name)
    if isinstance(source, ConditionSource) and (not definition or definition.summary == "any"):
        return [source.present, source.absent]
    return list(set(source.values.values())) if isinstance(source, GenderSource) else []
