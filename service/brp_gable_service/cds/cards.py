"""An assessment as a card."""

import uuid
from collections.abc import Iterable, Sequence
from functools import lru_cache

from brp_gable.fhir import wording
from brp_gable.fhir.assessment import Assessment
from brp_gable.fhir.wording import markdown, one_line
from brp_gable_schemas.base import Notice
from brp_gable_schemas.cds import Card, CardSource, Indicator

LONGEST_SUMMARY = 139
# For the lines that recur from card to card, which hold no result.
_recurring = lru_cache(4096)(markdown)


def prediction_card(assessment: Assessment) -> Card:
    mapped, phrases = assessment.mapped, wording.predictions(assessment)
    # A record system may show the summary alone, so that must not sound surer than the detail.
    if any(found.filled for found in assessment.values.values()):
        caveat = " (a value was assumed)"
    else:
        caveat = " (see the cautions)" if assessment.notes else ""
    sections = [
        f"{_recurring(mapped.outcome)}: {', '.join(f'**{markdown(each)}**' for each in phrases)}",
        _listed("Cautions", (_recurring(notice.message) for notice in assessment.notes)),
        _listed("Rules met", map(_recurring, wording.rules_met(assessment) or ["None"])),
    ]
    return _card(assessment, phrases[0] + caveat, _urgency(assessment), sections)


def no_prediction_card(assessment: Assessment, problems: Sequence[Notice]) -> Card:
    """It is a warning when a result exists but is unusable, as that may be an extreme one."""
    gaps = assessment.gaps
    only_absent = all(gap.is_absence for gap in gaps.values())
    state = "missing" if only_absent else "missing or unusable"
    why = f"{state}: {', '.join(gaps)}" if gaps else "the record is incomplete"
    reasons = (_recurring(problem.message) for problem in problems)
    sections = [_listed("No prediction can be made", reasons)]
    return _card(
        assessment, f"no prediction, {why}", "info" if only_absent else "warning", sections
    )


def _card(assessment: Assessment, verdict: str, indicator: Indicator, sections: list[str]) -> Card:
    mapped = assessment.mapped
    verdict = _cut(one_line(verdict), 90)
    title = _cut(one_line(mapped.title), LONGEST_SUMMARY - _length(verdict) - 2)
    sections += [
        _listed("Values used", map(markdown, wording.values_used(assessment))),
        wording.provenance(mapped),
    ]
    return Card(
        uuid=str(uuid.uuid4()),
        summary=f"{title}: {verdict}",
        indicator=indicator,
        source=CardSource(label=f"brp-gable: {title}"),
        detail="\n\n".join(filter(None, sections)),
    )


def _urgency(assessment: Assessment) -> Indicator:
    thresholds, value = assessment.mapped.mapping.thresholds, wording.predicted(assessment)[0]
    if thresholds is None:
        return "info"
    if thresholds.critical is not None and value >= thresholds.critical:
        return "critical"
    return "warning" if thresholds.warning is not None and value >= thresholds.warning else "info"


def _listed(heading: str, escaped: Iterable[str]) -> str:
    items = "\n- ".join(escaped)
    return items and f"**{heading}**\n\n- {items}"


def _length(text: str) -> int:
    """As Java and JavaScript count, to which an emoji is two characters."""
    return len(text.encode("utf-16-le")) // 2


def _cut(text: str, longest: int) -> str:
    if _length(text) <= longest:
        return text
    return text.encode("utf-16-le")[: 2 * (longest - 1)].decode("utf-16-le", "ignore") + "…"
