"""Whether the patient has a diagnosis."""

from collections.abc import Sequence

from brp_gable_schemas.fhir import ConditionCode, ConditionSource
from brp_gable_service.fhir.findings import Finding, Found, Gap
from brp_gable_service.fhir.record import BUNDLE, Entry, Record
from brp_gable_service.fhir.resources import Coding, Condition, codes_in
from brp_gable_service.fhir.searches import CONDITIONS
from brp_gable_service.fhir.times import When, parse_when

RETRACTED = frozenset({"refuted", "entered-in-error"})
UNCONFIRMED = frozenset({"unconfirmed", "provisional", "differential"})


def find_condition(record: Record, source: ConditionSource, as_of: When) -> Finding:
    entries = diagnoses(record, source.codes, as_of)
    if usable := [entry for entry in entries if not entry.resource.get("modifierExtension")]:
        entry = min(usable, key=lambda entry: _has_status(entry, UNCONFIRMED))
        doubt = ("unconfirmed", "rests on a diagnosis that is not confirmed.")
        since = _since(entry.resource)
        return Found(
            source.present,
            date=since.day if since else None,
            basis=entry.reference,
            doubts=(doubt,) if _has_status(entry, UNCONFIRMED) else (),
        )
    if entries:
        reason = "cannot be told: a modifierExtension changes what its Condition means."
        return Gap("unknown_modifier", reason, entries[0].place)
    if not are_complete(record):
        return Gap("incomplete", "cannot be told: the list of conditions has a further page.")
    if not source.absence_means_no:
        return Gap("missing", "is missing: no such Condition is recorded, which may not mean no.")
    return Found(source.absent)


def are_complete(record: Record) -> bool:
    return record.gathered.paged.isdisjoint((BUNDLE, CONDITIONS.origin))


def diagnoses(
    record: Record, codes: Sequence[ConditionCode], as_of: When
) -> list[Entry[Condition]]:
    """The patient's conditions with one of the codes, that had begun and were not taken back."""
    everything = record.gathered.conditions
    retracted = {entry.reference for entry in everything if _has_status(entry, RETRACTED)} - {None}
    found = []
    for entry in everything:
        condition = entry.resource
        codings = condition["code"].get("coding", ()) if "code" in condition else ()
        if (
            any(_covers(code, coding) for coding in codings for code in codes)
            and record.is_patient(condition.get("subject"), entry.full_url)
            and not (_has_status(entry, RETRACTED) or entry.reference in retracted)
            and not ((since := _since(condition)) and since.is_after(as_of))
        ):
            found.append(entry)
    return found


def _covers(wanted: ConditionCode, coding: Coding) -> bool:
    if coding.get("system") != wanted.system:
        return False
    code = coding.get("code", "")
    if "icd-10" in wanted.system or "icd10" in wanted.system:
        return code.upper().replace(".", "").startswith(wanted.code.upper().replace(".", ""))
    return code == wanted.code


def _has_status(entry: Entry[Condition], statuses: frozenset[str]) -> bool:
    return not statuses.isdisjoint(codes_in(entry.resource.get("verificationStatus")))


def _since(condition: Condition) -> When | None:
    onset = condition.get("onsetDateTime") or condition.get("onsetPeriod", {}).get("start")
    return parse_when(onset or condition.get("recordedDate", ""))
