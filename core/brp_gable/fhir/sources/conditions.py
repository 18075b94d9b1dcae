"""Whether the patient has a diagnosis."""

from collections.abc import Iterator, Sequence

from brp_gable.fhir.record.gathering import BUNDLE, Record
from brp_gable.fhir.record.resources import (
    RETRACTED_CONDITION,
    Coding,
    Condition,
    Entry,
    is_verified_as,
)
from brp_gable.fhir.record.searches import CONDITIONS
from brp_gable.fhir.record.systems import usual_name
from brp_gable.fhir.record.times import When, parse_when
from brp_gable.fhir.sources.findings import Doubt, Finding, Found, Gap
from brp_gable_schemas.fhir import ConditionCode, ConditionSource

UNCONFIRMED = frozenset({"unconfirmed", "provisional", "differential"})


def find_condition(record: Record, source: ConditionSource, as_of: When) -> Finding:
    entries = diagnoses(record, source.codes, as_of)
    if usable := [entry for entry in entries if not entry.resource.get("modifierExtension")]:
        entry = min(usable, key=lambda entry: is_verified_as(entry.resource, UNCONFIRMED))
        doubt = Doubt("unconfirmed", "rests on a diagnosis that is not confirmed.")
        since = _since(entry.resource)
        return Found(
            source.present,
            date=since.day if since else None,
            basis=entry.reference,
            doubts=(doubt,) if is_verified_as(entry.resource, UNCONFIRMED) else (),
        )
    if entries:
        reason = "cannot be told: a modifierExtension changes what its Condition means."
        return Gap("unknown_modifier", reason, entries[0].place)
    if not are_complete(record):
        return Gap("incomplete", "cannot be told: the list of conditions has a further page.")
    if not source.absence_means_no:
        return Gap("missing", "is missing: no such Condition is recorded, which may not mean no.")
    return Found(source.absent, doubts=tuple(_doubts_of_absence(record, source.codes, as_of)))


def _doubts_of_absence(
    record: Record, codes: Sequence[ConditionCode], as_of: When
) -> Iterator[Doubt]:
    standing, systems = _standing(record, as_of), {usual_name(code.system) for code in codes}
    if any(_has_one_of(entry.resource, codes) for entry in standing):
        yield Doubt("passed_over", "is taken as no: such a Condition is not about this patient.")
    if any(systems.isdisjoint(map(_system_of, _codings(entry.resource))) for entry in standing):
        yield Doubt(
            "other_codes", "is taken as no, but a Condition is in none of its code systems."
        )


def are_complete(record: Record) -> bool:
    return record.gathered.paged.isdisjoint((BUNDLE, CONDITIONS.origin))


def diagnoses(
    record: Record, codes: Sequence[ConditionCode], as_of: When
) -> list[Entry[Condition]]:
    """The patient's conditions with one of the codes, that had begun and were not taken back."""
    return [
        entry
        for entry in _standing(record, as_of)
        if _has_one_of(entry.resource, codes)
        and record.is_patient(entry.resource.get("subject"), entry.full_url)
    ]


def _standing(record: Record, as_of: When) -> list[Entry[Condition]]:
    return [
        entry
        for entry in record.gathered.conditions
        if not is_verified_as(entry.resource, RETRACTED_CONDITION)
        and not record.gathered.versions.is_withdrawn(entry)
        and not ((since := _since(entry.resource)) and since.is_after(as_of))
    ]


def _codings(condition: Condition) -> Sequence[Coding]:
    return condition["code"].get("coding", ()) if "code" in condition else ()


def _has_one_of(condition: Condition, codes: Sequence[ConditionCode]) -> bool:
    return any(_covers(code, coding) for coding in _codings(condition) for code in codes)


def _system_of(coding: Coding) -> str:
    return usual_name(coding.get("system", ""))


def _covers(wanted: ConditionCode, coding: Coding) -> bool:
    system = usual_name(wanted.system)
    if _system_of(coding) != system:
        return False
    code = coding.get("code", "").strip()
    if "icd-10" in system or "icd10" in system:
        return code.upper().replace(".", "").startswith(wanted.code.upper().replace(".", ""))
    return code == wanted.code


def _since(condition: Condition) -> When | None:
    onset = condition.get("onsetDateTime") or condition.get("onsetPeriod", {}).get("start")
    return parse_when(onset or condition.get("recordedDate", ""))
