"""Help for the author of a mapping: a draft to start from, and warnings about the result."""

from contextlib import suppress
from typing import Any

from brp_gable.errors import DataError
from brp_gable.features.definitions import in_words
from brp_gable.features.measurements import MEASUREMENTS, measurement_named
from brp_gable.features.values import fold_text
from brp_gable.fhir.defined import is_of_treatments
from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.record.resources import LOINC, family_of
from brp_gable.fhir.record.times import time_unit_named
from brp_gable.fhir.sources.conditions import DiagnosisQuery
from brp_gable.model import Model
from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import CategoricalFeature, Feature
from brp_gable_schemas.fhir import (
    ICD_10,
    FhirMapping,
    KnownMeasurement,
    MappingDraft,
    StoredMapping,
)
from brp_gable_schemas.history import COUNTING, Definition

_GENDERS = {"m": "male", "male": "male", "man": "male"}
_GENDERS |= {"f": "female", "female": "female", "woman": "female"}


def draft(model: Model, stored: StoredMapping | None) -> MappingDraft:
    known = [
        KnownMeasurement(name=each.name, loinc=list(each.loinc), units=list(each.units))
        for each in MEASUREMENTS
    ]
    words = {name: in_words(each) for name, each in model.scorer.definitions.items()}
    hints: dict[str, Any] = {"measurements": known, "definitions": words or None}
    if stored is None:
        return MappingDraft(revision=None, mapping=_suggested(model), **hints)
    mapping = stored.model_dump(mode="json", include=set(FhirMapping.model_fields))
    state = stored.model_dump(include={"revision", "needs_confirmation"})
    with suppress(DataError):  # A parent's copy may not suit this model yet.
        mapped = MappedModel(stored.model_id, model, stored, stored.revision)
        hints["warnings"] = mapping_warnings(mapped) or None
    return MappingDraft(**state, mapping=mapping, **hints)


def _suggested(model: Model) -> dict[str, Any]:
    document = model.document
    sources = {feature.name: _source(feature) for feature in model.features}
    mapping = {
        "title": document.name,
        "horizons": document.horizons,
        "time_unit": time_unit_named(getattr(document.outcome, "time_unit", None)),
    }
    given = {key: value for key, value in mapping.items() if value}
    return given | {"features": {name: source for name, source in sources.items() if source}}


def _source(feature: Feature) -> dict[str, Any] | None:
    if feature.definition:
        return _defined_source(feature, feature.definition)
    written = (feature.name, feature.label or "")
    names = [fold_text(name) for name in written]
    if isinstance(feature, CategoricalFeature):
        if {"sex", "gender"}.isdisjoint(names):
            return None
        words = {fold_text(str(level)): level for level in feature.levels}
        values = {_GENDERS[word]: level for word, level in words.items() if word in _GENDERS}
        return {"source": "gender", "values": values}
    if "age" in names:
        return {"source": "age"}
    measurement = next(filter(None, map(measurement_named, written)), None)
    if measurement is None:
        return None
    # The unit of the training data is never guessed.
    unit = {"unit": feature.unit} if feature.unit else {}
    return {"source": "observation", "loinc": list(measurement.loinc), **unit}


def _defined_source(feature: Feature, definition: Definition) -> dict[str, Any] | None:
    if is_of_treatments(definition):
        return None
    codings, counts = definition.codings or [], definition.summary in COUNTING
    icd_10 = [each for each in codings if family_of(each.system) == ICD_10]
    if any(each.code.endswith("*") for each in codings if each not in icd_10):
        return None  # Only a person can list the codes that begin so.
    loinc = [each.code for each in codings if family_of(each.system) == LOINC]
    codes = [each.model_dump() for each in codings if family_of(each.system) != LOINC]
    if counts and codes and not (loinc or definition.unit):
        # A code of another system may as well be that of a result or a procedure.
        return {"source": "condition", "codes": codes} if icd_10 else {"codes": codes}
    if not codings:
        names = (*definition.codes, definition.label or "")
        if (known := next(filter(None, map(measurement_named, names)), None)) is None:
            return None
        loinc = list(known.loinc)
    source: dict[str, Any] = {
        "source": "observation",
        "loinc": loinc,
        "codes": codes,
        "unit": definition.unit,
    }
    if definition.texts and isinstance(feature, CategoricalFeature):
        source |= {"values": {str(v): v for v in feature.levels}, "text_values": True}
    return {key: value for key, value in source.items() if value}


def mapping_warnings(mapped: MappedModel) -> list[Notice]:
    found = [
        Notice.about(name, "unrelated_codes", _unrelated(query, "a no, with a caution"))
        for name, query in mapped.diagnosed.items()
        if query.unrelatable
        and (name in mapped.summaries or getattr(mapped.sources[name], "absence_means_no", False))
    ]
    if mapped.indication and mapped.indication.unrelatable:
        message = f"applies_to {_unrelated(mapped.indication, 'no card')}"
        found.append(Notice(code="unrelated_codes", message=message))
    for name, query in (*mapped.diagnosed.items(), ("applies_to", mapped.indication)):
        if query and query.misshapen:
            listed = ", ".join(query.misshapen)
            predicate = f"has {listed} for ICD-10, where a code looks like E11 or E11.9."
            found.append(Notice.about(name, "misshapen_code", f"{predicate} Write a range out."))
    return found


def _unrelated(query: DiagnosisQuery, consequence: str) -> str:
    return (
        f"has codes of {' and '.join(query.unrelatable)}, which cover only themselves. A patient "
        f"who has just a more specific code gets {consequence}. List every such code, and then "
        "set `codes_are_complete`."
    )


def changed_searches(before: MappedModel, after: MappedModel) -> list[Notice]:
    keys = [search.key for search in after.searches if search not in before.searches]
    message = (
        f"These prefetch keys are new or have another search: {', '.join(keys)}. A record system "
        "that does not read discovery must be given them again."
    )
    return [Notice(code="prefetch_changed", message=message)] if keys else []
