"""Erasing rows that are too old, and those of a log that has been stopped."""

import time

import sqlalchemy as sa

from brp_gable_service.db.connection import empty_log, take_turns, transaction
from brp_gable_service.db.postgres import without_deadline
from brp_gable_service.db.tables import monitors
from brp_gable_service.db.tables import prediction_log as log
from brp_gable_service.monitoring.durations import DAY
from brp_gable_service.monitoring.queries import Monitor
from brp_gable_service.monitoring.rows import CHANGING_ROWS

ROWS_AT_ONCE = 20_000
# SQLite's writers do not queue: one that waits only gets in while the lock is free.
PAUSE_SECONDS = 0.1


def erase_aged(engine: sa.Engine, monitor: Monitor) -> None:
    own, oldest = log.c.monitor_id == monitor.id, time.time() - monitor.keep_days * DAY
    aged = own & (log.c.time < oldest)
    with engine.connect() as connection:
        if not connection.scalar(sa.select(sa.exists().where(aged))):
            return
    # Or a patient's next row would pass for the first, and take an outcome that is not its own.
    theirs = log.c.patient.in_(sa.select(log.c.patient).where(aged).correlate(None))
    later = own & (log.c.time >= oldest) & log.c.follows_erased.is_(None) & theirs
    with transaction(engine) as connection, without_deadline(connection):
        take_turns(connection, CHANGING_ROWS)
        connection.execute(log.update().where(later).values(follows_erased=True))
    _erase(engine, aged)


def erase_stopped(engine: sa.Engine) -> None:
    """Also what a crash has left, or a batch that was on its way when the log was stopped."""
    monitor_id = -1
    while True:
        following = sa.select(sa.func.min(log.c.monitor_id)).where(log.c.monitor_id > monitor_id)
        with engine.connect() as connection:
            if (found := connection.scalar(following)) is None:
                return
            monitor_id = found
            is_kept = connection.scalar(sa.select(sa.exists().where(monitors.c.id == monitor_id)))
        if not is_kept:
            _erase(engine, log.c.monitor_id == monitor_id)


def _erase(engine: sa.Engine, chosen: sa.ColumnElement[bool]) -> None:
    some = sa.select(log.c.id).where(chosen).limit(ROWS_AT_ONCE).correlate(None)
    while True:
        with transaction(engine) as connection:
            take_turns(connection, CHANGING_ROWS)
            erased = connection.execute(log.delete().where(log.c.id.in_(some))).rowcount
        if erased < ROWS_AT_ONCE:
            break
        time.sleep(PAUSE_SECONDS)
    empty_log(engine, patience_seconds=1)
