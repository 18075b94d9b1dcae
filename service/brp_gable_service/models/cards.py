"""Stored model cards. Unlike its model, a card can be rewritten."""

import sqlalchemy as sa

from brp_gable_schemas.card import ModelCard, StoredCard
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import now
from brp_gable_service.db.tables import model_cards
from brp_gable_service.models.queries import ready_id


def load(connection: sa.Connection, model_id: str) -> StoredCard:
    """A card that nobody has written has every field empty."""
    row = connection.execute(model_cards.select().where(model_cards.c.model_id == model_id)).first()
    written = row.card if row else {}
    return StoredCard(
        **written,
        model_id=model_id,
        updated_at=row.updated_at if row else None,
        empty=[name for name in ModelCard.model_fields if name not in written],
    )


def fetch(engine: sa.Engine, reference: str) -> StoredCard:
    with engine.connect() as connection:
        return load(connection, ready_id(connection, reference))


def store(connection: sa.Connection, reference: str, card: ModelCard) -> StoredCard:
    model_id = ready_id(connection, reference, lock=True)  # Two writers take turns.
    before, written = load(connection, model_id).written, card.model_dump(exclude_none=True)
    connection.execute(model_cards.delete().where(model_cards.c.model_id == model_id))
    row = {"model_id": model_id, "card": written, "updated_at": now()}
    connection.execute(model_cards.insert().values(row))
    changed = [name for name, text in before.items() if written.get(name) != text]
    record(connection, "card_set", model_id, changed=[*changed])
    return load(connection, model_id)
