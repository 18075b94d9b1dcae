"""Models, their aliases, the tables that wait for a fit, and the workers."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "models",
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("status", sa.String(16), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("started_at", MOMENT),
        sa.Column("finished_at", MOMENT),
        sa.Column("name", sa.JSON),
        sa.Column("progress", sa.JSON),
        sa.Column("outcome", sa.JSON),
        sa.Column("options", sa.JSON),
        sa.Column("data", sa.JSON),
        sa.Column("warnings", sa.JSON),
        sa.Column("headline", sa.JSON),
        sa.Column("error", sa.JSON),
        sa.Column("attempts", sa.Integer, nullable=False, server_default="0"),
        sa.Column("claim", sa.String(32)),
        sa.Column("upload", sa.JSON),
        sa.Column("idempotency_key", sa.String(64)),
        sa.Column("request_digest", sa.String(64)),
        sa.Column("document", sa.JSON),
        sa.Column("validation", sa.JSON),
        sa.Column("interpretation", sa.JSON),
        sa.PrimaryKeyConstraint("id", name="pk_models"),
        sa.UniqueConstraint("idempotency_key", name="uq_models_idempotency_key"),
    )
    op.create_index("ix_models_status", "models", ["status"])
    op.create_index("ix_models_created_at", "models", ["created_at"])
    op.create_table(
        "aliases",
        sa.Column("name", sa.String(64), nullable=False),
        sa.Column("model_id", sa.String(32), nullable=False),
        sa.Column("updated_at", MOMENT, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_aliases"),
        sa.ForeignKeyConstraint(["model_id"], ["models.id"], name="fk_aliases_model_id"),
    )
    op.create_index("ix_aliases_model_id", "aliases", ["model_id"])
    op.create_table(
        "uploads",
        sa.Column("model_id", sa.String(32), nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("stored_at", MOMENT, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("model_id", "position", name="pk_uploads"),
    )
    op.create_table(
        "workers",
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("seen_at", MOMENT),
        sa.PrimaryKeyConstraint("id", name="pk_workers"),
    )
