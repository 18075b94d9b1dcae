"""From a call of a hook to its cards."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from starlette.concurrency import run_in_threadpool

from brp_gable.errors import FieldError
from brp_gable.fhir.assessment import assess, verdict_on
from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.reach import could_reach
from brp_gable.fhir.record.gathering import Record
from brp_gable.fhir.record.searches import CONDITIONS
from brp_gable.fhir.record.times import When, read_as_of
from brp_gable.fhir.sources import population
from brp_gable_schemas.base import Notice
from brp_gable_schemas.cds import Card, HookRequest
from brp_gable_service.cds import prefetch
from brp_gable_service.cds.cards import no_prediction_card, prediction_card
from brp_gable_service.cds.fetching import FhirServers, NotFetched
from brp_gable_service.fhir.calls import entry_of
from brp_gable_service.http.json_body import by_size, parsed
from brp_gable_service.monitoring.recorder import Entry


class Answer(NamedTuple):
    """There may be a prediction without a card, and doubts without either."""

    card: Card | None
    predictions: list[dict[str, Any]]
    doubts: Sequence[Notice]
    entry: Entry  # For the alias's log.
    pages_fetched: int = 0


async def answer(
    mapped: MappedModel, alias: str, body: bytes, servers: FhirServers, issuer: str | None
) -> Answer:
    now = read_as_of(None)
    asked, chart = await by_size(body, lambda: _read(mapped, body))
    if chart.absent or chart.paged:
        try:
            fetcher = servers.fetcher(issuer, asked)
        except NotFetched as why:
            if chart.absent:
                raise prefetch.unfetched(chart.absent, why) from None
            if verdict_on(mapped, chart.record, now).objection is population.PAGED:
                raise prefetch.unfetched([CONDITIONS], why) from None
        else:
            record = await prefetch.completed(chart, mapped, asked, fetcher, now)
            given = await run_in_threadpool(_answer_for, mapped, alias, record, now)
            return given._replace(pages_fetched=fetcher.pages)
    return await by_size(body, lambda: _answer_for(mapped, alias, chart.record, now))


def _read(mapped: MappedModel, body: bytes) -> tuple[HookRequest, prefetch.Chart]:
    asked = parsed(HookRequest, body)
    if asked.hook not in mapped.hooks:
        served = f"this service's mapping names only {' and '.join(mapped.hooks)} in hooks"
        raise FieldError.of("invalid_request", [("hook", served)])
    return asked, prefetch.chart_from(mapped, asked, asked.prefetch or {})


def _answer_for(mapped: MappedModel, alias: str, record: Record, now: When) -> Answer:
    patient_id = record.patient.resource["id"]  # That of context.patientId.
    objection, doubts = verdict_on(mapped, record, now)
    if objection and objection in population.EXCLUDING:
        return Answer(None, [], doubts, Entry(patient_id, refusal=objection.code))
    assessment = assess(mapped, record, now)
    assessment.doubts[:0] = doubts
    if problems := [*assessment.problems, *filter(None, [objection])]:
        entry = entry_of(assessment, patient_id, objection.code if objection else None)
        why = no_prediction_card(assessment, problems, alias)
        return Answer(why, [], assessment.shortcomings, entry)
    lowest = mapped.mapping.thresholds.info if mapped.mapping.thresholds else None
    is_shown = lowest is None or could_reach(assessment, lowest)
    card = prediction_card(assessment, alias) if is_shown else None
    return Answer(card, assessment.answers, assessment.doubts, entry_of(assessment, patient_id))
