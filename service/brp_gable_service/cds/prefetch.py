"""What a service asks the record system for, and the record that comes back."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import structlog
from starlette.concurrency import run_in_threadpool

from brp_gable.fhir.assessment import verdict_on
from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.record.gathering import Gathered, Record
from brp_gable.fhir.record.resources import Entry, Patient, kind_of
from brp_gable.fhir.record.searches import CONDITIONS, PATIENT, Search
from brp_gable.fhir.record.times import When
from brp_gable.fhir.sources import population
from brp_gable.fhir.sources.conditions import diagnosed
from brp_gable_schemas.cds import HookRequest
from brp_gable_service.cds.fetching import Fetcher, NotFetched
from brp_gable_service.http.problems import Problem


class Chart(NamedTuple):
    """`absent` are the searches that were not sent or have failed, and `paged` those cut short."""

    record: Record
    absent: list[Search]
    paged: list[Search]


def unfetched(searches: Sequence[Search], why: object) -> Problem:
    detail = (
        f"The prefetch lacks the whole result of: {', '.join(each.key for each in searches)}. Send "
        "each key that GET /cds-services lists, as null if there is no such data. "
        f"It could not be fetched: {why}."
    )
    return Problem(412, "prefetch_missing", detail)


def chart_from(mapped: MappedModel, asked: HookRequest, prefetch: Mapping[str, Any]) -> Chart:
    gathered, absent, paged = Gathered(mapped.wanted), [], []
    for search in mapped.searches:
        result = prefetch.get(search.key, {})
        if result is None:
            continue
        usable = kind_of(result) in ("Bundle", search.kind)
        if usable:
            gathered.add(result, search.origin)
        if not usable or search.origin in gathered.failed:
            absent.append(search)
        elif search.origin in gathered.paged and search is not PATIENT:
            paged.append(search)

    patient_id = asked.context.patient_id.removeprefix("Patient/")
    fetched = [entry for entry in gathered.patients if entry.place.split(".")[1] == PATIENT.key]
    if any(entry.resource.get("id") != patient_id for entry in fetched):
        detail = "prefetch.patient must be the Patient whose id is context.patientId."
        raise Problem(422, "wrong_patient", detail)
    unknown: Patient = {"id": patient_id}
    patient = fetched[0] if fetched else Entry(unknown, "Patient", None, PATIENT.origin)
    return Chart(Record(gathered, patient, asked.fhir_server or ""), absent, paged)


async def completed(
    chart: Chart, mapped: MappedModel, asked: HookRequest, fetcher: Fetcher, now: When
) -> Record:
    """The record, with all that its prefetch lacks and the answer depends on."""
    prefetch = dict(asked.prefetch or {})
    while searches := await run_in_threadpool(_next_needed, chart, mapped, now):
        begun = {each.key: prefetch[each.key] for each in searches if each in chart.paged}
        try:
            prefetch |= await fetcher.finish(searches, begun)
        except NotFetched as why:
            structlog.get_logger().warning("cds_fetch_failed", reason=why.args[0])
            raise unfetched(searches, why) from None
        chart = await run_in_threadpool(chart_from, mapped, asked, prefetch)
        if short := [each for each in searches if each in (*chart.absent, *chart.paged)]:
            raise unfetched(short, "the FHIR server reported an error, or more than it sent")
    return chart.record


def _next_needed(chart: Chart, mapped: MappedModel, now: When) -> list[Search]:
    """No result is fetched of a patient whom the model is not for."""
    lacking = [*chart.absent, *chart.paged]
    if CONDITIONS in chart.paged:
        queries = filter(None, (mapped.indication, *mapped.diagnosed.values()))
        found = (diagnosed(chart.record, query, now) for query in queries)
        if all(each.is_certain for each in found):
            lacking.remove(CONDITIONS)
    if first := [each for each in lacking if each is PATIENT or each is CONDITIONS]:
        return first
    objection = verdict_on(mapped, chart.record, now).objection
    return [] if objection in population.EXCLUDING else lacking
