"""Stored mappings. Every revision is kept, so that an old answer can be traced."""

from functools import lru_cache

import sqlalchemy as sa

from brp_gable.fhir.mapped import MappedModel
from brp_gable.scoring.average import Cohort, cohort_of
from brp_gable_schemas.fhir import FhirMapping, StoredMapping
from brp_gable_schemas.validation import Validation
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import read, take_turns
from brp_gable_service.db.recent import MOST_KEPT, Recent
from brp_gable_service.db.tables import mappings
from brp_gable_service.http.problems import Problem
from brp_gable_service.models.cache import ServedModel
from brp_gable_service.models.queries import result

NO_MAPPING = "The model has no FHIR mapping. PUT one to /models/{id}/fhir-mapping."
UNCONFIRMED = (
    "The model's FHIR mapping is a copy of its parent's, and is not used until it is confirmed. "
    "Check its title, horizons, thresholds and patients, and PUT it to /models/{id}/fhir-mapping."
)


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


def version_of(stored: StoredMapping | None) -> tuple[str, int] | None:
    return (stored.model_id, stored.revision) if stored else None


def store(connection: sa.Connection, model_id: str, mapping: FhirMapping) -> StoredMapping:
    take_turns(connection, f"mapping {model_id}")
    newest = sa.select(sa.func.max(mappings.c.revision)).where(mappings.c.model_id == model_id)
    revision = (connection.scalar(newest) or 0) + 1
    content = mapping.model_dump(mode="json")
    connection.execute(
        mappings.insert().values(model_id=model_id, revision=revision, mapping=content)
    )
    record(connection, "mapping_set", model_id, revision=revision)
    return StoredMapping(**content, model_id=model_id, revision=revision)


def loses_mapping(connection: sa.Connection, old_model_id: str, new_model_id: str) -> bool:
    """Whether moving an alias between these would take a service from the record system."""
    old, new = (load(connection, each) for each in (old_model_id, new_model_id))
    return is_in_force(old) and not is_in_force(new)


def is_in_force(stored: StoredMapping | None) -> bool:
    return stored is not None and not stored.needs_confirmation


def load_cohort(connection: sa.Connection, served: ServedModel) -> Cohort:
    stored = result(connection, served.id, "validation")
    return cohort_of(served.model.document, stored and Validation.model_validate(stored))


class MappingCache(Recent[ServedModel, MappedModel]):
    """Gives a model with the mapping that is in force, or a 404."""

    def __init__(self, engine: sa.Engine) -> None:
        cohort = lru_cache(MOST_KEPT)(lambda served: read(engine, load_cohort, served))

        def in_force(served: ServedModel) -> MappedModel:
            stored = read(engine, load, served.id)
            if stored is None:
                raise Problem(404, "mapping_not_found", NO_MAPPING)
            if stored.needs_confirmation:
                raise Problem(404, "mapping_unconfirmed", UNCONFIRMED)
            return MappedModel(served.id, served.model, stored, stored.revision, cohort(served))

        super().__init__(in_force)
