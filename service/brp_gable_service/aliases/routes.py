import re
from typing import Annotated

from fastapi import APIRouter, Body, Path, Response

from brp_gable_schemas.api import ALIAS_PATTERN, Alias, AliasList, AliasRequest
from brp_gable_service.aliases import queries
from brp_gable_service.db.connection import read, transaction
from brp_gable_service.http.dependencies import Engine
from brp_gable_service.http.problems import Problem
from brp_gable_service.http.versions import Versions, tell_version
from brp_gable_service.models.cache import Models
from brp_gable_service.monitoring.routes import Name as Existing
from brp_gable_service.monitoring.routes import Recording
from brp_gable_service.monitoring.rows import erase_stopped

router = APIRouter(prefix="/aliases", tags=["Aliases"])

Name = Annotated[str, Path(pattern=ALIAS_PATTERN, examples=["mortality"])]
Target = Annotated[AliasRequest, Body(examples=[{"model_id": "mgus2"}])]


@router.get("")
def list_aliases(engine: Engine) -> AliasList:
    """Each alias, with the model at which it points."""
    return AliasList(items=read(engine, queries.listed))


@router.get("/{name}")
def get_alias(name: Existing, engine: Engine, response: Response) -> Alias:
    """Its model, with the `ETag` that a move can send as `If-Match`."""
    tell_version(response, alias := read(engine, queries.require, name))
    return alias


@router.put("/{name}")
def set_alias(
    name: Name, body: Target, engine: Engine, models: Models, versions: Versions
) -> Alias:
    """Create an alias, or move it: a release or a rollback.

    A move that changes the outcome or a unit, needs a new feature, or loses a level or the FHIR
    mapping is a 409 that lists the `differences`, unless `force` is true.
    """
    if name in ("import", "define") or re.fullmatch("[0-9a-f]{32}", name):
        detail = "An alias can be neither 'import' nor shaped like a model's id."
        raise Problem(422, "reserved_name", detail)
    with transaction(engine) as connection:
        alias = queries.move(connection, name, body.model_id, body.force, versions.check)
    versions.tell(alias)
    models.forget()
    return alias


@router.delete("/{name}", status_code=204)
def delete_alias(
    name: Name, engine: Engine, models: Models, recorder: Recording, versions: Versions
) -> None:
    """Its model stays. If it was monitored, its log is erased."""
    with transaction(engine) as connection:
        queries.remove(connection, name, versions.check)
    models.forget()
    recorder.logs.forget()
    erase_stopped(engine)
