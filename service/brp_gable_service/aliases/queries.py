import sqlalchemy as sa

from brp_gable_schemas.api import Alias
from brp_gable_schemas.base import Notice
from brp_gable_service.aliases.differences import differences
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import now, take_turns
from brp_gable_service.db.tables import aliases
from brp_gable_service.fhir.queries import loses_mapping
from brp_gable_service.http.problems import Problem
from brp_gable_service.models import queries as models
from brp_gable_service.monitoring import queries as monitors

MAPPING_LOST = Notice(code="mapping_lost", message="The new model has no FHIR mapping.")


def listed(connection: sa.Connection) -> list[Alias]:
    rows = connection.execute(aliases.select().order_by(aliases.c.name))
    return [Alias(**row._asdict()) for row in rows]


def target(connection: sa.Connection, name: str) -> str | None:
    query = sa.select(aliases.c.model_id).where(aliases.c.name == name)
    model_id: str | None = connection.scalar(query)
    return model_id


def move(connection: sa.Connection, name: str, reference: str, force: bool) -> Alias:
    """Create the alias or move it, unless its callers would notice."""
    take_turns(connection, "aliases")
    model_id = models.ready_id(connection, reference, lock=True)
    previous = target(connection, name)
    if previous and not force and (found := _differences(connection, previous, model_id)):
        detail = " ".join(notice.message for notice in found)
        detail += " Set force to true to move the alias all the same."
        raise Problem(409, "incompatible_model", detail, differences=found)
    return point(connection, name, model_id, force)


def _differences(connection: sa.Connection, old_id: str, new_id: str) -> list[Notice]:
    if models.resource(connection, old_id).status != "ready":
        return []  # A demonstration model has its alias before it can have callers.
    found = differences(models.load(connection, old_id), models.load(connection, new_id))
    return [*found, MAPPING_LOST] if loses_mapping(connection, old_id, new_id) else found


def point(connection: sa.Connection, name: str, model_id: str, force: bool = False) -> Alias:
    alias = Alias(name=name, model_id=model_id, updated_at=now())
    previous = target(connection, name)
    change = aliases.update().where(aliases.c.name == name) if previous else aliases.insert()
    connection.execute(change.values(alias.model_dump()))
    record(connection, "alias_set", model_id, alias=name, previous=previous, force=force)
    return alias


def remove(connection: sa.Connection, name: str) -> None:
    take_turns(connection, "aliases")
    model_id = monitors.target(connection, name)
    if monitor := monitors.find(connection, name):
        monitors.stop(connection, monitor)
    connection.execute(aliases.delete().where(aliases.c.name == name))
    record(connection, "alias_delete", model_id, alias=name)
