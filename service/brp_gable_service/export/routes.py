"""GET /models/{id}/export."""

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse

from brp_gable.export.sql.options import ExportOptions
from brp_gable.export.sql.select import export_sql
from brp_gable_service.http.dependencies import AppSettings, ReadyModel
from brp_gable_service.http.limits import check_horizons
from brp_gable_service.http.text_options import options_from_text

router = APIRouter(tags=["Models"])

_PARAMETERS = [
    {"name": name, "in": "query", "schema": schema}
    for name, schema in ExportOptions.model_json_schema()["properties"].items()
]


@router.get(
    "/models/{id}/export",
    response_class=PlainTextResponse,
    openapi_extra={"parameters": _PARAMETERS},
)
def export(served: ReadyModel, request: Request, settings: AppSettings) -> str:
    """The model as a SELECT that gives each row of a table its prediction."""
    options = options_from_text(ExportOptions, request.query_params.multi_items())
    check_horizons(len(options.horizons or ()), settings)
    return export_sql(served.model, options)
