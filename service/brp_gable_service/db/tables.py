"""The tables. Each change to them needs a migration."""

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
    sa.Column("method", Json),  # For the list. A later migration could only add it at the end.
)


aliases = sa.Table(
    "aliases",
    metadata,
    sa.Column("name", sa.String(64), primary_key=True),
    sa.Column("model_id", sa.String(32), sa.ForeignKey("models.id"), nullable=False, index=True),
    sa.Column("updated_at", Moment, nullable=False),
)


uploads = sa.Table(
    "uploads",
    metadata,
    sa.Column("model_id", sa.String(32), primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("stored_at", Moment, nullable=False),
    sa.Column("content", sa.LargeBinary, nullable=False),
)


workers = sa.Table(
    "workers",
    metadata,
    sa.Column("id", sa.String(32), primary_key=True),
    sa.Column("seen_at", Moment),  # NULL once the worker is known to have ended.
)


mappings = sa.Table(
    "fhir_mappings",
    metadata,
    sa.Column(
        "model_id", sa.String(32), sa.ForeignKey("models.id", ondelete="CASCADE"), primary_key=True
    ),
    sa.Column("revision", sa.Integer, primary_key=True),
    sa.Column("mapping", Json, nullable=False),
)


model_cards = sa.Table(
    "model_cards",
    metadata,
    sa.Column(
        "model_id", sa.String(32), sa.ForeignKey("models.id", ondelete="CASCADE"), primary_key=True
    ),
    sa.Column("card", Json, nullable=False),
    sa.Column("updated_at", Moment, nullable=False),
)


LONGEST_NAME = 100
IN_USE = sa.text("revoked_at IS NULL")


api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("digest", sa.String(64), primary_key=True),
    sa.Column("name", sa.String(LONGEST_NAME), nullable=False),
    sa.Column("scope", sa.String(16), nullable=False),
    sa.Column("created_at", Moment, nullable=False),
    sa.Column("revoked_at", Moment),
    sa.Index("ix_api_keys_name", "name", unique=True, sqlite_where=IN_USE, postgresql_where=IN_USE),
)


sessions = sa.Table(
    "sessions",
    metadata,
    sa.Column("digest", sa.String(64), primary_key=True),
    sa.Column("key_digest", sa.ForeignKey(api_keys.c.digest), nullable=False),
    sa.Column("expires_at", Moment, nullable=False),
)


# The sessions of people whom the hospital's provider has named.
sign_ons = sa.Table(
    "sign_ons",
    metadata,
    sa.Column("digest", sa.String(64), primary_key=True),
    sa.Column("subject", sa.String(255), nullable=False),
    sa.Column("name", Json, nullable=False),
    sa.Column("scope", sa.String(16), nullable=False),
    sa.Column("expires_at", Moment, nullable=False),
)


# Triggers refuse any change to an entry.
audit = sa.Table(
    "audit",
    metadata,
    sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("time", Moment, nullable=False, index=True),
    sa.Column("actor", sa.Text, nullable=False),
    sa.Column("action", sa.String(32), nullable=False),
    sa.Column("model_id", sa.String(32)),
    sa.Column("request_id", sa.String(36)),
    sa.Column("detail", sa.JSON, nullable=False),
    sa.Index("ix_audit_action", "action", "id"),
    sa.Index("ix_audit_model_id", "model_id", "id"),
)


tokens = sa.Table(
    "cds_tokens",
    metadata,
    sa.Column("digest", sa.String(64), primary_key=True),
    sa.Column("expires", sa.BigInteger, nullable=False, index=True),
)


# An alias whose predictions are logged. Each start draws a new id.
monitors = sa.Table(
    "monitors",
    metadata,
    sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column(
        "alias",
        sa.String(64),
        sa.ForeignKey("aliases.name", ondelete="CASCADE"),
        nullable=False,
        unique=True,
    ),
    sa.Column("mode", sa.String(16), nullable=False),
    sa.Column("keep_days", sa.Integer, nullable=False),
    sa.Column("key_fingerprint", sa.String(64), nullable=False),
    sa.Column("started_at", Moment, nullable=False),
    sa.Column("upkeep_at", Moment, nullable=False),
    sa.Column("headlines", Json),  # For Prometheus, which cannot wait for them to be computed.
)


# No foreign key: a long log is erased in parts, so that no other writer waits for all of it.
prediction_log = sa.Table(
    "prediction_log",
    metadata,
    sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("monitor_id", sa.BigInteger, nullable=False),
    sa.Column("time", sa.Double, nullable=False),  # Seconds since 1970.
    sa.Column("as_of", sa.Double),  # If the caller asked about another time.
    sa.Column("patient", sa.BigInteger),  # The keyed hash of the id.
    sa.Column("model_id", sa.String(32), nullable=False),
    sa.Column("revision", sa.Integer),
    # The linear predictors, from which the risk at any horizon follows; or why there are none.
    sa.Column("score", sa.Double),
    sa.Column("rival_score", sa.Double),
    sa.Column("refusal", sa.String(64)),
    sa.Column("shown", sa.Boolean, nullable=False),
    # Positions among the model's features, as "0,3". NULL if the features were not read.
    sa.Column("missing", sa.Text),
    sa.Column("follows_erased", sa.Boolean),  # An earlier row of the patient has gone for its age.
    sa.Column("outcome", sa.Double),
    sa.Column("follow_up", sa.Double),
    sa.Column("competing", sa.Double),
    sa.Index("ix_prediction_log_monitor_id", "monitor_id", "time"),
)
