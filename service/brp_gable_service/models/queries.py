"""Reading and adding models and their cards. A `reference` is a model's id or an alias."""

import re
import uuid
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal

import sqlalchemy as sa

from brp_gable import Model
from brp_gable_schemas.api import ALIAS_PATTERN, ModelPage, ModelResource, Status
from brp_gable_schemas.card import ModelCard, StoredCard
from brp_gable_schemas.document import ModelDocument
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import now
from brp_gable_service.db.tables import ACTIVE, aliases, model_cards, models
from brp_gable_service.http.problems import Problem

_RESOURCE = [
    *models.c["id", "name", "status", "progress", "outcome", "options", "data", "warnings"],
    *models.c["method", "error", "created_at", "finished_at"],
    models.c.headline.label("validation"),
]


def new_id() -> str:
    return uuid.uuid4().hex


def aliased(connection: sa.Connection, alias: str) -> str | None:
    """The id of the alias's model, if there is such an alias."""
    query = sa.select(aliases.c.model_id).where(aliases.c.name == alias)
    model_id: str | None = connection.scalar(query)
    return model_id


def find(
    connection: sa.Connection, reference: str, *columns: sa.ColumnElement[Any], lock: bool = False
) -> sa.Row[*tuple[Any, ...]]:
    """These columns of the model, or a 404."""
    row = None
    if re.fullmatch(ALIAS_PATTERN, reference):  # Every id fits the pattern too.
        target = sa.select(aliases.c.model_id).where(aliases.c.name == reference)
        model_id = sa.func.coalesce(target.scalar_subquery(), reference)
        query = sa.select(*columns).where(models.c.id == model_id)
        row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        detail = "No model has this id or alias. GET /models lists them."
        raise Problem(404, "model_not_found", detail)
    return row


def ready_id(connection: sa.Connection, reference: str, *, lock: bool = False) -> str:
    """The id of a model that can predict, or a 404 or 409. `lock` keeps it from being deleted."""
    model_id, status = find(connection, reference, models.c.id, models.c.status, lock=lock)
    if status != "ready":
        advice = "Wait until it is ready" if status in ACTIVE else "Fit it again"
        detail = f"The model's status is '{status}'. {advice}: see GET /models/{model_id}."
        raise Problem(409, "model_not_ready", detail)
    return str(model_id)


def result(
    connection: sa.Connection,
    reference: str,
    part: Literal["document", "validation", "interpretation"],
) -> Any:
    """What a ready model's fit stored, as plain JSON values; None if it stored no such part."""
    return find(connection, ready_id(connection, reference), models.c[part])[0]


def load(connection: sa.Connection, reference: str) -> Model:
    return Model(ModelDocument.model_validate(result(connection, reference, "document")))


def status_of(connection: sa.Connection, reference: str) -> str:
    return str(find(connection, reference, models.c.status).status)


def resource(connection: sa.Connection, reference: str) -> ModelResource:
    return _resources(connection, [find(connection, reference, *_RESOURCE)])[0]


def names(connection: sa.Connection, ids: Sequence[str]) -> dict[str, str | None]:
    """Of those models that still exist."""
    rows = connection.execute(sa.select(models.c.id, models.c.name).where(models.c.id.in_(ids)))
    return {row.id: row.name for row in rows}


def page(
    connection: sa.Connection,
    limit: int = 50,
    offset: int = 0,
    status: Status | None = None,
    search: str = "",
) -> ModelPage:
    """Newest first."""
    chosen = sa.true() if status is None else models.c.status == status
    query = sa.select(*_RESOURCE).where(chosen).order_by(models.c.created_at.desc(), models.c.id)
    if search.strip():
        found = _found(connection, query, search.casefold().split())
        query, total = query.where(models.c.id.in_(found[offset:][:limit])), len(found)
    else:
        query = query.limit(limit).offset(offset)
        total = connection.execute(sa.select(sa.func.count(models.c.id)).where(chosen)).scalar_one()
    rows = connection.execute(query).all()
    return ModelPage(items=_resources(connection, rows), total=total, limit=limit, offset=offset)


def _found(connection: sa.Connection, query: sa.Select[Any], words: list[str]) -> list[str]:
    """Names are stored as JSON, in which the two databases cannot search alike."""
    names, found = _aliases_by_model(connection, sa.true()), []
    for row in connection.execute(query.with_only_columns(*models.c["id", "name", "outcome"])):
        outcome = [(row.outcome or {}).get(key) for key in ("label", "target", "event")]
        text = " ".join(filter(None, [row.name, *outcome, *names[row.id]])).casefold()
        if all(word in text or (len(word) >= 8 and row.id.startswith(word)) for word in words):
            found.append(row.id)
    return found


def _aliases_by_model(
    connection: sa.Connection, chosen: sa.ColumnElement[bool]
) -> defaultdict[str, list[str]]:
    names = defaultdict(list)
    for alias in connection.execute(aliases.select().where(chosen).order_by(aliases.c.name)):
        names[alias.model_id].append(alias.name)
    return names


def _resources(
    connection: sa.Connection, rows: Sequence[sa.Row[*tuple[Any, ...]]]
) -> list[ModelResource]:
    names = _aliases_by_model(connection, aliases.c.model_id.in_([row.id for row in rows]))
    resources = []
    for row in rows:
        fields = {key: value for key, value in row._asdict().items() if value is not None}
        resources.append(ModelResource.model_validate(fields | {"aliases": names[row.id]}))
    return resources


def add_result(connection: sa.Connection, columns: dict[str, Any]) -> str:
    """A model that is ready at once."""
    model_id, moment = new_id(), now()
    row = {"id": model_id, "status": "ready", "created_at": moment, "finished_at": moment}
    connection.execute(models.insert().values(row | columns))
    return model_id


def rename(connection: sa.Connection, model_id: str, name: str | None) -> ModelResource:
    """Its document never changes, and so keeps the name that it was made with."""
    connection.execute(models.update().where(models.c.id == model_id).values(name=name))
    record(connection, "rename", model_id)
    return resource(connection, model_id)


def load_card(connection: sa.Connection, model_id: str) -> StoredCard:
    """A card that nobody has written has every field empty."""
    row = connection.execute(model_cards.select().where(model_cards.c.model_id == model_id)).first()
    written = row.card if row else {}
    return StoredCard(
        **written,
        model_id=model_id,
        updated_at=row.updated_at if row else None,
        empty=[name for name in ModelCard.model_fields if name not in written],
    )


def ready_card(connection: sa.Connection, reference: str) -> StoredCard:
    return load_card(connection, ready_id(connection, reference))


def store_card(connection: sa.Connection, model_id: str, card: ModelCard) -> StoredCard:
    """Unlike its model, a card can be rewritten. The model's row must be locked."""
    before, written = load_card(connection, model_id).written, card.model_dump(exclude_none=True)
    connection.execute(model_cards.delete().where(model_cards.c.model_id == model_id))
    row = {"model_id": model_id, "card": written, "updated_at": now()}
    connection.execute(model_cards.insert().values(row))
    changed = [name for name, text in before.items() if written.get(name) != text]
    record(connection, "card_set", model_id, changed=[*changed])
    return load_card(connection, model_id)
