"""A model's mapping, and its prediction from a Bundle."""

from contextlib import suppress
from datetime import UTC, date, datetime, time
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from pydantic_core import to_json

from brp_gable.errors import DataError
from brp_gable.fhir import answers
from brp_gable.fhir.assessment import assess_bundle, assess_json
from brp_gable.fhir.authoring import changed_searches, draft, mapping_warnings
from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.record.times import read_as_of
from brp_gable.version import __version__
from brp_gable_schemas.fhir import (
    MappingDraft,
    MappingUpdate,
    PlainMappingUpdate,
    PlainPreviewRequest,
    Preview,
    PreviewedFeature,
    PreviewRequest,
    StoredMapping,
)
from brp_gable_service.db.connection import read, transaction
from brp_gable_service.fhir import examples, queries
from brp_gable_service.fhir.calls import audit_call, by_turns, entry_of, log_call
from brp_gable_service.http.dependencies import Engine, from_state
from brp_gable_service.http.examples import json_body
from brp_gable_service.http.json_body import JsonBody, parsed, read_json_body
from brp_gable_service.http.problems import Problem
from brp_gable_service.http.versions import Versions, tell_version
from brp_gable_service.models.cache import Models, ServedModel
from brp_gable_service.models.queries import ready_id
from brp_gable_service.monitoring.recorder import Entry

FHIR_JSON = "application/fhir+json"

CAPABILITIES: answers.Json = {
    "resourceType": "CapabilityStatement",
    "status": "active",
    "date": date.today().isoformat(),
    "kind": "instance",
    "software": {"name": "brp-gable", "version": __version__},
    "implementation": {"description": "Clinical risk models that a doctor can read."},
    "fhirVersion": "4.0.1",
    "format": ["application/fhir+json"],
    "rest": [
        {
            "mode": "server",
            "documentation": "No resource is stored. POST a Bundle with one Patient to "
            "`/models/{id}/fhir/predict` for a RiskAssessment.",
        }
    ],
}

router = APIRouter(tags=["FHIR"])


async def _ready_model(
    id: Annotated[str, Path(description="A model's id or an alias.", examples=[examples.ALIAS])],
    models: Models,
) -> ServedModel:
    return await models.get(id)


# As the usual one, but its example is the model that the demonstration has mapped.
ReadyModel = Annotated[ServedModel, Depends(_ready_model)]
Mappings = Annotated[queries.MappingCache, from_state("mappings")]
_EXAMPLE_BUNDLE = examples.example_bundle(date.today().isoformat())
_RESOURCE = {"schema": {"type": "object", "required": ["resourceType"]}}
_CAPABILITY_STATEMENT: dict[int | str, dict[str, Any]] = {200: {"content": {FHIR_JSON: _RESOURCE}}}


@router.put("/models/{id}/fhir-mapping", openapi_extra=json_body(MappingUpdate, examples.MAPPING))
def put_mapping(
    served: ReadyModel, body: JsonBody, engine: Engine, mappings: Mappings, versions: Versions
) -> StoredMapping:
    """Say where each feature is found in the record. Each change is a new revision.

    This also confirms a mapping that was copied to a recalibrated model.
    """
    mapping = parsed(MappingUpdate if served.model.scorer.definitions else PlainMappingUpdate, body)
    mapped = MappedModel(served.id, served.model, mapping, revision=0)
    with transaction(engine) as connection:
        before = queries.load(connection, ready_id(connection, served.id, lock=True))
        versions.check(queries.version_of(before))
        stored = queries.store(connection, served.id, mapping)
    versions.tell(queries.version_of(stored))
    mappings.forget()
    warnings = mapping_warnings(mapped)
    if before:
        with suppress(DataError):  # The demonstration's was stored unchecked.
            earlier = MappedModel(served.id, served.model, before, before.revision)
            warnings += changed_searches(earlier, mapped)
    return stored.model_copy(update={"warnings": warnings or None})


@router.get("/models/{id}/fhir-mapping")
def get_mapping(
    served: ReadyModel,
    engine: Engine,
    response: Response,
    revision: Annotated[int | None, Query(ge=1, lt=2**31, description="An earlier one.")] = None,
) -> StoredMapping:
    """The newest mapping, or the revision that an answer names."""
    stored = read(engine, queries.load, served.id, revision)
    if stored is None:
        detail = "The model's mapping has no such revision." if revision else queries.NO_MAPPING
        raise Problem(404, "mapping_not_found", detail)
    tell_version(response, queries.version_of(stored))
    return stored


@router.get("/models/{id}/fhir-mapping/draft")
def get_draft(served: ReadyModel, engine: Engine, response: Response) -> MappingDraft:
    """The mapping, or a suggestion for one, with the codes and units of common measurements."""
    stored = read(engine, queries.load, served.id)
    tell_version(response, queries.version_of(stored))
    return draft(served.model, stored)


@router.post(
    "/models/{id}/fhir-mapping/preview",
    openapi_extra=json_body(
        PreviewRequest, {"mapping": examples.MAPPING, "bundle": _EXAMPLE_BUNDLE}
    ),
)
async def preview(served: ReadyModel, body: JsonBody) -> Preview:
    """The values that a mapping would take from a bundle. Stores nothing and gives no risk."""
    shape = PreviewRequest if served.model.scorer.definitions else PlainPreviewRequest
    return await by_turns(len(body), lambda: _preview(served, parsed(shape, body)))


def _preview(served: ServedModel, asked: PreviewRequest) -> Preview:
    mapped = MappedModel(served.id, served.model, asked.mapping, revision=0)
    assessment = assess_bundle(mapped, asked.bundle, read_as_of(asked.as_of))
    problems = {problem.feature: problem.message for problem in assessment.problems}
    features = [
        PreviewedFeature(
            feature=name, value=found.cell, unit=found.unit, date=found.date, filled=found.filled
        )
        if (found := assessment.values.get(name))
        else PreviewedFeature(feature=name, problem=problems[name])
        for name in mapped.sources
    ]
    notes = [note for note in assessment.notes if note.feature not in assessment.lacking]
    notes += [problem for problem in assessment.problems if problem.feature not in mapped.sources]
    return Preview(features=features, notes=notes)


@router.post(
    "/models/{id}/fhir/predict",
    response_class=Response,
    responses={
        200: {"description": "A RiskAssessment or Observation.", "content": {FHIR_JSON: _RESOURCE}},
        422: {"description": "Why there is no prediction.", "content": {FHIR_JSON: _RESOURCE}},
    },
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {FHIR_JSON: {**_RESOURCE, "example": _EXAMPLE_BUNDLE}},
        }
    },
)
async def predict_from_bundle(
    served: ReadyModel,
    request: Request,
    as_of: Annotated[str | None, Query(description="A day or an instant. Default: now.")] = None,
) -> Response:
    """A RiskAssessment for the Bundle's patient, or an OperationOutcome that says why not.

    A continuous outcome gives an Observation.
    """
    when = read_as_of(as_of)
    try:
        mapped = await request.app.state.mappings.get(served)
    except Problem as problem:  # Here the address is right, and the model is not fit for the call.
        raise Problem(409, problem.code, problem.detail) from None
    body = await read_json_body(request)
    log = await request.app.state.recorder.log_of(request.path_params["id"], served.id)
    try:
        assessment = await by_turns(len(body), lambda: assess_json(mapped, body, when))
    except DataError as error:
        audit_call(request, mapped, None, refused=error.code)
        log_call(log, mapped, Entry(None, refusal=error.code))
        return fhir_response(answers.error_outcome(mapped, error.code, error.message), 422)
    audit_call(request, mapped, assessment, assessment.shortcomings)
    if log:
        moment = when.instant or datetime.combine(when.first, time(), UTC)
        entry = entry_of(assessment, assessment.patient_id)
        log_call(log, mapped, entry, shown=True, as_of=moment.timestamp() if as_of else None)
    if assessment.lacking:
        return fhir_response(answers.refusal_outcome(assessment), 422)
    as_fraction = request.app.state.settings.fhir_probability == "fraction"
    return fhir_response(answers.prediction_resource(assessment, as_fraction), 200)


@router.get("/metadata", response_class=Response, responses=_CAPABILITY_STATEMENT)
async def metadata() -> Response:
    """The CapabilityStatement."""
    return fhir_response(CAPABILITIES, 200)


@router.get("/models/{id}/fhir/metadata", response_class=Response, responses=_CAPABILITY_STATEMENT)
async def model_metadata(served: ReadyModel) -> Response:
    """The same, for a client whose base address is a model's."""
    return fhir_response(CAPABILITIES, 200)


def fhir_response(resource: answers.Json, status: int) -> Response:
    return Response(to_json(resource), status, media_type=FHIR_JSON)
