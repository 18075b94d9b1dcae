import asyncio
import time
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Header, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from brp_gable_schemas.api import ModelResource
from brp_gable_schemas.options import FitOptions
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import UNAVAILABLE, read, transaction
from brp_gable_service.db.tables import ACTIVE, models
from brp_gable_service.fits import lifecycle, uploads
from brp_gable_service.fits.intake import FitRequest, Intake
from brp_gable_service.http.body_limit import release_body
from brp_gable_service.http.dependencies import AppSettings, Engine
from brp_gable_service.http.examples import fit_example
from brp_gable_service.http.problems import Problem
from brp_gable_service.http.task_pool import Tasks
from brp_gable_service.http.upload import describe, receive
from brp_gable_service.http.versions import Check, Versions
from brp_gable_service.models import queries
from brp_gable_service.models.cache import ModelId, Models
from brp_gable_service.models.results import preview
from brp_gable_service.options import check_fit_options

router = APIRouter(tags=["Models"])

LONGEST_WAIT_SECONDS = 3600


@router.post(
    "/fit",
    status_code=202,
    responses={201: {"model": ModelResource, "description": "Ready within `wait`."}},
    openapi_extra=describe(FitOptions, example=fit_example()),
)
async def fit(
    request: Request,
    response: Response,
    engine: Engine,
    settings: AppSettings,
    in_pool: Tasks,
    wait: Annotated[
        float, Query(ge=0, le=LONGEST_WAIT_SECONDS, description="Seconds to wait for the model.")
    ] = 0,
    keep_refused: Annotated[
        bool, Query(description="False removes a fit that fails within `wait` from the list.")
    ] = True,
    idempotency_key: Annotated[
        str | None,
        Header(max_length=255, description="A repeated request gets the first one's model."),
    ] = None,
) -> ModelResource:
    """Queue a fit: 202 and the model resource, whose address is in `Location`.

    With `wait`, the answer is 201 as soon as the model is ready, 422 if the table cannot be fitted,
    or 202 when the wait runs out.
    """
    upload = await receive(request, FitOptions, own=("wait", "keep_refused"))
    check_fit_options(upload.options, settings)
    asked = FitRequest(upload.content, upload.options, idempotency_key, upload.history)
    intake: Intake = request.app.state.intake
    model_id = await run_in_threadpool(intake.look_ahead, asked)
    if model_id is None:
        reading = await in_pool(preview, *upload)
        resource = await run_in_threadpool(intake.accept, asked, reading)
    else:
        resource = await run_in_threadpool(read, engine, queries.resource, model_id)
    del upload, asked  # The table need not stay in memory through the wait.
    release_body(request)
    response.headers["Location"] = f"/models/{resource.id}"
    if wait:
        resource = await _await_end(request, engine, resource, wait)
        if resource.error and not keep_refused:
            await run_in_threadpool(_delete, engine, resource.id)
        _refuse_unless_usable(resource)
        response.status_code = 201 if resource.status == "ready" else 202
    return resource


async def _await_end(
    request: Request, engine: sa.Engine, resource: ModelResource, seconds: float
) -> ModelResource:
    began = time.monotonic()
    while resource.status in ACTIVE and (waited := time.monotonic() - began) < seconds:
        if request.app.state.stopping.is_set() or await request.is_disconnected():
            break
        await asyncio.sleep(min(0.05 + waited / 20, 1, seconds - waited))
        try:
            resource = await run_in_threadpool(read, engine, queries.resource, resource.id)
        except UNAVAILABLE:
            continue  # The fit is accepted, and a 503 would make the caller send it again.
    return resource


def _refuse_unless_usable(resource: ModelResource) -> None:
    if resource.error:
        code, detail = resource.error.code, resource.error.detail
        status = 503 if code in lifecycle.PASSING_FAILURES else 422
    elif resource.status == "cancelled":
        status, code, detail = 409, "fit_cancelled", "The fit was cancelled."
    else:
        return
    location = {"Location": f"/models/{resource.id}"}
    raise Problem(status, code, detail, headers=location, model_id=resource.id)


@router.post("/models/{id}/cancel")
def cancel_fit(id: ModelId, engine: Engine) -> ModelResource:
    """Stop a fit that is queued or running, and erase its table."""
    with transaction(engine) as connection:
        model_id, status = queries.find(connection, id, *models.c["id", "status"], lock=True)
        if status in ACTIVE:
            record(connection, "cancel", model_id)
            lifecycle.cancel(connection, model_id)
        elif status != "cancelled":
            raise Problem(409, "fit_ended", f"The fit has already ended: the model is {status}.")
        resource = queries.resource(connection, model_id)
    uploads.erase(engine, model_id)
    return resource


@router.delete("/models/{id}", status_code=204)
def delete_model(id: ModelId, engine: Engine, cache: Models, versions: Versions) -> None:
    """Remove a model, stopping its fit if need be. A 409 while an alias points at it."""
    try:
        _delete(engine, id, versions.check)
    finally:
        cache.forget()


def _delete(engine: sa.Engine, reference: str, check: Check | None = None) -> None:
    with transaction(engine) as connection:
        (model_id,) = queries.find(connection, reference, models.c.id, lock=True)
        resource = queries.resource(connection, model_id)
        if check:
            check(resource)
        if resource.aliases:
            detail = f"First move or delete its aliases: {', '.join(resource.aliases)}."
            raise Problem(409, "model_in_use", detail, aliases=resource.aliases)
        if resource.status in ACTIVE:
            lifecycle.cancel(connection, model_id)
        connection.execute(models.delete().where(models.c.id == model_id))
        record(connection, "delete", model_id)
    uploads.erase(engine, model_id)
