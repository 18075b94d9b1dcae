"""Stored mappings. Every revision is kept, so that an old answer can be traced."""

import sqlalchemy as sa

from brp_gable_schemas.fhir import FhirMapping, StoredMapping
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import take_turns
from brp_gable_service.db.tables import mappings


def newest_revision(connection: sa.Connection, model_id: str) -> int:
    """0 for a model without a mapping."""
    query = sa.select(sa.func.max(mappings.c.revision)).where(mappings.c.model_id == model_id)
    return connection.execute(query).scalar() or 0


def load(
    connection: sa.Connection, model_id: str, revision: int | None = None
) -> StoredMapping | None:
    query = mappings.select().where(mappings.c.model_id == model_id)
    if revision is not None:
        query = query.where(mappings.c.revision == revision)
    row = connection.execute(query.order_by(mappings.c.revision.desc()).limit(1)).first()
    if row is None:
        return None
    return StoredMapping(**row.mapping, model_id=model_id, revision=row.revision)


def store(connection: sa.Connection, model_id: str, mapping: FhirMapping) -> StoredMapping:
    take_turns(connection, f"mapping {model_id}")
    revision = newest_revision(connection, model_id) + 1
    content = mapping.model_dump(mode="json")
    connection.execute(
        mappings.insert().values(model_id=model_id, revision=revision, mapping=content)
    )
    record(connection, "mapping_set", model_id, revision=revision)
    return StoredMapping(**content, model_id=model_id, revision=revision)


def loses_mapping(connection: sa.Connection, old_model_id: str, new_model_id: str) -> bool:
    """Whether moving an alias between these would take a service from the record system."""
    had, has = (newest_revision(connection, each) for each in (old_model_id, new_model_id))
    return had > 0 and has == 0
