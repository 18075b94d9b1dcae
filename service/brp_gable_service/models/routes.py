from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from brp_gable import Model
from brp_gable.text.summary import described_terms
from brp_gable_schemas.api import Importance, ModelPage, ModelResource, Rules, Status
from brp_gable_schemas.document import ModelDocument
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import transaction
from brp_gable_service.db.tables import ACTIVE, models
from brp_gable_service.fits import lifecycle, uploads
from brp_gable_service.http.dependencies import Engine, ModelId, Models, ReadyModel
from brp_gable_service.http.examples import DOCUMENT, json_body
from brp_gable_service.http.limits import read_json_body
from brp_gable_service.http.problems import Problem
from brp_gable_service.models import queries

router = APIRouter(prefix="/models", tags=["Models"])


@router.get("")
def list_models(
    engine: Engine,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
    status: Status | None = None,
) -> ModelPage:
    """Newest first."""
    with engine.connect() as connection:
        return queries.page(connection, limit, offset, status)


@router.post("/import", status_code=201, openapi_extra=json_body(ModelDocument, DOCUMENT))
async def import_model(request: Request, response: Response, engine: Engine) -> ModelResource:
    """Store a model document, as `/models/{id}/document` or `brp-gable fit -o` wrote it."""

    def store(text: bytes) -> ModelResource:
        model = Model.from_json(text)
        with transaction(engine) as connection:
            model_id = queries.add_ready(connection, model)
            record(connection, "import", model_id)
            return queries.resource(connection, model_id)

    resource = await run_in_threadpool(store, await read_json_body(request))
    response.headers["Location"] = f"/models/{resource.id}"
    return resource


@router.get("/{id}")
def get_model(id: ModelId, engine: Engine) -> ModelResource:
    """Its status and progress, how its table was read, and its warnings."""
    with engine.connect() as connection:
        return queries.resource(connection, id)


@router.get("/{id}/rules")
async def get_rules(served: ReadyModel) -> Rules:
    document = served.model.document
    return Rules(model_id=served.id, intercept=document.intercept, terms=described_terms(document))


@router.get("/{id}/importance", response_model=Importance)
async def get_importance(served: ReadyModel) -> Any:
    """Terms and features, the most important first."""
    return served.model.importance()


@router.get("/{id}/document", response_model=ModelDocument)
def get_document(served: ReadyModel) -> Response:
    """All that a prediction needs, for `/models/import`, the library or the command."""
    return Response(served.model.to_json(), media_type="application/json")


@router.post("/{id}/cancel")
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


@router.delete("/{id}", status_code=204)
def delete_model(id: ModelId, engine: Engine, cache: Models) -> None:
    """Remove a model, stopping its fit if need be. A 409 while an alias points at it."""
    with transaction(engine) as connection:
        (model_id,) = queries.find(connection, id, models.c.id, lock=True)
        resource = queries.resource(connection, model_id)
        if resource.aliases:
            detail = f"First move or delete its aliases: {', '.join(resource.aliases)}."
            raise Problem(409, "model_in_use", detail, aliases=resource.aliases)
        if resource.status in ACTIVE:
            lifecycle.cancel(connection, model_id)
        connection.execute(models.delete().where(models.c.id == model_id))
        record(connection, "delete", model_id)
    cache.forget()
    uploads.erase(engine, model_id)
