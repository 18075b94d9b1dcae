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
    op.create_table(
        "monitors",
        sa.Column("id", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("alias", sa.String(64), nullable=False),
        sa.Column("mode", sa.String(16), nullable=False),
        sa.Column("keep_days", sa.Integer, nullable=False),
        sa.Column("key_fingerprint", sa.String(64), nullable=False),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("upkeep_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("headlines", sa.JSON),
        sa.PrimaryKeyConstraint("id", name="pk_monitors"),
        sa.UniqueConstraint("alias", name="uq_monitors_alias"),
        sa.ForeignKeyConstraint(
            ["alias"], ["aliases.name"], name="fk_monitors_alias", ondelete="CASCADE"
        ),
    )
    op.create_table(
        "prediction_log",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), nullable=False),
        sa.Column("monitor_id", sa.BigInteger, nullable=False),
        sa.Column("time", sa.Double, nullable=False),
        sa.Column("as_of", sa.Double),
        sa.Column("patient", sa.BigInteger),
        sa.Column("model_id", sa.String(32), nullable=False),
        sa.Column("revision", sa.Integer),
        sa.Column("score", sa.Double),
        sa.Column("rival_score", sa.Double),
        sa.Column("refusal", sa.String(64)),
        sa.Column("shown", sa.Boolean, nullable=False),
        sa.Column("missing", sa.Text),
        sa.Column("follows_erased", sa.Boolean),
        sa.Column("outcome", sa.Double),
        sa.Column("follow_up", sa.Double),
        sa.Column("competing", sa.Double),
        sa.PrimaryKeyConstraint("id", name="pk_prediction_log"),
    )
    op.create_index("ix_prediction_log_monitor_id", "prediction_log", ["monitor_id", "time"])
