"""Discovery, feedback, and the way from a call of a hook to its cards."""

import re
from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Annotated, NamedTuple

import sqlalchemy as sa
from fastapi import APIRouter, Path, Request, Response
from fastapi.responses import PlainTextResponse
from pydantic import JsonValue
from pydantic_core import to_json
from starlette.concurrency import run_in_threadpool
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from brp_gable.errors import DataError, FieldError
from brp_gable.fhir import population
from brp_gable.fhir.answers import error_outcome
from brp_gable.fhir.assessment import Assessment, assess, may_meet_threshold
from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.record.gathering import Record
from brp_gable.fhir.record.times import When, read_as_of
from brp_gable.fhir.wording import one_line
from brp_gable_schemas.base import Notice
from brp_gable_schemas.cds import Card, Cards, Discovery, FeedbackRequest, HookRequest
from brp_gable_service.audit.trail import record
from brp_gable_service.cds.cards import mark_of, no_prediction_card, prediction_card
from brp_gable_service.cds.fetching import Fetcher, FhirServers, NotFetched
from brp_gable_service.cds.prefetch import Chart, services_of, sheet
from brp_gable_service.cds.record_systems import TOKEN
from brp_gable_service.db.connection import fetch, read, transaction
from brp_gable_service.db.tables import aliases, audit, mappings
from brp_gable_service.fhir import examples
from brp_gable_service.fhir.calls import audit_call, by_turns, entry_of, log_call
from brp_gable_service.fhir.queries import MappingCache
from brp_gable_service.fhir.routes import FHIR_JSON, ReadyModel, fhir_response
from brp_gable_service.http.dependencies import Engine
from brp_gable_service.http.examples import json_body
from brp_gable_service.http.json_body import by_size, parsed, read_json_body
from brp_gable_service.http.problems import Problem
from brp_gable_service.monitoring.recorder import Entry

PREFIX = "/cds-services"
LONGEST_TENANT = 200
HOOK = f"{PREFIX}/{{alias}}"
Alias = Annotated[str, Path(description="The service's id, an alias.", examples=[examples.ALIAS])]
_ALIAS_NAMES = sa.select(aliases.c.name).order_by(aliases.c.name)

router = APIRouter(tags=["CDS Hooks"])


class Answer(NamedTuple):
    """There may be a prediction without a card, and cautions without either."""

    card: Card | None
    predicted: Assessment | None
    cautions: Sequence[Notice]
    entry: Entry  # For the alias's log.
    pages_fetched: int = 0


async def _service(request: Request, alias: str) -> MappedModel | None:
    cache: MappingCache = request.app.state.mappings
    try:
        served = await request.app.state.models.get(alias)
        # A model's id is no service: only an alias releases a model to the record system.
        return None if served.id == alias else await cache.get(served)
    except Problem as problem:
        if problem.status_code not in (404, 409):
            raise
        return None


async def _existing_service(request: Request, alias: str) -> MappedModel:
    mapped = await _service(request, alias)
    if mapped is None:
        detail = "No alias of this name has a ready, mapped model. GET /cds-services lists them."
        raise Problem(404, "service_not_found", detail)
    return mapped


@router.get(PREFIX)
async def discovery(request: Request, engine: Engine) -> Discovery:
    """A service for each alias whose model has a mapping, and each hook that this names."""
    query = _ALIAS_NAMES.where(aliases.c.model_id.in_(sa.select(mappings.c.model_id)))
    services = []
    for (alias,) in await run_in_threadpool(fetch, engine, query):
        if mapped := await _service(request, alias):
            services += services_of(mapped, alias)
    return Discovery(services=services)


@router.post(
    HOOK,
    response_model=Cards,
    openapi_extra=json_body(HookRequest, examples.example_call(date.today().isoformat())),
)
async def call_service(alias: Alias, request: Request) -> Response:
    """A card with the prediction or the reason for none; no card if the model does not apply.

    An alias that is monitored in silent mode never answers a card.
    """
    mapped = await _existing_service(request, alias)
    body = await read_json_body(request)
    servers, token = request.app.state.fhir_servers, request.scope.get(TOKEN)
    issuer, detail = token and token.issuer, _called(request, alias)
    log = await request.app.state.recorder.log_of(alias, mapped.id)
    try:
        answer = await _answer(mapped, alias, body, servers, issuer)
    except (DataError, Problem) as error:
        audit_call(request, mapped, None, (), refused=error.code, **detail)
        log_call(log, mapped, Entry(None, refusal=error.code))
        if isinstance(error, Problem) and error.status_code == 412 and _asks_for_fhir(request):
            return fhir_response(error_outcome(mapped, error.code, error.detail), 412)
        raise
    card, predicted, cautions, entry, pages = answer
    if log and log.is_silent:
        card, detail["silent"] = None, True
    if card:
        detail["card"] = card.uuid
    if pages:
        detail["pages_fetched"] = pages
    audit_call(request, mapped, predicted, cautions, **detail)
    log_call(log, mapped, entry, shown=card is not None)
    return Response(to_json({"cards": [card] if card else []}), media_type="application/json")


def _called(request: Request, alias: str) -> dict[str, JsonValue]:
    """For the audit: which service, and for which of its issuer's tenants."""
    token = request.scope.get(TOKEN)
    if token is None or token.tenant is None:
        return {"alias": alias}
    return {"alias": alias, "tenant": one_line(token.tenant)[:LONGEST_TENANT]}


def _asks_for_fhir(request: Request) -> bool:
    accepted = ",".join(request.headers.getlist("accept")).lower().replace(" ", "").split(",")
    return any(
        each.partition(";")[0] == FHIR_JSON and not re.search(r";q=0(\.0*)?(;|$)", each)
        for each in accepted
    )


@router.get("/models/{id}/fhir-mapping/sheet", response_class=PlainTextResponse)
async def get_sheet(served: ReadyModel, request: Request, engine: Engine) -> str:
    """The addresses, hooks and prefetch keys to type into a record system."""
    mapped = await request.app.state.mappings.get(served)
    query = _ALIAS_NAMES.where(aliases.c.model_id == served.id)
    names = [name for (name,) in await run_in_threadpool(fetch, engine, query)]
    base_url = request.app.state.record_systems.base_url or "CDS_BASE_URL"
    return sheet(mapped, names, base_url + PREFIX)


@router.post(
    f"{HOOK}/feedback",
    response_class=Response,
    openapi_extra=json_body(FeedbackRequest, examples.FEEDBACK),
)
async def feedback(alias: Alias, request: Request, engine: Engine) -> Response:
    """Record in the audit what the clinician did with each card. Comments are not kept."""
    models = await run_in_threadpool(read, engine, _models_served, alias)
    if not models:
        await _existing_service(request, alias)
    body = await read_json_body(request)
    asked = await by_size(body, lambda: parsed(FeedbackRequest, body))

    def store() -> None:
        with transaction(engine) as connection:
            for given in asked.feedback:
                reason = given.override_reason and given.override_reason.reason
                record(
                    connection,
                    "cds_feedback",
                    models.get(given.card.hex[:8]),
                    **_called(request, alias),
                    card=str(given.card),
                    outcome=given.outcome,
                    outcome_time=given.outcome_timestamp.isoformat(),
                    reason=reason.model_dump(exclude_none=True) if reason else None,
                )

    await run_in_threadpool(store)
    return Response()


def _models_served(connection: sa.Connection, alias: str) -> dict[str, str]:
    """By their cards' mark, all that the alias has named. It may have moved since a card."""
    query = sa.select(audit.c.model_id, audit.c.detail).where(audit.c.action == "alias_set")
    moves = connection.execute(query).all()
    return {mark_of(model): model for model, detail in moves if detail.get("alias") == alias}


class CorsForHooks:
    """No other route may be called from a page elsewhere."""

    def __init__(self, app: ASGIApp, origins: list[str]) -> None:
        self.app = app
        self.shared = CORSMiddleware(
            app, origins, allow_methods=["GET", "POST"], allow_headers=["Authorization"]
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_hook = scope.get("path", "").startswith(PREFIX)
        await (self.shared if is_hook else self.app)(scope, receive, send)


async def _answer(
    mapped: MappedModel, alias: str, body: bytes, servers: FhirServers, issuer: str | None
) -> Answer:
    now = read_as_of(None)
    chart = await by_turns(len(body), lambda: Chart(mapped, _hook_request(mapped, body), now))
    size, pages = len(body), 0
    if chart.unfinished:
        try:
            fetcher = Fetcher(servers, issuer, chart.asked)
        except NotFetched as why:
            await by_turns(size, partial(chart.require, chart.absent, why))
        else:
            await chart.complete(fetcher, size)
            size, pages = size + fetcher.bytes, fetcher.pages
    given = await by_turns(size, lambda: _answer_for(mapped, alias, chart.record, now))
    return given._replace(pages_fetched=pages) if pages else given


def _hook_request(mapped: MappedModel, body: bytes) -> HookRequest:
    asked = parsed(HookRequest, body)
    if asked.hook not in mapped.hooks:
        served = f"this service's mapping names only {' and '.join(mapped.hooks)} in hooks"
        raise FieldError.of("invalid_request", [("hook", served)])
    return asked


def _answer_for(mapped: MappedModel, alias: str, record: Record, now: When) -> Answer:
    patient_id = record.patient.resource["id"]  # That of context.patientId.
    objection, cautions = population.verdict_on(mapped, record, now)
    if objection and objection in population.EXCLUDING:
        return Answer(None, None, cautions, Entry(patient_id, refusal=objection.code))
    assessment = assess(mapped, record, now)
    assessment.cautions[:0] = cautions
    if problems := [*assessment.problems, *filter(None, [objection])]:
        entry = entry_of(assessment, patient_id, objection.code if objection else None)
        why = no_prediction_card(assessment, problems, alias)
        return Answer(why, None, assessment.shortcomings, entry)
    lowest = mapped.mapping.thresholds.info if mapped.mapping.thresholds else None
    is_shown = lowest is None or may_meet_threshold(assessment, lowest)
    card = prediction_card(assessment, alias) if is_shown else None
    return Answer(card, assessment, assessment.cautions, entry_of(assessment, patient_id))
