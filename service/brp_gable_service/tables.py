"""Inspecting a table and scoring a file. The functions below the routes run in the task pool."""

from fastapi import APIRouter, Request, Response

from brp_gable.errors import DataError
from brp_gable_schemas.monitoring import LoggedFileOptions
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.tables import Inspection, SummarisedFile
from brp_gable_service.http.examples import fit_example
from brp_gable_service.http.task_pool import Tasks
from brp_gable_service.http.upload import Upload, describe, receive
from brp_gable_service.models.cache import ReadyModel, ServedModel
from brp_gable_service.monitoring.routes import log_with_key
from brp_gable_service.monitoring.tasks import Log
from brp_gable_service.telemetry.drift import Tally

router = APIRouter(tags=["Tables"])


@router.post(
    "/tables/inspect",
    response_model=Inspection,
    openapi_extra=describe(FitOptions, example=fit_example()),
)
async def inspect(request: Request, in_pool: Tasks) -> Response:
    """How a fit with these options would read each column, and a history's codes. None is stored.

    The outcome may be left out. A column that cannot be read is then reported, not refused.
    """
    answer = await in_pool(inspect_content, await receive(request, FitOptions))
    return Response(answer, media_type="application/json")


@router.post(
    "/models/{id}/predict-file",
    response_class=Response,
    responses={
        200: {"model": SummarisedFile, "content": {"text/csv": {"schema": {"type": "string"}}}}
    },
    openapi_extra=describe(LoggedFileOptions),
)
async def predict_file(request: Request, served: ReadyModel, in_pool: Tasks) -> Response:
    """The table's rows in order, as CSV, each with its prediction or its `error`.

    The headers `X-Model-Id` and `X-Warnings` give the model that answered, and the codes of
    warnings about the model and the file. `X-Scored-Rows`, `X-Warned-Rows`, `X-Filled-Rows` and
    `X-Failed-Rows` count the rows, and `summary` gives the reasons too. With
    `log`, `X-Logged-Rows` counts the rows that were added to the alias's log.
    """
    upload, called = await receive(request, LoggedFileOptions), request.path_params["id"]
    if upload.options.log and called == served.id:
        raise DataError("invalid_options", "With `log`, call a monitored alias, not a model's id.")
    if upload.options.log and upload.options.entry:
        raise DataError(
            "invalid_options", "The log judges risks from time 0, so `log` takes no `entry`."
        )
    logged_in = await log_with_key(request, called) if upload.options.log else None
    answer, tally, headers = await in_pool(predict_content, served, upload, logged_in)
    request.app.state.predictions.counted(served.id, served.model, tally)
    return Response(answer, media_type="text/csv", headers=headers | {"X-Model-Id": served.id})


def inspect_content(upload: Upload[FitOptions]) -> str:
    from brp_gable.workflows.cohorts import inspect_file

    return inspect_file(*upload).model_dump_json()


def predict_content(
    served: ServedModel, upload: Upload[LoggedFileOptions], logged_in: tuple[Log, bytes] | None
) -> tuple[bytes, Tally, dict[str, str]]:
    from brp_gable.workflows import scored_file

    result = scored_file.predict_file(served.model, *upload)
    headers = {
        "X-Scored-Rows": str(result.summary.scored),
        "X-Warned-Rows": str(result.summary.warned),
        "X-Filled-Rows": str(result.summary.filled),
        "X-Failed-Rows": str(result.failed),
        "X-Warnings": ", ".join(dict.fromkeys(warning.code for warning in result.warnings)),
    }
    if logged_in:
        log, key = logged_in
        headers["X-Logged-Rows"] = str(log.take_file(key, served, result, upload.options))
    tally = Tally.of_inputs(served.model, result.inputs)
    if upload.options.summary:
        both = SummarisedFile(summary=result.summary, csv=result.csv.decode()).model_dump_json()
        return both.encode(), tally, headers | {"Content-Type": "application/json"}
    saved_as = {"Content-Disposition": 'attachment; filename="predictions.csv"'}
    return result.csv, tally, headers | saved_as
