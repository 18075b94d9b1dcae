import sqlalchemy as sa

from brp_gable_service.db.connection import Json, Moment, metadata

ACTIVE = ("queued", "running")

models = sa.Table(
    "models",
    metadata,
    sa.Column("id", sa.String(32), primary_key=True),
    sa.Column("status", sa.String(16), nullable=False, index=True),
    sa.Column("created_at", Moment, nullable=False, index=True),
    sa.Column("started_at", Moment),
    sa.Column("finished_at", Moment),
    # The parts of the resource. The name is JSON too, as PostgreSQL's text cannot hold every name.
    sa.Column("name", Json),
    sa.Column("progress", Json),
    sa.Column("outcome", Json),
    sa.Column("options", Json),
    sa.Column("data", Json),
    sa.Column("warnings", Json),
    sa.Column("headline", Json),
    sa.Column("error", Json),
    # The job. Each start gets a new `claim`, and only the holder of the newest may write.
    sa.Column("attempts", sa.Integer, nullable=False, server_default="0"),
    sa.Column("claim", sa.String(32)),
    sa.Column("upload", Json),
    sa.Column("idempotency_key", sa.String(64), unique=True),
    sa.Column("request_digest", sa.String(64)),
    # The results come last, so that SQLite need not read past them for anything else.
    sa.Column("document", Json),
    sa.Column("validation", Json),
    sa.Column("interpretation", Json),
)
