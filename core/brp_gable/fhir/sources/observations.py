"""Which of a feature's observations counts."""

from dataclasses import replace
from itertools import pairwise

from brp_gable.fhir.record.gathering import BUNDLE, Match, Record
from brp_gable.fhir.record.times import When, newest
from brp_gable.fhir.sources.candidates import (
    FAULTY,
    LATER,
    NO_SUBJECT,
    NO_SYSTEM,
    NOT_FINAL,
    TAKEN_BACK,
    UNDATED,
    Candidates,
    ResultQuery,
    candidates_for,
)
from brp_gable.fhir.sources.findings import Doubt, Finding, Found, Gap, doubting
from brp_gable.fhir.sources.results import read_limit, read_result

# Such a result may well be the patient's true value, so no fill may stand in for it.
_MAY_BE_TRUE = frozenset({NO_SUBJECT, NO_SYSTEM, NOT_FINAL})
_BETTER = {"newest": "newer", "lowest": "lower", "highest": "higher"}


def find_observation(record: Record, query: ResultQuery, as_of: When) -> Finding:
    results = candidates_for(record, query, as_of)
    if isinstance(results, Gap):
        return results
    origin, pick = query.search.origin, query.source.pick
    paged = record.gathered.paged & {BUNDLE, origin}
    if not results.dated:
        finding = _without_date(results, query, as_of)
    elif pick == "newest":
        finding = _newest(results, query, as_of)
    else:
        finding = _extreme(results, query, as_of)
    if paged:
        # Even a page that runs from new to old may be followed by another code's newer results.
        is_likely = (
            pick == "newest" and results.dated and (BUNDLE in paged or _falls(results, origin))
        )
        if not is_likely or (isinstance(finding, Gap) and finding.is_absence):
            return Gap("incomplete", f"cannot be told: its {pick} result may be on a further page.")
        finding = doubting(
            finding, Doubt("incomplete", "may have a newer result on a further page.")
        )
    if record.gathered.withholds("Observation", origin):
        doubt = f"may have a {_BETTER[pick]} result among those that the record system withheld."
        finding = doubting(finding, Doubt("withheld", doubt))
    return finding


def _newest(results: Candidates, query: ResultQuery, as_of: When) -> Finding:
    rivals = [(results.dated[at], results.times[at]) for at in newest(results.times)]
    if len(rivals) > 1:
        rivals.sort(key=lambda rival: rival[1].days_before(as_of))
    match, when = rivals[0]
    is_recent = query.is_recent(when, as_of)
    if is_recent is None and query.source.max_age_hours:
        reason = "cannot be used: its newest result has no time of day, so it may be too old."
        return Gap("undated", reason, match.entry.place)
    if not is_recent:
        return _absent(results, _stale(query, match), when, query, as_of)
    found = _agreed([rival for rival, _ in rivals], query, when.day)
    if isinstance(found, Gap):
        return found
    return _with_doubts(found, when, results, query, as_of)


def _extreme(results: Candidates, query: ResultQuery, as_of: When) -> Finding:
    """The lowest or the highest of the window. Any result that cannot be read might be it."""
    sign = 1 if query.source.pick == "highest" else -1
    ranked: list[tuple[float, bool, Finding, Match, When]] = []
    for match, when in zip(results.dated, results.times, strict=True):
        is_recent = query.is_recent(when, as_of)
        if is_recent is False:
            continue
        finding = read_result(match, query.source, query.loinc)
        # "<5" cannot be the highest beside a 7.
        reach = (
            finding
            if isinstance(finding, Found)
            else read_limit(match, query.source, query.loinc, sign)
        )
        if reach is None:
            return finding
        if not is_recent:
            reason = f"cannot be used: a result's date is too coarse to tell {query.window}."
            finding = Gap("undated", reason, match.entry.place)
        ranked.append((sign * float(reach.value), isinstance(finding, Found), finding, match, when))
    if not ranked:
        return _absent(results, _stale(query, results.dated[0]), None, query, as_of)
    *_, finding, match, when = max(ranked, key=lambda each: (*each[:2], each[4].first))
    if isinstance(finding, Gap):
        return finding
    found = finding._replace(date=when.day, basis=match.entry.reference)
    return _with_doubts(found, None, results, query, as_of)


def _stale(query: ResultQuery, match: Match) -> Gap:
    return Gap("stale", f"is too old: no usable result is from {query.window}.", match.entry.place)


def _falls(results: Candidates, origin: str) -> bool:
    listed = sorted(
        (match.position, when)
        for match, when in zip(results.dated, results.times, strict=True)
        if match.entry.place.startswith(f"{origin}.")
    )
    return not any(later.is_after(earlier) for (_, earlier), (_, later) in pairwise(listed))


def _without_date(results: Candidates, query: ResultQuery, as_of: When) -> Finding:
    if not results.undated:
        codes = ", ".join(code for _, code in query.codes)
        kind = "code" if query.source.codes else "LOINC code"
        gap = Gap("missing", f"is missing: there is no usable result with {kind} {codes}.")
        return _absent(results, gap, None, query, as_of)
    first = results.undated[0]
    is_alone = all(each.reason != LATER for each in results.passed_over) and all(
        match.entry.resource == first.entry.resource for match in results.undated
    )
    if not is_alone or query.window:
        why = "so it may be too old" if is_alone else "and is not the only one"
        return Gap("undated", f"cannot be used: a result has no date, {why}.", first.entry.place)
    found = _agreed(results.undated, query)
    if isinstance(found, Gap):
        return found
    doubted = _with_doubts(found, None, replace(results, undated=[]), query, as_of)
    return doubting(doubted, Doubt("undated", "comes from a result with no date."))


def _agreed(matches: list[Match], query: ResultQuery, day: str | None = None) -> Finding:
    """The one value of results that cannot be put in order."""
    findings: list[Found] = []
    for match in matches:
        finding = read_result(match, query.source, query.loinc)
        if isinstance(finding, Gap):
            return finding
        findings.append(finding)
        if finding.value != findings[0].value:
            reason = "cannot be used: two results disagree, and neither is known to be newer."
            return Gap("conflict", reason, match.entry.place)
    return findings[0]._replace(date=day, basis=matches[0].entry.reference)


def _with_doubts(
    found: Found, used: When | None, results: Candidates, query: ResultQuery, as_of: When
) -> Finding:
    if not (results.passed_over or results.undated or results.siblings):
        return found
    better = _BETTER[query.source.pick]
    doubts = [
        Doubt("passed_over", f"may have a {better} result, which was passed over as it {reason}.")
        for reason in _reasons(results, used, query, as_of)
        if reason != TAKEN_BACK
    ]
    codes = {
        match.code
        for match, when in results.siblings
        if not (
            used
            and when
            and (used.is_after(when) or (when.instant and when.instant == used.instant))
        )
        and _could_replace(read_result(match, query.source, query.loinc), found, query.source.pick)
    }
    return doubting(found, *doubts, *_sibling_doubts(codes, f"may have a {better} result"))


def _could_replace(other: Finding, found: Found, pick: str) -> bool:
    if isinstance(other, Gap):
        return True
    if pick == "newest" or other.value == found.value:
        return other.value != found.value
    return (float(other.value) > float(found.value)) == (pick == "highest")


def _sibling_doubts(codes: set[str], opening: str) -> list[Doubt]:
    listed = ", ".join(sorted(codes))
    doubt = Doubt("sibling_code", f"{opening} under LOINC {listed}, which is not mapped.")
    return [doubt] if codes else []


def _reasons(results: Candidates, used: When | None, query: ResultQuery, as_of: When) -> list[str]:
    """Why results that might have counted were passed over. A faulty one refuses the record."""
    reasons = {UNDATED} if results.undated else set()
    for reason, when, match in results.passed_over:
        if used and when and used.is_after(when):
            continue
        is_outside = when is not None and query.is_recent(when, as_of) is False
        if reason == FAULTY and match.entry.fault:
            if not (is_outside or (when and when.is_after(as_of))):
                raise match.entry.fault
        elif not is_outside:
            reasons.add(reason)
    return sorted(reasons)


def _absent(
    results: Candidates, gap: Gap, used: When | None, query: ResultQuery, as_of: When
) -> Gap:
    """The gap, unless a result that was passed over shows that the value is not absent."""
    if results.undated or any(
        when is None or not (when.is_after(as_of) or query.is_recent(when, as_of) is False)
        for reason, when, _ in results.passed_over
        if reason in _MAY_BE_TRUE
    ):
        gap = Gap("unusable", "has a result that may be current, but none that can be used.")
    others = "".join(f" A result {reason}." for reason in _reasons(results, used, query, as_of))
    doubts = _sibling_doubts({match.code for match, _ in results.siblings}, "has a result")
    return gap._replace(reason=gap.reason + others, doubts=tuple(doubts))
