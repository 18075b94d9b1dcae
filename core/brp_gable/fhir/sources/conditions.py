"""Whether the patient has a diagnosis."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from brp_gable.fhir.record.gathering import BUNDLE, Record
from brp_gable.fhir.record.resources import (
    RETRACTED_CONDITION,
    Condition,
    Entry,
    is_verified_as,
    texts_in,
)
from brp_gable.fhir.record.searches import CONDITIONS
from brp_gable.fhir.record.times import When, parse_when
from brp_gable.fhir.sources.diagnoses import DiagnosisQuery
from brp_gable.fhir.sources.findings import Doubt, Finding, Found, Gap
from brp_gable_schemas.fhir import ConditionFilter, ConditionSource

UNCONFIRMED = frozenset({"unconfirmed", "provisional", "differential"})
_ACTIVE = frozenset({"active", "recurrence", "relapse"})
_OVER = frozenset({"inactive", "remission", "resolved"})

_NOT_CONFIRMED = Doubt("unconfirmed", "rests on a diagnosis that is not confirmed.")
_MAY_BE_OVER = Doubt("unknown_status", "rests on a diagnosis that may not be active.")
_MAY_BE_OLD = Doubt("undated", "rests on a diagnosis that may be too old.")
_WITHHELD = Doubt("withheld", "may be among the conditions that the record system withheld.")
_NOT_HERS = Doubt("passed_over", "has a Condition that is not about this patient.")
_OTHER_CODES = Doubt("other_codes", "may be a Condition whose codes cannot be related to its own.")


class Diagnosed(NamedTuple):
    """The surest Condition that counts, if any does, and what speaks against the answer."""

    entry: Entry[Condition] | None
    doubts: tuple[Doubt, ...]

    @property
    def is_certain(self) -> bool:
        """That she has the diagnosis, so that no further Condition could change the answer."""
        return bool(
            self.entry and not (self.doubts or self.entry.resource.get("modifierExtension"))
        )


def find_condition(
    record: Record, source: ConditionSource, query: DiagnosisQuery, as_of: When
) -> Finding:
    entry, doubts = diagnosed(record, query, as_of)
    if entry and entry.resource.get("modifierExtension"):
        reason = "cannot be told: a modifierExtension changes what its Condition means."
        return Gap("unknown_modifier", reason, entry.place)
    if entry:
        since = _since(entry.resource)
        day = since.day if since else None
        return Found(source.present, date=day, basis=entry.reference, doubts=doubts)
    if not are_complete(record):
        return Gap("incomplete", "cannot be told: the list of conditions has a further page.")
    if not source.absence_means_no:
        reason = "is missing: no such Condition is recorded, which may not mean no."
        return Gap("missing", reason, doubts=doubts)
    hedged = (Doubt(code, f"is taken as no, but {predicate}") for code, predicate in doubts)
    return Found(source.absent, doubts=tuple(hedged))


def are_complete(record: Record) -> bool:
    return record.gathered.paged.isdisjoint((BUNDLE, CONDITIONS.origin))


def diagnosed(record: Record, query: DiagnosisQuery, as_of: When) -> Diagnosed:
    found, against = [], set()
    for entry in record.gathered.conditions:
        covers = query.covers(entry.resource)
        if covers is False or (doubts := _standing(record, entry, query.which, as_of)) is None:
            continue
        if covers is None:
            against.add(_OTHER_CODES)
        elif entry.fault or record.is_patient(entry.resource.get("subject"), entry.full_url):
            found.append(Diagnosed(entry, doubts))
        else:
            against.add(_NOT_HERS)
    if found:
        surest = min(found, key=_unsureness)
        if surest.entry and surest.entry.fault:
            raise surest.entry.fault
        return surest
    if record.gathered.withholds("Condition", CONDITIONS.origin):
        against.add(_WITHHELD)
    return Diagnosed(None, tuple(sorted(against)))


def _unsureness(found: Diagnosed) -> tuple[bool, bool, int]:
    assert found.entry is not None
    is_modified = bool(found.entry.resource.get("modifierExtension"))
    return found.entry.fault is not None, is_modified, len(found.doubts)


def _standing(
    record: Record, entry: Entry[Condition], which: ConditionFilter, as_of: When
) -> tuple[Doubt, ...] | None:
    """None if the Condition does not count whatever its code. Otherwise, why it may not."""
    condition, since = entry.resource, _since(entry.resource)
    if (
        is_verified_as(condition, RETRACTED_CONDITION)
        or record.gathered.versions.is_withdrawn(entry)
        or (since and since.is_after(as_of))
    ):
        return None
    verdicts: dict[Doubt, bool | None] = {}
    if is_verified_as(condition, UNCONFIRMED):
        verdicts[_NOT_CONFIRMED] = None
    if which.active_only:
        verdicts[_MAY_BE_OVER] = _is_active(condition, as_of)
    if which.within_days is not None:
        is_recent = since.is_within_days(which.within_days, as_of) if since else None
        # With an onset in words or as an age, `since` is only the day it was written down.
        is_vague = any(key in condition for key in ("onsetAge", "onsetRange", "onsetString"))
        verdicts[_MAY_BE_OLD] = None if is_recent and is_vague else is_recent
    if False in verdicts.values():
        return None
    return tuple(doubt for doubt, verdict in verdicts.items() if verdict is None)


def _is_active(condition: Mapping[str, Any], as_of: When) -> bool | None:
    statuses = {text.lower() for text in texts_in(condition.get("clinicalStatus"))}
    if statuses & _ACTIVE:
        return True
    ends = [end for key, end in condition.items() if key.startswith("abatement")]
    days = [when for text in texts_in(ends) if (when := parse_when(text))]
    if days and all(when.is_after(as_of) for when in days):
        return True
    return False if ends or statuses & _OVER else None


def _since(condition: Condition) -> When | None:
    onset = condition.get("onsetDateTime") or condition.get("onsetPeriod", {}).get("start")
    return parse_when(onset or condition.get("recordedDate", ""))
