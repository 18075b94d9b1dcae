"""From a record to the model's inputs, and from those to a prediction."""

import math
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import from_json

from brp_gable.errors import DataError
from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.record.gathering import Record, read_bundle
from brp_gable.fhir.record.times import When
from brp_gable.fhir.sources import population
from brp_gable.fhir.sources.conditions import find_condition
from brp_gable.fhir.sources.demographics import cautions, find_age, find_gender
from brp_gable.fhir.sources.findings import Doubt, Finding, Found, Gap, is_within
from brp_gable.fhir.sources.observations import find_observation
from brp_gable.scoring.inputs import Input
from brp_gable.scoring.values import Unreadable
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.document import CategoricalFeature
from brp_gable_schemas.fhir import AgeSource, ConditionSource, GenderSource, Source
from brp_gable_schemas.rules import value_text


@dataclass
class Assessment:
    """`answer` is what `Model.explain` gives, or None while any feature has a gap."""

    mapped: MappedModel
    subject: str | None
    as_of: When
    values: dict[str, Found] = field(default_factory=dict)
    gaps: dict[str, Gap] = field(default_factory=dict)
    # What the record leaves in doubt, and what the model says of itself and of these values.
    doubts: list[Notice] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    answer: dict[str, Any] | None = None
    patient_id: str | None = None

    @property
    def notes(self) -> list[Notice]:
        return [*self.doubts, *self.warnings]

    @property
    def shortcomings(self) -> list[Notice]:
        return [*self.problems, *self.doubts]

    @property
    def inputs(self) -> dict[str, Level]:
        return {
            name: found.value
            for name, found in self.values.items()
            if not (found.filled or found.is_gap)
        }

    @property
    def answers(self) -> list[dict[str, Any]]:
        return [] if self.answer is None else [self.answer]

    @property
    def problems(self) -> list[Notice]:
        return [Notice.about(name, gap.code, gap.explanation) for name, gap in self.gaps.items()]


def assess(mapped: MappedModel, record: Record, as_of: When) -> Assessment:
    assessment = Assessment(mapped, record.patient.reference, as_of)
    assessment.patient_id = record.patient.resource.get("id")
    assessment.doubts += cautions(record.patient.resource)
    scorer = mapped.model.scorer
    for name, source in mapped.sources.items():
        finding = _accepted(scorer.inputs[name], source, _find(record, mapped, name, as_of))
        if isinstance(finding, Gap):
            assessment.gaps[name] = finding
        else:
            assessment.values[name] = finding
        assessment.doubts += [Notice.about(name, *doubt) for doubt in finding.doubts]
    if not assessment.gaps:
        [answer] = scorer.explain([assessment.inputs], mapped.horizons, fill_missing=True)
        assessment.answer = answer
        assessment.warnings += [
            Notice(**each) for each in answer["warnings"] if each["code"] != "gap_used"
        ]
        assessment.warnings += mapped.cautions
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
    objection, doubts = verdict_on(mapped, record, as_of)
    assessment.doubts[:0] = [*filter(None, [objection]), *doubts]
    return assessment


def verdict_on(mapped: MappedModel, record: Record, as_of: When) -> population.Verdict:
    return population.verdict(record, mapped.mapping.applies_to, mapped.indication, as_of)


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
    if isinstance(finding, Gap):
        if finding.is_absence and source.fill_missing and feature.keeps_gaps:
            doubt = Doubt("gap_used", f"{finding.reason} It counts as it did in training patients.")
            return Found("not recorded", doubts=(doubt, *finding.doubts), is_gap=True)
        if not (finding.is_absence and source.fill_missing) or spec.fill is None:
            return finding
        unit = "years" if isinstance(source, AgeSource) else getattr(source, "unit", None)
        assumed = f"{value_text(spec.fill)} {unit or ''}".strip()
        doubt = Doubt("filled", f"{finding.reason} It was filled: {assumed} is assumed.")
        return Found(spec.fill, unit, doubts=(doubt, *finding.doubts), filled=True)

    limits = getattr(source, "valid_range", None)
    if limits and not isinstance(finding.value, str) and not is_within(finding.value, *limits):
        low, high = ("any" if limit is None else value_text(limit) for limit in limits)
        return Gap("outside_valid_range", f"is outside its valid range, {low} to {high}.")
    try:
        read = feature.reader.read(finding.value)
    except Unreadable:
        return Gap("unknown_level", "has a value that is none of the model's levels.")
    if math.isnan(read):
        return Gap("missing_code", "has a value that the model takes to mean missing.")
    if isinstance(spec, CategoricalFeature):
        return finding._replace(value=spec.levels[int(read)])
    return finding._replace(value=read)
