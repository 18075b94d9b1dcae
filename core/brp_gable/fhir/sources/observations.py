"""Which of a feature's observations counts."""

from dataclasses import dataclass, field
from itertools import pairwise

from brp_gable.fhir.record.gathering import BUNDLE, Match, Record
from brp_gable.fhir.record.resources import RETRACTED_RESULT, Observation
from brp_gable.fhir.record.searches import observations_of
from brp_gable.fhir.record.times import When, newest, parse_when
from brp_gable.fhir.sources.findings import Doubt, Finding, Found, Gap
from brp_gable.fhir.sources.results import has_value, read_result
from brp_gable_schemas.fhir import ObservationSource

USABLE = frozenset({"final", "amended", "corrected"})

# Why a result was passed over.
ANOTHER_SUBJECT = "is not about this patient"
NO_SUBJECT = "has no reference to its subject"
NO_SYSTEM = "names no system for its code"
TAKEN_BACK = "was cancelled, entered in error or replaced"
NOT_FINAL = "is not final"
NO_VALUE = "has no value"
LATER = "is dated after the prediction's date"
UNDATED = "has no date"
# Such a result may well be the patient's true value, so no fill may stand in for it.
_MAY_BE_TRUE = frozenset({NO_SUBJECT, NO_SYSTEM, NOT_FINAL})

UNSEEN = Gap("incomplete", "cannot be told: its newest result may be on a further page.")


@dataclass
class _Sorted:
    dated: list[Match] = field(default_factory=list)
    times: list[When] = field(default_factory=list)
    undated: list[Match] = field(default_factory=list)
    passed_over: list[tuple[str, When | None]] = field(default_factory=list)


def find_observation(record: Record, source: ObservationSource, as_of: When) -> Finding:
    results = _sort(record, source, as_of)
    if isinstance(results, Gap):
        return results
    search = observations_of(source).origin
    paged = record.gathered.paged & {BUNDLE, search}
    # Only a list that runs from new to old has the newest result on its first page.
    if paged and not (results.dated and (BUNDLE in paged or _falls(results, search))):
        return UNSEEN
    if not results.dated:
        return _without_date(results, source, as_of)

    rivals = [(results.dated[at], results.times[at]) for at in newest(results.times)]
    match, when = min(rivals, key=lambda rival: rival[1].days_before(as_of))
    if _is_too_old(when, source, as_of):
        if BUNDLE in paged:
            return UNSEEN
        reason = f"is too old: no usable result is from the last {source.max_age_days} days."
        return _absent(results, Gap("stale", reason, match.entry.place), when, source, as_of)
    found = _agreed([match, *(rival for rival, _ in rivals if rival is not match)], source)
    if isinstance(found, Gap):
        return found
    doubts = [
        Doubt("passed_over", f"may have a newer result, which was passed over as it {reason}.")
        for reason in _reasons(results, when)
        if reason != TAKEN_BACK
    ]
    if BUNDLE in paged:
        doubts.append(Doubt("incomplete", "may have a newer result on another page of the bundle."))
    return found._replace(date=when.day, doubts=(*found.doubts, *doubts))


def _is_too_old(when: When, source: ObservationSource, as_of: When) -> bool:
    return source.max_age_days is not None and when.days_before(as_of) > source.max_age_days


def _sort(record: Record, source: ObservationSource, as_of: When) -> _Sorted | Gap:
    matches = [match for code in source.loinc for match in record.gathered.results.get(code, ())]
    results = _Sorted()
    well_coded = {id(match.result) for match in matches if match.has_system}
    for match in matches:
        if not match.has_system and id(match.result) in well_coded:
            continue
        observation = match.entry.resource
        written = _effective(observation)
        when = None if written is None else parse_when(written)
        if reason := _objection(record, match):
            results.passed_over.append((reason, when))
        elif written is None:
            results.undated.append(match)
        elif when is None:
            reason = "cannot be used: the date of a result is not a FHIR date."
            return Gap("invalid_date", reason, match.entry.place)
        elif when.is_after(as_of):
            results.passed_over.append((LATER, when))
        else:
            results.dated.append(match)
            results.times.append(when)
    return results


def _falls(results: _Sorted, origin: str) -> bool:
    listed = sorted(
        (match.position, when)
        for match, when in zip(results.dated, results.times, strict=True)
        if match.entry.place.startswith(f"{origin}.")
    )
    return not any(later.is_after(earlier) for (_, earlier), (_, later) in pairwise(listed))


def _effective(observation: Observation) -> str | None:
    """When the result was true. `issued` does not say: an old result may be issued again."""
    if "effectivePeriod" in observation:
        period = observation["effectivePeriod"]
        return period.get("end", period.get("start"))
    return observation.get("effectiveDateTime", observation.get("effectiveInstant"))


def _objection(record: Record, match: Match) -> str | None:
    observation, url = match.entry.resource, match.entry.full_url
    subject = observation.get("subject")
    has_subject = bool(subject and subject.get("reference"))
    if has_subject and not record.is_patient(subject, url):
        return ANOTHER_SUBJECT
    for focus in observation.get("focus", ()):  # Such as a fetus or a donor.
        if not record.is_patient(focus, url):
            return ANOTHER_SUBJECT
    status = observation.get("status")
    if status in RETRACTED_RESULT or record.gathered.versions.is_withdrawn(match.entry):
        return TAKEN_BACK
    if not has_value(match.result):
        return NO_VALUE
    if not has_subject:
        return NO_SUBJECT
    if status not in USABLE:
        return NOT_FINAL
    return None if match.has_system else NO_SYSTEM


def _without_date(results: _Sorted, source: ObservationSource, as_of: When) -> Finding:
    if not results.undated:
        codes = ", ".join(source.loinc)
        gap = Gap("missing", f"is missing: there is no usable result with LOINC code {codes}.")
        return _absent(results, gap, None, source, as_of)
    first = results.undated[0]
    is_alone = all(reason != LATER for reason, _ in results.passed_over) and all(
        match.entry.resource == first.entry.resource for match in results.undated
    )
    if not is_alone or source.max_age_days is not None:
        why = "so it may be too old" if is_alone else "and is not the only one"
        return Gap("undated", f"cannot be used: a result has no date, {why}.", first.entry.place)
    found = _agreed(results.undated, source)
    if isinstance(found, Gap):
        return found
    return found._replace(
        doubts=(*found.doubts, Doubt("undated", "comes from a result with no date."))
    )


def _agreed(matches: list[Match], source: ObservationSource) -> Finding:
    """The one value of results that cannot be put in order."""
    findings: list[Found] = []
    for match in matches:
        finding = read_result(match, source)
        if isinstance(finding, Gap):
            return finding
        findings.append(finding)
        if finding.value != findings[0].value:
            reason = "cannot be used: two results disagree, and neither is known to be newer."
            return Gap("conflict", reason, match.entry.place)
    return findings[0]._replace(basis=matches[0].entry.reference)


def _reasons(results: _Sorted, used: When | None) -> list[str]:
    """Why results that are not certainly older than the one used were passed over."""
    passed_over = [*results.passed_over, *((UNDATED, None) for _ in results.undated)]
    return sorted(
        {reason for reason, when in passed_over if not (used and when and used.is_after(when))}
    )


def _absent(
    results: _Sorted, gap: Gap, used: When | None, source: ObservationSource, as_of: When
) -> Gap:
    """The gap, unless a result that was passed over shows that the value is not absent."""
    if results.undated or any(
        when is None or not (when.is_after(as_of) or _is_too_old(when, source, as_of))
        for reason, when in results.passed_over
        if reason in _MAY_BE_TRUE
    ):
        gap = Gap("unusable", "has a result that may be current, but none that can be used.")
    others = "".join(f" A result {reason}." for reason in _reasons(results, used))
    return gap._replace(reason=gap.reason + others)
