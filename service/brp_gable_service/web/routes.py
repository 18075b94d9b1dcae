"""The pages of the models, and those of a monitored alias."""

from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import PurePosixPath
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from brp_gable import Model
from brp_gable.features.definitions import converted
from brp_gable.features.feature_units import unit_change
from brp_gable.report.contents import Contents
from brp_gable.report.rendering import stylesheet
from brp_gable_schemas.base import Schema
from brp_gable_schemas.codes import TRUST_CODES
from brp_gable_schemas.monitoring import MonitoredPerformance
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.published import ScoreTrial
from brp_gable_service.aliases import queries as aliases
from brp_gable_service.db.connection import read
from brp_gable_service.fhir.queries import is_in_force, load_cohort
from brp_gable_service.fhir.queries import load as load_mapping
from brp_gable_service.http.dependencies import AppSettings, Engine
from brp_gable_service.http.json_body import JsonBody, parsed
from brp_gable_service.http.problems import Problem
from brp_gable_service.http.task_pool import Tasks
from brp_gable_service.http.versions import etag_of
from brp_gable_service.interpretation import contents_of, guarded, load_parts
from brp_gable_service.models import queries
from brp_gable_service.models.cache import ModelId, Models, ReadyModel, ServedModel
from brp_gable_service.monitoring import queries as monitors
from brp_gable_service.monitoring.routes import Name, described, performance
from brp_gable_service.options import check_horizons
from brp_gable_service.validation import evaluate
from brp_gable_service.web.pages import (
    POLICY,
    PageRoute,
    calculator_data,
    render_page,
    write_evaluation,
    write_validation,
)

MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
MODELS_A_PAGE = 50
MOST_OFFERED_MODELS = 500
PLAIN_TABS = ("performance", "behaviour", "patients", "recalibrate", "mapping", "report")

router = APIRouter(include_in_schema=False, route_class=PageRoute)


@cache
def _static_files() -> dict[str, bytes]:
    folder = files("brp_gable_service.web").joinpath("static")
    found = {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}
    return found | {"report.css": stylesheet().encode()}


@router.get("/static/{file:path}")
async def static(file: str) -> Response:
    content, media_type = _static_files().get(file), MEDIA_TYPES.get(PurePosixPath(file).suffix)
    if content is None or media_type is None:
        raise Problem(404, "not_found", "There is no such file.")
    return Response(content, media_type=media_type, headers=guarded(POLICY))


@router.get("/")
def model_list(
    request: Request,
    engine: Engine,
    page: Annotated[int, Query(ge=1, le=10**6)] = 1,
    search: Annotated[str, Query(max_length=200)] = "",
) -> Response:
    models = read(engine, queries.page, MODELS_A_PAGE, (page - 1) * MODELS_A_PAGE, search=search)
    values = {"models": models, "page": page, "search": search, "trust_codes": TRUST_CODES}
    return render_page(request, "models.html", 200, **values)


@router.get("/ui/new")
def new_model(request: Request) -> Response:
    return render_page(request, "new.html", earlier=None)


@router.get("/ui/models/{id}/again")
def fit_again(request: Request, id: ModelId, engine: Engine) -> Response:
    resource = read(engine, queries.resource, id)
    if not (resource.outcome and "method" in (resource.options or ())):
        raise Problem(404, "not_found", "This model was not fitted here, so it has no options.")
    options = FitOptions.model_validate(resource.options)
    chosen = options.model_dump(mode="json", exclude_defaults=True) | {"method": options.method}
    data = {"options": chosen | {"name": resource.name or ""}, "outcomeType": resource.outcome.type}
    return render_page(request, "new.html", earlier=resource, data=data)


@router.get("/ui/define")
def score_form(request: Request) -> Response:
    return render_page(request, "define.html")


@router.post("/ui/define")
def try_score(body: JsonBody) -> dict[str, Any]:
    """Checks a score, and gives a patient's prediction as /predict would. Nothing is stored."""
    trial = parsed(ScoreTrial, body)
    model = Model.define(trial.score)
    remarks = [each for each in model.document.warnings if each.code not in TRUST_CODES]
    [prediction] = model.explain([trial.patient]) if trial.patient else [None]
    return {"prediction": prediction, "warnings": remarks}


@router.get("/ui/models/{id}")
async def overview(request: Request, id: ModelId, engine: Engine, models: Models) -> Response:
    resource = await run_in_threadpool(read, engine, queries.resource, id)
    if resource.status != "ready":
        return render_page(request, "fitting.html", resource=resource)
    served = await models.get(resource.id)
    return await run_in_threadpool(_tab, request, "overview", served, engine)


def _tab(
    request: Request, tab: str, served: ServedModel, engine: Engine, **values: Any
) -> Response:
    figures = f"{request.app.state.settings.root_path}/models/{served.id}/figures"
    resource = read(engine, queries.resource, served.id)
    contents = contents_of(served.model, read(engine, load_parts, served.id))
    return render_page(
        request,
        f"tabs/{tab}.html",
        tab=tab,
        reference=request.path_params["id"],  # An alias stays in the address.
        parent_id=_parent_id(engine, served),
        resource=resource,
        etag=etag_of(resource),
        contents=contents,
        file_name=f"{contents.file_name}-{served.id[:8]}",
        image=lambda drawing: f"{figures}/{drawing.name}",
        **values,
    )


def _parent_id(engine: Engine, served: ServedModel) -> str | None:
    """Of the model that this one recalibrates, if this service has it."""
    update = served.model.document.recalibration
    if update and update.parent.id:
        with suppress(Problem), engine.connect() as connection:
            if queries.ready_id(connection, update.parent.id) == update.parent.id:  # No alias.
                return update.parent.id
    return None


@router.get("/ui/models/{id}/calculator")
def calculator(request: Request, served: ReadyModel, engine: Engine) -> Response:
    cohort = read(engine, load_cohort, served)
    data = calculator_data(served.id, Contents(served.model), cohort)
    return _tab(request, "calculator", served, engine, data=data)


@router.get("/ui/models/{id}/average")
async def average(
    served: ReadyModel,
    settings: AppSettings,
    horizons: Annotated[list[float] | None, Query()] = None,
    entry: float | None = None,
) -> dict[str, Any]:
    """The average patient's prediction, in the form of one from /predict."""
    check_horizons(horizons, settings)
    return served.model.scorer.since(entry).average(horizons)


class Quantity(Schema):
    feature: str
    value: float
    unit: str = Field(max_length=64)


@router.post("/ui/models/{id}/convert")
def convert(served: ReadyModel, body: JsonBody) -> float | None:
    """A value that was typed with a unit, in its feature's. Null if that would take a guess."""
    typed = parsed(Quantity, body)
    feature = next((each for each in served.model.features if each.name == typed.feature), None)
    change = feature and unit_change(feature, typed.unit)
    return converted(typed.value, change) if change else None


@router.get("/ui/models/{id}/card")
def card(request: Request, served: ReadyModel, engine: Engine) -> Response:
    stored = read(engine, queries.ready_card, served.id)
    return _tab(request, "card", served, engine, stored=stored, card_etag=etag_of(stored))


@router.get("/ui/models/{id}/release")
def release(request: Request, served: ReadyModel, engine: Engine) -> Response:
    with engine.connect() as connection:
        own = [each for each in aliases.listed(connection) if each.model_id == served.id]
        released = [(each.name, etag_of(each), aliases.previous(connection, each)) for each in own]
    return _tab(request, "release", served, engine, released=released)


@router.get("/ui/models/{id}/release/{name}")
def move_preview(served: ReadyModel, name: Name, engine: Engine) -> dict[str, Any] | None:
    """What would change if the alias were moved to this model. Null if it is a new one."""
    with engine.connect() as connection:
        if (alias := aliases.find(connection, name)) is None:
            return None
        differences = aliases.differences(connection, alias.model_id, served.id)
        present = queries.resource(connection, alias.model_id)
    return {
        "etag": etag_of(alias),
        "id": present.id,
        "name": present.name,
        "differences": differences,
    }


@router.get("/ui/models/{id}/score")
def score(request: Request, served: ReadyModel, engine: Engine) -> Response:
    return _tab(request, "score", served, engine)


@router.get("/ui/models/{id}/evaluate")
def evaluation_form(request: Request, served: ReadyModel, engine: Engine) -> Response:
    ready = read(engine, queries.page, MOST_OFFERED_MODELS, status="ready").items
    kind = served.model.document.outcome.type
    alike = [each for each in ready if each.outcome and each.outcome.type == kind]
    others = [each for each in alike if each.id != served.id]
    return _tab(request, "evaluate", served, engine, others=others)


@router.post("/ui/models/{id}/evaluate")
async def evaluation(
    served: ReadyModel, answer: Annotated[Response, Depends(evaluate)], in_pool: Tasks
) -> Response:
    """The answer of POST /models/{id}/evaluate, written for a reader."""
    html = await in_pool(write_evaluation, served.model, bytes(answer.body))
    return HTMLResponse(html, headers=guarded(POLICY))


@router.get("/ui/models/{id}/{tab}")
def plain_tab(request: Request, served: ReadyModel, tab: str, engine: Engine) -> Response:
    if tab not in PLAIN_TABS:
        raise Problem(404, "not_found", "A model has no such page.")
    return _tab(request, tab, served, engine)


@router.get("/ui/aliases/{name}/monitoring")
def monitoring(request: Request, name: Name, engine: Engine, settings: AppSettings) -> Response:
    with engine.connect() as connection:
        model_id = monitors.target(connection, name)
        resource, model = queries.resource(connection, model_id), queries.load(connection, model_id)
        monitor, mapping = monitors.find(connection, name), load_mapping(connection, model_id)
    return render_page(
        request,
        "monitoring.html",
        alias=name,
        resource=resource,
        contents=Contents(model),
        monitoring=monitor and described(monitor, engine, settings),
        etag=etag_of(monitors.version_of(monitor)),
        has_cards=is_in_force(mapping),
        keep_days=monitors.KEEP_DAYS,
    )


@router.get("/ui/aliases/{name}/performance")
async def performance_part(
    answer: Annotated[Response, Depends(performance)],
    models: Models,
    engine: Engine,
    in_pool: Tasks,
) -> Response:
    """The answer of GET /aliases/{name}/performance, written for a reader."""
    found = MonitoredPerformance.model_validate_json(bytes(answer.body))
    served = await models.get(found.model_id)
    names = await run_in_threadpool(read, engine, queries.names, [m.model_id for m in found.models])
    periods = [(part.period, part) for part in found.periods]
    values = {"found": found, "periods": periods, "names": names}
    html = await in_pool(write_validation, "monitored.html", served.model, found, **values)
    return HTMLResponse(html, headers=guarded(POLICY))
