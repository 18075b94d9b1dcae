"""Whether a model is meant for this patient."""

from typing import Literal

from brp_gable.fhir.record.gathering import Record
from brp_gable.fhir.record.times import When
from brp_gable.fhir.sources import conditions
from brp_gable.fhir.sources.demographics import find_age, is_dead
from brp_gable.fhir.sources.findings import Gap, is_within
from brp_gable_schemas.base import Notice
from brp_gable_schemas.fhir import Population

DEAD = Notice(code="deceased", message="The record says that the patient has died.")
OUTSIDE = Notice(
    code="not_applicable",
    message="The record does not show that the patient is one of those whom the model is for.",
)
PAGED = Notice(
    code="conditions_incomplete",
    message="Whether the model is for this patient is unknown: the conditions have a further page.",
)
UNKNOWN = Notice(
    code="applicability_unknown",
    message="Whether the model is for this patient is unknown: birthDate or gender is missing.",
)


def objection(
    record: Record, population: Population | Literal["all"], as_of: When
) -> Notice | None:
    """One of the four notices above, or None if the model applies."""
    patient = record.patient.resource
    if is_dead(patient, as_of):
        return DEAD
    if isinstance(population, str):
        return None
    doubt = None
    if population.min_age is not None or population.max_age is not None:
        age = find_age(patient, as_of)
        if isinstance(age, Gap):
            doubt = UNKNOWN
        elif not is_within(float(age.value), population.min_age, population.max_age):
            return OUTSIDE
    gender = patient.get("gender", "unknown")
    if population.genders and gender not in population.genders:
        if gender != "unknown":
            return OUTSIDE
        doubt = UNKNOWN
    if population.conditions:
        entries = conditions.diagnoses(record, population.conditions, as_of)
        if all(entry.resource.get("modifierExtension") for entry in entries):
            return OUTSIDE if conditions.are_complete(record) else PAGED
    return doubt


def describe(population: Population | Literal["all"]) -> str:
    if isinstance(population, str):
        return "For all living patients."
    parts = [f"who are {' or '.join(population.genders)}"] if population.genders else []
    if population.min_age is not None:
        parts.append(f"aged at least {population.min_age}")
    if population.max_age is not None:
        parts.append(f"aged at most {population.max_age}")
    if population.conditions:
        codes = dict.fromkeys(condition.code for condition in population.conditions)
        parts.append(f"with a condition coded {' or '.join(codes)}")
    return f"For living patients {', '.join(parts)}."
