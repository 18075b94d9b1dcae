"""Model cards, and the log of predictions with its outcomes."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "model_cards",
        sa.Column("model_id", sa.String(32), nullable=False),
        sa.Column("card", sa.JSON, nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("model_id", name="pk_model_cards"),
        sa.ForeignKeyConstraint(
            ["model_id"], ["models.id"], name="fk_model_cards_model_id", ondelete="CASCADE"
        ),
    )
