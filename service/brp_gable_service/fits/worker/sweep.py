"""What every worker does now and then for the whole service, to mend what crashes leave."""

import sqlalchemy as sa
import structlog
from dbos import DBOS

from brp_gable_service.db.connection import empty_log, transaction
from brp_gable_service.db.tables import ACTIVE, models
from brp_gable_service.fits import heartbeats, uploads
from brp_gable_service.fits.queue import Queue

OPEN = ("ENQUEUED", "PENDING", "DELAYED")


class Sweep:
    def __init__(self, engine: sa.Engine, worker_id: str, timeout_seconds: float) -> None:
        self.engine = engine
        self.worker_id = worker_id
        self.queue = Queue(engine)
        self.watch = heartbeats.Watch(timeout_seconds)

    def run(self) -> None:
        with self.engine.connect() as connection:
            active = set(connection.scalars(sa.select(models.c.id).where(_IS_ACTIVE)))
        # Read after the models, so that a model which is missing here has really lost its job.
        jobs = self.queue.jobs()
        self._recover(
            {worker for status, worker in jobs.values() if worker and status == "PENDING"}
        )
        closed = [model_id for model_id, (status, _) in jobs.items() if status not in OPEN]
        if closed:
            self.queue.remove(closed)
        for model_id in active - jobs.keys():
            self._queue_again(model_id)
        uploads.erase_leftovers(self.engine)
        empty_log(self.engine, patience_seconds=0)

    def _recover(self, holding_jobs: set[str]) -> None:
        silent = self.watch.silent(self.engine, holding_jobs)
        if silent := [worker for worker in silent if worker != self.worker_id]:
            for job in DBOS.recover_workflows(silent):
                structlog.get_logger().warning("fit_recovered", model_id=job.workflow_id)
            heartbeats.forget(self.engine, silent)

    def _queue_again(self, model_id: str) -> None:
        """DBOS gave the job up. The next worker either fits the model or fails it, by attempts."""
        with transaction(self.engine) as connection:
            still_active = sa.select(models.c.id).where(models.c.id == model_id, _IS_ACTIVE)
            if connection.scalar(still_active):
                self.queue.add(connection, model_id)


_IS_ACTIVE = models.c.status.in_(ACTIVE)
