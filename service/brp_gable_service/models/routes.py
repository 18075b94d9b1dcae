from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse

from brp_gable import Model
from brp_gable.export import exporter, formats
from brp_gable.scoring.points import points_table
from brp_gable.text.model import described_terms
from brp_gable_schemas.access import AuditAction
from brp_gable_schemas.api import Importance, ModelPage, ModelResource, Renaming, Rules, Status
from brp_gable_schemas.card import CardUpdate, StoredCard
from brp_gable_schemas.document import ModelDocument
from brp_gable_schemas.published import PublishedScore
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import read, transaction
from brp_gable_service.http.dependencies import AppSettings, Engine
from brp_gable_service.http.examples import DOCUMENT, SCORE, json_body
from brp_gable_service.http.json_body import JsonBody, parsed, validate_json
from brp_gable_service.http.versions import Versions, tell_version
from brp_gable_service.models import queries
from brp_gable_service.models.cache import ModelId, ReadyModel
from brp_gable_service.models.results import document_columns
from brp_gable_service.options import options_from_text, refusing

router = APIRouter(prefix="/models", tags=["Models"])
CARD_EXAMPLE = {
    "intended_use": "To show how the service works.",
    "cautioned_uses": "Not for the care of patients.",
}
_EXPORT_PARAMETERS = {
    name: {"name": name, "in": "query", "schema": schema}
    for format in formats()
    for name, schema in exporter(format).options.model_json_schema()["properties"].items()
    if name != "model_id"
}


@router.get("")
def list_models(
    engine: Engine,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
    status: Status | None = None,
    search: Annotated[
        str, Query(max_length=200, description="Words of a name, an alias or an outcome.")
    ] = "",
) -> ModelPage:
    """The models, newest first, each with its status, aliases and headline validation."""
    return read(engine, queries.page, limit, offset, status, search)


@router.post("/import", status_code=201, openapi_extra=json_body(ModelDocument, DOCUMENT))
def import_model(body: JsonBody, response: Response, engine: Engine) -> ModelResource:
    """Store a model document, as `/models/{id}/document` or `brp-gable fit -o` wrote it."""
    with refusing("invalid_document", "This is not a usable model document."):
        model = Model(validate_json(ModelDocument, body))
    return _stored(model, "import", response, engine)


@router.post("/define", status_code=201, openapi_extra=json_body(PublishedScore, SCORE))
def define_model(body: JsonBody, response: Response, engine: Engine) -> ModelResource:
    """Store a published score or equation as a model."""
    return _stored(Model.define(body), "define", response, engine)


def _stored(model: Model, action: AuditAction, response: Response, engine: Engine) -> ModelResource:
    with transaction(engine) as connection:
        model_id = queries.add_result(connection, document_columns(model))
        record(connection, action, model_id)
        response.headers["Location"] = f"/models/{model_id}"
        return queries.resource(connection, model_id)


@router.get("/{id}")
def get_model(id: ModelId, engine: Engine, response: Response) -> ModelResource:
    """Its status and progress, how its table was read, and its warnings."""
    tell_version(response, resource := read(engine, queries.resource, id))
    return resource


@router.patch("/{id}", openapi_extra=json_body(Renaming, {"name": "MGUS2: death from any cause"}))
def rename_model(id: ModelId, body: JsonBody, engine: Engine, versions: Versions) -> ModelResource:
    """Give a ready model another name in lists, pages and reports."""
    name = parsed(Renaming, body).name
    with transaction(engine) as connection:
        model_id = queries.ready_id(connection, id, lock=True)
        versions.check(queries.resource(connection, model_id))
        versions.tell(resource := queries.rename(connection, model_id, name))
    return resource


@router.get("/{id}/rules")
def get_rules(served: ReadyModel) -> Rules:
    """The model's terms, each with its text, effect and importance, and a score's risk table."""
    document, scorer = served.model.document, served.model.scorer
    return Rules.model_validate(
        {
            "model_id": served.id,
            "intercept": document.intercept,
            "terms": described_terms(document),
            "competing_terms": document.rival and described_terms(document.rival),
            "points_table": points_table(scorer, scorer.link.horizons(None)),
        }
    )


@router.get("/{id}/importance", response_model=Importance)
async def get_importance(served: ReadyModel) -> Any:
    """Terms and features, the most important first."""
    return served.model.importance()


@router.get("/{id}/document", response_model=ModelDocument)
def get_document(served: ReadyModel) -> Response:
    """All that a prediction needs, for `/models/import`, the library or the command."""
    return Response(served.model.to_json(), media_type="application/json")


@router.get("/{id}/card")
def get_card(id: ModelId, engine: Engine, response: Response) -> StoredCard:
    """The fields of the model card that a person writes. The report adds the measured ones."""
    tell_version(response, card := read(engine, queries.ready_card, id))
    return card


@router.put("/{id}/card", openapi_extra=json_body(CardUpdate, CARD_EXAMPLE))
def put_card(id: ModelId, body: JsonBody, engine: Engine, versions: Versions) -> StoredCard:
    """Replace the card's written fields. Those left out become empty."""
    card = parsed(CardUpdate, body)
    with transaction(engine) as connection:
        model_id = queries.ready_id(connection, id, lock=True)  # Two writers take turns.
        versions.check(queries.load_card(connection, model_id))
        versions.tell(stored := queries.store_card(connection, model_id, card))
    return stored


@router.get(
    "/{id}/export",
    response_class=PlainTextResponse,
    openapi_extra={"parameters": list(_EXPORT_PARAMETERS.values())},
)
def export(served: ReadyModel, request: Request, settings: AppSettings, format: str = "sql") -> str:
    """The model as a SELECT that gives each row of a table its prediction, or as PMML."""
    chosen = exporter(format or "sql")
    texts = [(name, text) for name, text in request.query_params.multi_items() if name != "format"]
    options = options_from_text(chosen.options, texts, settings)
    if "model_id" in chosen.options.model_fields:
        options = options.model_copy(update={"model_id": served.id})
    return chosen.write(served.model.scorer, options)
