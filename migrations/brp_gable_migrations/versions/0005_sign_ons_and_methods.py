"""Sessions of people who signed on at a provider, and each model's method for the list."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "sign_ons",
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("subject", sa.String(255), nullable=False),
        sa.Column("name", sa.JSON, nullable=False),
        sa.Column("scope", sa.String(16), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_sign_ons"),
    )
    op.add_column("models", sa.Column("method", sa.JSON))
    parts = (sa.column(name, sa.JSON) for name in ("method", "options", "document"))
    models, connection = sa.table("models", sa.column("id"), *parts), op.get_bind()
    for model_id in connection.scalars(sa.select(models.c.id)).all():
        own = models.c.id == model_id
        stored = connection.execute(sa.select(*models.c["options", "document"]).where(own)).one()
        document = stored.document or {}
        options = document.get("training", {}).get("options") or stored.options or {}
        is_published = any(term["kind"] == "formula" for term in document.get("terms", ()))
        if isinstance(method := "published" if is_published else options.get("method"), str):
            connection.execute(models.update().where(own).values(method=method))
