import sqlalchemy as sa

from brp_gable_service.db.connection import Moment, metadata

aliases = sa.Table(
    "aliases",
    metadata,
    sa.Column("name", sa.String(64), primary_key=True),
    sa.Column("model_id", sa.String(32), sa.ForeignKey("models.id"), nullable=False, index=True),
    sa.Column("updated_at", Moment, nullable=False),
)
