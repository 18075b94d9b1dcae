"""Seeing a model. The functions that take a `Model` run in the task pool."""

from contextlib import suppress
from typing import Annotated, Any
from urllib.parse import quote

import sqlalchemy as sa
from fastapi import APIRouter, Path, Request, Response
from fastapi.responses import HTMLResponse
from starlette.concurrency import run_in_threadpool

from brp_gable import Model
from brp_gable.report.contents import Contents
from brp_gable.report.plots import drawings
from brp_gable.report.rendering import report_of, security_policy
from brp_gable_schemas.card import ModelCard
from brp_gable_schemas.interpretation import Interpretation, InterpretOptions
from brp_gable_schemas.tables import TableSummary
from brp_gable_schemas.validation import EvaluateOptions, Validation
from brp_gable_service.db.connection import read
from brp_gable_service.db.tables import models
from brp_gable_service.http.dependencies import Engine
from brp_gable_service.http.problems import Problem
from brp_gable_service.http.task_pool import Tasks
from brp_gable_service.http.upload import Upload, describe, receive
from brp_gable_service.models import queries
from brp_gable_service.models.cache import ModelId, ReadyModel, comparator

SVG = "image/svg+xml"
# Matplotlib styles each shape in place. A plot opened on its own can still run nothing.
FIGURE_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; sandbox"
FigureName = Annotated[
    str,
    Path(
        description="importance, competing-importance, support-effect, activation, overlap, "
        "penalty, ale-N, subgroups, calibration and net-benefit, which for survival take -N too, "
        "by-predictors, subgroup-benefit-N, sites-N and periods-N. N counts from 1.",
        examples=["importance"],
    ),
]


router = APIRouter(tags=["Interpretation"])
MOST_PLOT_BYTES = 16 * 2**20


def guarded(policy: str) -> dict[str, str]:
    """The headers of anything that a browser shows."""
    return {
        "Content-Security-Policy": f"{policy}; frame-ancestors 'none'",
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "same-origin",
        "Cache-Control": "no-store",
    }


@router.get("/models/{id}/interpretation", response_model=Interpretation)
def interpretation(id: ModelId, engine: Engine) -> Any:
    """Local effects, overlap, activation patterns and subgroups on the training data."""
    found = read(engine, queries.result, id, "interpretation")
    if found is None:
        raise Problem(
            404,
            "no_interpretation",
            "No interpretation is stored, because the model was imported without its table. "
            "POST /models/{id}/interpret gives one for a table.",
        )
    return found


@router.post(
    "/models/{id}/interpret",
    response_model=Interpretation,
    openapi_extra=describe(InterpretOptions),
)
async def interpret(request: Request, served: ReadyModel, in_pool: Tasks) -> Response:
    """The same on the table sent, which must hold the outcome too. Nothing is stored."""
    upload = await receive(request, InterpretOptions)
    answer = await in_pool(interpret_table, served.model, upload)
    return Response(answer, media_type="application/json")


@router.get("/models/{id}/report", response_class=HTMLResponse)
async def report(served: ReadyModel, engine: Engine, in_pool: Tasks) -> Response:
    """One self-contained HTML file, made to be printed."""
    parts = await run_in_threadpool(read, engine, load_parts, served.id)
    page = await in_pool(write_report, served.model, parts, served.id)
    name = f"{Contents(served.model, name=parts['name']).file_name}-{served.id[:8]}-report.html"
    names = f"filename=\"report-{served.id}.html\"; filename*=UTF-8''{quote(name)}"
    saved_as = {"Content-Disposition": f"inline; {names}"}
    return HTMLResponse(page, headers=guarded(security_policy()) | saved_as)


@router.post(
    "/models/{id}/report", response_class=HTMLResponse, openapi_extra=describe(EvaluateOptions)
)
async def report_on_table(request: Request, served: ReadyModel, in_pool: Tasks) -> Response:
    """The report with the figures of the table sent, as `evaluate` has them. Nothing is stored."""
    upload = await receive(request, EvaluateOptions)
    other = await comparator(upload.options, request.app.state.models)
    card = await run_in_threadpool(read, request.app.state.engine, queries.ready_card, served.id)
    page = await in_pool(write_table_report, served.model, upload, other, card)
    return HTMLResponse(page, headers=guarded(security_policy()))


@router.get(
    "/models/{id}/figures/{name}", response_class=Response, responses={200: {"content": {SVG: {}}}}
)
async def figure(
    request: Request, served: ReadyModel, name: FigureName, engine: Engine, in_pool: Tasks
) -> Response:
    """One plot of the web page and the report."""
    drawn = request.app.state.plots  # A model never changes, so a plot goes only for want of room.
    svg = drawn.get((served.id, name))
    if svg is None:
        parts = await run_in_threadpool(read, engine, load_parts, served.id)
        svg = await in_pool(draw_plot, served.model, parts, name)
        if svg is None:
            raise Problem(404, "figure_not_found", "The model has no plot of this name.")
        with suppress(ValueError):  # It is larger than the whole cache.
            drawn[served.id, name] = svg
    return Response(svg, media_type=SVG, headers=guarded(FIGURE_POLICY))


def interpret_table(model: Model, upload: Upload[InterpretOptions]) -> str:
    from brp_gable.workflows.reanalysis import Reanalysis

    return Reanalysis(model, *upload).interpretation().model_dump_json()


def write_table_report(
    model: Model, upload: Upload[EvaluateOptions], other: Model | None, card: ModelCard
) -> bytes:
    from brp_gable.workflows.reanalysis import Reanalysis

    table = Reanalysis(model, *upload, other=other)
    return report_of(table.report_contents("the table sent", card)).encode()


def draw_plot(model: Model, parts: dict[str, Any], name: str) -> bytes | None:
    """As SVG; None if the model has no such plot."""
    from brp_gable.report.svg import as_svg

    drawing = drawings(contents_of(model, parts)).get(name)
    return as_svg(drawing) if drawing else None


def write_report(model: Model, parts: dict[str, Any], model_id: str) -> bytes:
    return report_of(contents_of(model, parts), model_id).encode()


def load_parts(connection: sa.Connection, model_id: str) -> dict[str, Any]:
    """What a fit stored, as plain JSON values, which cost the API's process least to pass on."""
    row = queries.find(
        connection, model_id, *models.c["interpretation", "validation", "data", "name"]
    )
    return row._asdict() | {"card": queries.load_card(connection, model_id).written}


def contents_of(model: Model, parts: dict[str, Any]) -> Contents:
    return Contents(
        model,
        parts["interpretation"] and Interpretation.model_validate(parts["interpretation"]),
        parts["validation"] and Validation.model_validate(parts["validation"]),
        parts["data"] and TableSummary.model_validate(parts["data"]),
        card=ModelCard.model_validate(parts["card"]),
        name=parts["name"],
    )
