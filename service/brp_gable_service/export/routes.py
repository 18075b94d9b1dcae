"""GET /models/{id}/export."""

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse

from brp_gable.export import exporter, formats
from brp_gable_service.http.dependencies import AppSettings
from brp_gable_service.http.limits import check_horizons
from brp_gable_service.http.text_options import options_from_text
from brp_gable_service.models.dependencies import ReadyModel

router = APIRouter(tags=["Models"])
_PARAMETERS = {
    name: {"name": name, "in": "query", "schema": schema}
    for format in formats()
    for name, schema in exporter(format).options.model_json_schema()["properties"].items()
    if name != "model_id"
}


@router.get(
    "/models/{id}/export",
    response_class=PlainTextResponse,
    openapi_extra={"parameters": list(_PARAMETERS.values())},
)
def export(served: ReadyModel, request: Request, settings: AppSettings, format: str = "sql") -> str:
    """The model as a SELECT that gives each row of a table its prediction."""
    chosen = exporter(format or "sql")
    texts = [(name, text) for name, text in request.query_params.multi_items() if name != "format"]
    options = options_from_text(chosen.options, texts)
    check_horizons(len(getattr(options, "horizons", None) or ()), settings)
    if "model_id" in chosen.options.model_fields:
        options = options.model_copy(update={"model_id": served.id})
    return chosen.write(served.model.scorer, options)
