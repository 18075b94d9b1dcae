"""What every API process does now and then for the logs: erase, and refresh the headlines."""

import asyncio
from datetime import timedelta

import sqlalchemy as sa
import structlog

from brp_gable_service.db.connection import now, transaction
from brp_gable_service.db.tables import monitors
from brp_gable_service.http.task_pool import TaskPool
from brp_gable_service.monitoring import queries
from brp_gable_service.monitoring.erasure import erase_aged, erase_stopped
from brp_gable_service.monitoring.tasks import Log
from brp_gable_service.settings import Settings

LOOK_SECONDS = 60
DUE_AFTER = timedelta(hours=1)


async def keep_up(engine: sa.Engine, settings: Settings, in_pool: TaskPool) -> None:
    while True:
        await asyncio.sleep(LOOK_SECONDS)
        try:
            await upkeep(engine, settings, in_pool)
        except Exception:  # Whatever it is, rows must still go when they are old.
            structlog.get_logger().exception("monitoring_upkeep_failed")


async def upkeep(engine: sa.Engine, settings: Settings, in_pool: TaskPool) -> None:
    due = await asyncio.to_thread(_erase_where_due, engine)
    for monitor in due:
        await in_pool(Log(settings, monitor).refresh_headlines)


def _erase_where_due(engine: sa.Engine) -> list[queries.Monitor]:
    """The logs whose turn this process has taken."""
    erase_stopped(engine)
    is_due = monitors.c.upkeep_at < now() - DUE_AFTER
    with engine.connect() as connection:
        ids = set(connection.scalars(sa.select(monitors.c.id).where(is_due)))
        due = [monitor for monitor in queries.listed(connection) if monitor.id in ids]
    taken = []
    for monitor in due:
        erase_aged(engine, monitor)  # Before the turn is taken, so that a failure is soon retried.
        turn = monitors.update().where(monitors.c.id == monitor.id, is_due).values(upkeep_at=now())
        with transaction(engine) as connection:
            if connection.execute(turn).rowcount:
                taken.append(monitor)
    return taken
