"""A model together with a mapping that has been checked against it."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

from pydantic import ValidationError

from brp_gable.errors import DataError, FieldError
from brp_gable.features.measurements import BY_LOINC
from brp_gable.features.units import are_the_same
from brp_gable.features.values import Unreadable
from brp_gable.fhir.defined import NO_SOURCE, Mismatch, contradictions, is_of_treatments
from brp_gable.fhir.record.searches import CONDITIONS, PATIENT, Search, loinc_of, merged
from brp_gable.fhir.record.times import TIME_UNITS, seconds_in, time_unit_named
from brp_gable.fhir.sources.conditions import DiagnosisQuery
from brp_gable.fhir.sources.observations import ResultQuery
from brp_gable.fhir.sources.results import unit_conversion
from brp_gable.fhir.sources.summaries import DiagnosisSummary, ResultSummary
from brp_gable.model import Model
from brp_gable.outcomes.entry import from_time_zero
from brp_gable.scoring.average import Cohort, cohort_of, least_exact_average
from brp_gable.scoring.inputs import Input
from brp_gable.text.model import ModelText, outcome_name
from brp_gable_schemas.base import Level, place_and_message
from brp_gable_schemas.document import CategoricalFeature, Feature
from brp_gable_schemas.fhir import (
    AgeSource,
    ConditionSource,
    FhirMapping,
    GenderSource,
    Hook,
    ObservationSource,
    PlainObservationSource,
    Population,
    Source,
)
from brp_gable_schemas.history import COUNTING
from brp_gable_schemas.rules import value_text

LONGEST_HORIZON_YEARS = 200


class MappedModel:
    """Raises an error that lists each field of the mapping that does not fit the model."""

    def __init__(
        self,
        model_id: str,
        model: Model,
        mapping: FhirMapping,
        revision: int,
        cohort: Cohort | None = None,
    ) -> None:
        self.id, self.model, self.mapping, self.revision = model_id, model, mapping, revision
        document = model.document
        self.horizons = list(dict.fromkeys(mapping.horizons or document.horizons or []))
        self._model_time_unit = getattr(document.outcome, "time_unit", None)
        self.time_unit = time_unit_named(mapping.time_unit or self._model_time_unit) or ""
        if errors := [*self._outcome_errors(), *self._feature_errors()]:
            raise FieldError.of("invalid_mapping", errors)
        self.sources = {name: mapping.features[name] for name in model.scorer.inputs}
        self.observed: dict[str, ResultQuery] = {}
        self.diagnosed: dict[str, DiagnosisQuery] = {}
        self.summaries: dict[str, ResultSummary | DiagnosisSummary] = {}
        for name, source in self.sources.items():
            self._add_query(name, source)
        self.indication = None
        if isinstance(mapping.applies_to, Population) and mapping.applies_to.conditions:
            self.indication = DiagnosisQuery(mapping.applies_to.conditions, mapping.applies_to)
        self.hooks: list[Hook] = list(dict.fromkeys(mapping.hooks or ["patient-view"]))
        self.model_warnings = [*model.trust_warnings, *from_time_zero(document.outcome)]
        self.cohort = cohort or cohort_of(document)
        self.wanted: dict[str, set[str]] = {}
        for query in self.observed.values():
            for system, code in (*query.codes, *query.siblings):
                self.wanted.setdefault(code, set()).add(system)

    def _add_query(self, name: str, source: Source) -> None:
        definition, layout = self.model.scorer.definitions.get(name), self.model.document.history
        zone = layout.time_zone if layout else None
        if isinstance(source, ObservationSource) and definition:
            self.summaries[name] = results = ResultSummary(definition, source, zone)
            self.observed[name] = results.query
        elif isinstance(source, ObservationSource):
            self.observed[name] = ResultQuery(source)
        elif isinstance(source, ConditionSource) and definition:
            self.summaries[name] = diagnoses = DiagnosisSummary(definition, source, zone)
            self.diagnosed[name] = diagnoses.query
        elif isinstance(source, ConditionSource):
            self.diagnosed[name] = DiagnosisQuery(source.codes, source)

    @cached_property
    def searches(self) -> list[Search]:
        results = merged(query.search for query in self.observed.values())
        return [PATIENT, *results, *([CONDITIONS] if self.indication or self.diagnosed else [])]

    @cached_property
    def average_name(self) -> str:
        return least_exact_average(self.model.document).name

    @cached_property
    def text(self) -> ModelText:
        return ModelText(self.model.document)

    @cached_property
    def rule_texts(self) -> dict[str, str]:
        return {rule.id: self.text.text(rule) for rule in self.model.scorer.rules}

    @cached_property
    def outcome(self) -> str:
        named = outcome_name(self.model.document.outcome).strip()
        return self.mapping.outcome or named or "outcome"

    @cached_property
    def title(self) -> str:
        return self.mapping.title or (self.model.document.name or "").strip() or self.outcome

    def predicted(self, answer: dict[str, Any]) -> list[float]:
        """The prediction at each horizon, or the only one. None if a score states none."""
        if "risks" in answer:
            return [risk["risk"] for risk in answer["risks"]]
        name = self.model.scorer.link.name
        return [answer[name]] if name in answer else []

    def _outcome_errors(self) -> Iterator[Mismatch]:
        mapping, link = self.mapping, self.model.scorer.link
        if mapping.thresholds and self.model.document.risk_table == []:
            yield "thresholds", "the score gives totals only, until it is recalibrated"
        elif mapping.thresholds and link.is_risk:
            for level, risk in mapping.thresholds.model_dump().items():
                if not 0 <= risk <= 1:
                    yield f"thresholds.{level}", "a risk lies between 0 and 1, which is 100%"
        if not link.has_horizons:
            if mapping.horizons:
                yield "horizons", "only a survival model takes horizons"
            return
        stated = time_unit_named(self._model_time_unit)
        if not self.time_unit:
            yield "time_unit", f"say what the model's times are in: {', '.join(TIME_UNITS)}"
        elif stated not in (None, self.time_unit):
            yield "time_unit", f"the model's times are in {stated}"
        elif seconds_in(max(self.horizons, default=0), self.time_unit) > seconds_in(
            LONGEST_HORIZON_YEARS, "years"
        ):
            yield "horizons", f"a horizon is over {LONGEST_HORIZON_YEARS} years: check time_unit"
        if not self.horizons:
            yield "horizons", "the model has no default horizons, so give some"
        try:
            link.horizons(self.horizons)
        except DataError as error:
            yield "horizons", error.message

    def _feature_errors(self) -> Iterator[Mismatch]:
        for name, feature in self.model.scorer.inputs.items():
            source, definition = self.mapping.features.get(name), feature.feature.definition
            if definition and is_of_treatments(definition, source):
                yield f"features.{name}", NO_SOURCE
            elif source is None:
                yield f"features.{name}", "the model needs this feature, so say where it is found"
            else:
                faults = contradictions(definition, source) if definition else _omissions(source)
                for key, message in list(faults) or _source_errors(feature, source):
                    yield f"features.{name}.{key}".removesuffix("."), message


def _omissions(source: Source) -> list[Mismatch]:
    try:
        if isinstance(source, ObservationSource):
            PlainObservationSource(**source.model_dump())
    except ValidationError as error:
        return list(map(place_and_message, error.errors()))
    return []


def _source_errors(feature: Input, source: Source) -> Iterator[Mismatch]:
    unit = feature.feature.unit
    if source.fill_missing and feature.fill is None:
        yield "fill_missing", "the model has no value to assume"
    if isinstance(source, AgeSource):
        if unit and time_unit_named(unit) != "years":
            yield "source", f"age is in years, but the feature is in {unit}"
        yield from _number_errors(feature)
    elif isinstance(source, GenderSource):
        yield from _value_errors(feature, {f"values.{g}": v for g, v in source.values.items()})
    elif isinstance(source, ObservationSource):
        yield from _observation_errors(feature, source)
    elif not feature.feature.definition:
        answers = {"present": source.present, "absent": source.absent}
        errors = list(_value_errors(feature, answers))
        yield from errors
        if not errors and len({feature.reader.read(value) for value in answers.values()}) == 1:
            yield "absent", "must differ from present"


def _observation_errors(feature: Input, source: ObservationSource) -> Iterator[Mismatch]:
    if source.prefetch_key in (PATIENT.key, CONDITIONS.key):
        yield "prefetch_key", "this key is that of another search"
    if source.unit is None:
        definition = feature.feature.definition
        values = {} if definition and definition.summary in COUNTING else source.values or {}
        yield from _value_errors(feature, {f"values.{code}": values[code] for code in values})
        return
    yield from _number_errors(feature)
    unit = feature.feature.unit
    if unit and not are_the_same(source.unit, unit):
        yield "unit", f"must be the feature's own, {unit}: results are converted to it"
    loinc = loinc_of(source)
    meant = {f"unit_spellings.{word}": its for word, its in (source.unit_spellings or {}).items()}
    for key, given in (meant | {"default_unit": source.default_unit}).items():
        if given and not unit_conversion(given, source.unit, loinc, source.molar_mass):
            yield key, f"{given} cannot be converted to {source.unit}"
    known = sorted({BY_LOINC[code].name for code in loinc if code in BY_LOINC})
    if len(known) > 1:
        yield "loinc", f"these codes are different measurements: {' and '.join(known)}"


def _number_errors(feature: Input) -> Iterator[Mismatch]:
    spec = feature.feature
    if isinstance(spec, CategoricalFeature) and all(isinstance(v, str) for v in spec.levels):
        yield "source", f"gives a number, but the feature is {_expected(spec)}"


def _expected(feature: Feature) -> str:
    if isinstance(feature, CategoricalFeature):
        return f"one of: {', '.join(map(value_text, feature.levels))}"
    return "a number"


def _value_errors(feature: Input, values: Mapping[str, Level]) -> Iterator[Mismatch]:
    for key, value in values.items():
        with suppress(Unreadable):
            if not math.isnan(feature.reader.read(value)):
                continue
        yield key, f"must be {_expected(feature.feature)}"
