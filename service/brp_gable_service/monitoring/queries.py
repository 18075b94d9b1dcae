"""Which aliases are monitored, and how."""

import secrets
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from brp_gable.fhir.record.times import seconds_in, time_unit_named
from brp_gable.model import Model
from brp_gable_schemas.monitoring import Mode, MonitoringRequest
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import now, take_turns
from brp_gable_service.db.tables import aliases, monitors, prediction_log
from brp_gable_service.http.problems import Problem
from brp_gable_service.models.queries import aliased, ready_id
from brp_gable_service.monitoring.hashing import key_mismatch

KEEP_DAYS = 400
DAY = 86_400


class Monitor(NamedTuple):
    id: int
    alias: str
    mode: Mode
    keep_days: int
    key_fingerprint: str
    started_at: datetime
    model_id: str  # The alias's present model.


_MONITORS = sa.select(*monitors.c[Monitor._fields[:-1]], aliases.c.model_id).join(aliases)


def listed(connection: sa.Connection) -> list[Monitor]:
    return [Monitor._make(row) for row in connection.execute(_MONITORS)]


def target(connection: sa.Connection, alias: str) -> str:
    """The id of the alias's model, or a 404."""
    if (model_id := aliased(connection, alias)) is None:
        raise no_such_alias()
    return model_id


def no_such_alias() -> Problem:
    return Problem(404, "alias_not_found", "There is no such alias. GET /aliases lists them.")


def version_of(monitor: Monitor | None) -> tuple[object, ...] | None:
    return monitor and (monitor.id, monitor.mode, monitor.keep_days)


def find(connection: sa.Connection, alias: str) -> Monitor | None:
    row = connection.execute(_MONITORS.where(monitors.c.alias == alias)).first()
    return Monitor._make(row) if row else None


def require(connection: sa.Connection, alias: str) -> Monitor:
    if monitor := find(connection, alias):
        return monitor
    target(connection, alias)
    detail = "This alias's predictions are not logged. PUT /aliases/{name}/monitoring starts that."
    raise Problem(404, "not_monitored", detail)


def has_rows_of_another_key(connection: sa.Connection, key_fingerprint: str) -> bool:
    """Only an empty log can take a new key."""
    has_rows = sa.exists().where(prediction_log.c.monitor_id == monitors.c.id)
    bound = sa.select(monitors.c.id).where(monitors.c.key_fingerprint != key_fingerprint, has_rows)
    return connection.execute(bound).first() is not None


def start(
    connection: sa.Connection, alias: str, asked: MonitoringRequest, key_fingerprint: str
) -> Monitor:
    """Start the log, or change its mode or retention and keep its rows."""
    take_turns(connection, "aliases")
    model_id = ready_id(connection, target(connection, alias))
    before = find(connection, alias)
    if has_rows_of_another_key(connection, key_fingerprint):
        raise key_mismatch()
    keep_days = asked.keep_days or (before.keep_days if before else KEEP_DAYS)
    values = {"mode": asked.mode, "keep_days": keep_days, "key_fingerprint": key_fingerprint}
    if before:
        connection.execute(monitors.update().where(monitors.c.id == before.id).values(values))
    else:
        new = {"id": secrets.randbits(53), "alias": alias, "started_at": now(), "upkeep_at": now()}
        connection.execute(monitors.insert().values(values | new))
    detail = {"alias": alias, "mode": asked.mode, "previous": before.mode if before else None}
    record(connection, "monitoring_set", model_id, keep_days=keep_days, **detail)
    return require(connection, alias)


def stop(connection: sa.Connection, monitor: Monitor) -> None:
    """After the commit, `rows.erase_stopped` must follow."""
    if connection.execute(monitors.delete().where(monitors.c.id == monitor.id)).rowcount:
        record(connection, "monitoring_stop", monitor.model_id, alias=monitor.alias)


def days_in_time_unit(model: Model) -> float | None:
    """None if the model has no time, or does not state a unit that we know."""
    unit = time_unit_named(getattr(model.document.outcome, "time_unit", None))
    return seconds_in(1, unit) / DAY if unit else None
