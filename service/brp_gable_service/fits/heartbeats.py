"""Which workers are alive. DBOS does not notice a dead one."""

import time
from datetime import datetime, timedelta

import sqlalchemy as sa

from brp_gable_service.db.connection import now, transaction
from brp_gable_service.db.tables import workers


def beat(engine: sa.Engine, worker_id: str) -> None:
    with transaction(engine) as connection:
        own = workers.update().where(workers.c.id == worker_id)
        if not connection.execute(own.values(seen_at=now())).rowcount:
            connection.execute(workers.insert().values(id=worker_id, seen_at=now()))


def mark_ended(engine: sa.Engine, worker_id: str) -> None:
    """Spare the others the wait for this worker's silence."""
    with transaction(engine) as connection:
        connection.execute(workers.update().where(workers.c.id == worker_id).values(seen_at=None))


def forget(engine: sa.Engine, worker_ids: list[str]) -> None:
    with transaction(engine) as connection:
        connection.execute(workers.delete().where(workers.c.id.in_(worker_ids)))


def live_workers(connection: sa.Connection, timeout_seconds: float) -> int:
    recent = workers.c.seen_at > now() - timedelta(seconds=timeout_seconds)
    return connection.execute(sa.select(sa.func.count(workers.c.id)).where(recent)).scalar_one()


class Watch:
    """Finds workers whose heartbeat has stopped changing, by this process's clock alone.

    Comparing their times with ours would declare a machine dead whose clock is merely behind.
    """

    def __init__(self, timeout_seconds: float) -> None:
        self.timeout_seconds = timeout_seconds
        self._unchanged_since: dict[tuple[str, datetime | None], float] = {}

    def reset(self) -> None:
        """After the database was away, when nobody could beat."""
        self._unchanged_since = {}

    def silent(self, engine: sa.Engine, holding_jobs: set[str]) -> list[str]:
        with engine.connect() as connection:
            beats = {row.id: row.seen_at for row in connection.execute(workers.select())}
        ended = {worker_id for worker_id, seen_at in beats.items() if seen_at is None}
        moment = time.monotonic()
        self._unchanged_since = {
            state: self._unchanged_since.get(state, moment)
            for state in (dict.fromkeys(holding_jobs) | beats).items()
        }
        return [
            worker_id
            for (worker_id, _), since in self._unchanged_since.items()
            if worker_id in ended or moment - since > self.timeout_seconds
        ]
