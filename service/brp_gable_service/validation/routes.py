from typing import Any

from fastapi import APIRouter, Request, Response

from brp_gable_schemas.validation import EvaluateOptions, Validation
from brp_gable_service.http.dependencies import AppSettings, Engine
from brp_gable_service.http.limits import check_horizons
from brp_gable_service.http.problems import Problem
from brp_gable_service.http.task_pool import Tasks
from brp_gable_service.http.upload import describe, receive
from brp_gable_service.models import queries
from brp_gable_service.models.dependencies import ModelId, ReadyModel
from brp_gable_service.validation.tasks import evaluate_table

router = APIRouter(tags=["Validation"])


@router.get("/models/{id}/validation", response_model=Validation)
def validation(id: ModelId, engine: Engine) -> Any:
    """The model's performance, cross-validated at its fit."""
    with engine.connect() as connection:
        stored = queries.result(connection, id, "validation")
    if stored is None:
        raise Problem(
            404,
            "not_validated",
            "No validation is stored: the model was imported, or fitted without one. "
            "POST /models/{id}/evaluate scores it on a table.",
        )
    return stored


@router.post(
    "/models/{id}/evaluate", response_model=Validation, openapi_extra=describe(EvaluateOptions)
)
async def evaluate(
    request: Request, served: ReadyModel, settings: AppSettings, in_pool: Tasks
) -> Response:
    """The model's performance on the table sent, also by subgroup. Nothing is stored."""
    upload = await receive(request, EvaluateOptions)
    check_horizons(len(upload.options.horizons or ()), settings)
    answer = await in_pool(
        evaluate_table, served.model, upload.content, upload.options, settings.table_limits
    )
    return Response(answer, media_type="application/json")
