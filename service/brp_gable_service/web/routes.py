from collections.abc import Callable, Coroutine
from functools import cache
from importlib.resources import files
from pathlib import PurePosixPath
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from jinja2 import Environment, PackageLoader
from starlette.concurrency import run_in_threadpool

from brp_gable.report.contents import Contents
from brp_gable.report.rendering import environment, stylesheet
from brp_gable_schemas.access import Scope
from brp_gable_schemas.codes import TRUST_CODES
from brp_gable_service.http.dependencies import AppSettings, Engine
from brp_gable_service.http.limits import check_horizons
from brp_gable_service.http.problems import Problem
from brp_gable_service.interpretation import stored
from brp_gable_service.interpretation.routes import guarded
from brp_gable_service.models import queries
from brp_gable_service.models.dependencies import ModelId, Models, ReadyModel
from brp_gable_service.telemetry.context import current_call
from brp_gable_service.web.calculator import calculator_data

# No form is ever submitted by the browser itself, so none can put a value into a URL.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
)
MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
MODELS_A_PAGE = 50


@cache
def _templates() -> Environment:
    return environment(PackageLoader("brp_gable_service.web"))


def _page(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    call = current_call()
    scopes = list(Scope)[: list(Scope).index(call.scope) + 1] if call.scope else []
    user = call.actor.partition("key:")[2]
    values |= {"scopes": scopes, "user": user, "root": request.app.state.settings.root_path}
    html = _templates().get_template(template).render(values)
    return HTMLResponse(html, status, guarded(POLICY))


class PageRoute(APIRoute):
    """Shows a problem as a page to a browser that asked for one."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        answer = super().get_route_handler()

        async def answer_or_explain(request: Request) -> Response:
            try:
                return await answer(request)
            except Problem as problem:
                if "text/html" not in request.headers.get("accept", ""):
                    raise
                return _page(request, "problem.html", problem.status_code, problem=problem)

        return answer_or_explain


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


@router.get("/sign-in")
def sign_in(request: Request) -> Response:
    return _page(request, "sign_in.html")


@router.get("/")
def model_list(
    request: Request, engine: Engine, page: Annotated[int, Query(ge=1, le=10**6)] = 1
) -> Response:
    with engine.connect() as connection:
        models = queries.page(connection, MODELS_A_PAGE, (page - 1) * MODELS_A_PAGE)
    return _page(request, "models.html", models=models, page=page, trust_codes=TRUST_CODES)


@router.get("/ui/new")
def new_model(request: Request, settings: AppSettings) -> Response:
    return _page(request, "new.html", most_bytes=settings.max_upload_bytes)


@router.get("/ui/models/{id}")
async def overview(request: Request, id: ModelId, engine: Engine, models: Models) -> Response:
    resource = await run_in_threadpool(queries.fetch_resource, engine, id)
    if resource.status != "ready":
        return _page(request, "fitting.html", resource=resource)
    model = (await models.get(resource.id)).model
    root = request.app.state.settings.root_path

    def render() -> Response:
        return _page(
            request,
            "overview.html",
            resource=resource,
            contents=stored.load(engine, resource.id).contents(model),
            image=lambda drawing: f"{root}/models/{resource.id}/figures/{drawing.name}",
        )

    return await run_in_threadpool(render)


@router.get("/ui/models/{id}/calculator")
def calculator(request: Request, served: ReadyModel, engine: Engine) -> Response:
    contents = Contents(served.model)
    resource, data = queries.fetch_resource(engine, served.id), calculator_data(served.id, contents)
    return _page(request, "calculator.html", resource=resource, contents=contents, data=data)


@router.get("/ui/models/{id}/average")
async def average(
    served: ReadyModel,
    settings: AppSettings,
    horizons: Annotated[list[float] | None, Query()] = None,
) -> dict[str, Any]:
    """The average patient's prediction, in the form of one from /predict."""
    check_horizons(len(horizons or ()), settings)
    return served.model.scorer.average(horizons)


@router.get("/ui/models/{id}/mapping")
def mapping(request: Request, served: ReadyModel, engine: Engine) -> Response:
    resource = queries.fetch_resource(engine, served.id)
    return _page(request, "mapping.html", resource=resource, contents=Contents(served.model))
