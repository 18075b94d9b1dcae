"""An assessment as a card."""

import re
import uuid
import zlib
from collections.abc import Iterable, Sequence
from functools import lru_cache

from brp_gable.fhir import wording
from brp_gable.fhir.assessment import Assessment
from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.wording import markdown, one_line
from brp_gable_schemas.base import Notice
from brp_gable_schemas.cds import Card, CardSource, Indicator, Topic

LONGEST_SUMMARY = 139
MOST_REASONS = 3
TOPIC_SYSTEM = "urn:brp-gable:service"
# For the lines that recur from card to card, which hold no result.
_recurring = lru_cache(4096)(markdown)


def topic_of(alias: str) -> Topic:
    """Epic remembers an override by its code, which may have only letters and digits."""
    letters = re.sub("[^A-Za-z0-9]", "", alias)[:80]
    return Topic(system=TOPIC_SYSTEM, code=f"{letters}{zlib.crc32(alias.encode()):08x}")


def mark_of(model_id: str) -> str:
    """How the uuid of each of a model's cards begins. Feedback names nothing but the card."""
    return f"{zlib.crc32(model_id.encode()):08x}"


def prediction_card(assessment: Assessment, alias: str) -> Card:
    mapped, phrases = assessment.mapped, wording.predictions(assessment)
    values, notes = _values(assessment), assessment.notes
    # A record system may show the summary alone, so that must not sound surer than the detail.
    if any(found.filled for found in assessment.values.values()):
        caveat = " (a value was assumed)"
    else:
        caveat = " (see the cautions)" if notes else ""
    reasons = wording.reasons(assessment, values, MOST_REASONS)
    leading = "Its largest terms" if mapped.text.adds_to else "What moved it most"
    sections = [
        f"{_recurring(mapped.outcome)}: {'; '.join(_beside(each, mapped) for each in phrases)}",
        _listed(f"{leading}, measured from {mapped.average_name}", reasons),
        _listed("Cautions", (_recurring(note.message) for note in notes)),
        _listed("Rules met", map(_recurring, wording.rules_met(assessment))),
        _listed("Values used", values.values()),
        mapped.model.scorer.range_note or "",
        mapped.cohort.note if any(each.cohort for each in phrases) else "",
    ]
    verdict = phrases[0].own + _against(phrases[0].cohort)
    if total := wording.total(assessment):
        verdict = f"{total}, {verdict}" if assessment.predicted else total
        sections[0] += f". The score's total is **{total}**."
    return _card(
        mapped, alias, _cut(one_line(verdict), 80) + caveat, _urgency(assessment), sections
    )


def _against(observed: str | None) -> str:
    return f", against {observed} in the model's cohort" if observed else ""


def _beside(phrases: wording.Phrases, mapped: MappedModel) -> str:
    # Only a continuous outcome's unit is a user's text.
    shown = str if mapped.model.scorer.link.is_risk else markdown
    text = f"**{shown(phrases.own)}**" + _against(phrases.cohort and shown(phrases.cohort))
    if phrases.range:
        text += f" (the patient's range is {shown(phrases.range)})"
    if phrases.competing:
        text += f" (the risk that a competing event comes first is {phrases.competing})"
    return text


def no_prediction_card(assessment: Assessment, problems: Sequence[Notice], alias: str) -> Card:
    """It is a warning when a result exists but is unusable, as that may be an extreme one."""
    lacking = assessment.lacking
    only_absent = all(no_value.is_absence for no_value in lacking.values())
    state = "missing" if only_absent else "missing or unusable"
    why = f"{state}: {', '.join(lacking)}" if lacking else "the record is incomplete"
    cautions = (caution for caution in assessment.cautions if caution.feature not in lacking)
    sections = [
        _listed("No prediction can be made", (_recurring(each.message) for each in problems)),
        _listed("Cautions", (_recurring(caution.message) for caution in cautions)),
        _listed("Values used", _values(assessment).values()),
    ]
    verdict = _cut(one_line(f"no prediction, {why}"), 90)
    return _card(assessment.mapped, alias, verdict, "info" if only_absent else "warning", sections)


def _values(assessment: Assessment) -> dict[str, str]:
    return {name: markdown(text) for name, text in wording.values_used(assessment).items()}


def _card(
    mapped: MappedModel, alias: str, verdict: str, indicator: Indicator, sections: list[str]
) -> Card:
    title = _cut(one_line(mapped.title), LONGEST_SUMMARY - _length(verdict) - 2)
    return Card(
        uuid=mark_of(mapped.id) + str(uuid.uuid4())[8:],
        summary=f"{title}: {verdict}",
        indicator=indicator,
        source=_source(mapped.title, alias),
        detail="\n\n".join(filter(None, [*sections, wording.provenance(mapped)])),
    )


@lru_cache(256)
def _source(title: str, alias: str) -> CardSource:
    return CardSource(label=f"brp-gable: {_cut(one_line(title), 100)}", topic=topic_of(alias))


def _urgency(assessment: Assessment) -> Indicator:
    if (thresholds := assessment.mapped.mapping.thresholds) is None:
        return "info"
    if not assessment.predicted:
        return "warning"  # A total that its paper has no risk for may be the highest.
    value = assessment.predicted[0]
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
