"""FHIR mappings, and the CDS Hooks tokens that have been used."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "fhir_mappings",
        sa.Column("model_id", sa.String(32), nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("mapping", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("model_id", "revision", name="pk_fhir_mappings"),
        sa.ForeignKeyConstraint(
            ["model_id"], ["models.id"], name="fk_fhir_mappings_model_id", ondelete="CASCADE"
        ),
    )
    op.create_table(
        "cds_tokens",
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("expires", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_cds_tokens"),
    )
    op.create_index("ix_cds_tokens_expires", "cds_tokens", ["expires"])
