"""Predictions reach the audit in batches, so that a call never waits for the database."""

import asyncio
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa
import structlog
from pydantic import JsonValue

from brp_gable.model import Model
from brp_gable_service.audit.trail import Prediction, record_predictions
from brp_gable_service.http.problems import Problem
from brp_gable_service.telemetry.context import current_call
from brp_gable_service.telemetry.drift import Drift, Tally
from brp_gable_service.telemetry.logs import timestamp

BATCH_SECONDS = 0.5
LARGEST_BATCH = 5000


class Predictions:
    """Every route that predicts tells this before it answers, from the event loop."""

    def __init__(self, engine: sa.Engine, capacity: int) -> None:
        self.drift = Drift()
        self.capacity = capacity
        self._engine = engine
        # The loop only appends; the one who holds the lock only removes from the front.
        self._waiting: list[Prediction] = []
        self._writing = threading.Lock()
        self._failing = False

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def explained(
        self, model_id: str, model: Model, answers: Sequence[Mapping[str, Any]], **detail: JsonValue
    ) -> None:
        self._add(model_id, len(answers), detail)
        self.drift.count(model_id, model, answers)

    def counted(self, model_id: str, model: Model, tally: Tally) -> None:
        self._add(model_id, tally.patients, {})
        self.drift.add(model_id, model, tally)

    def _add(self, model_id: str, patients: int, detail: dict[str, JsonValue]) -> None:
        if len(self._waiting) >= self.capacity:
            cause = "The audit cannot be written just now, and no prediction is given without it."
            raise Problem(503, "audit_full", f"{cause} Try again.", headers={"Retry-After": "1"})
        call = current_call()
        detail = {"route": call.route, "patients": patients, **detail}
        self._waiting.append((time.time(), call.actor, model_id, call.request_id, detail))

    def write(self) -> None:
        """Write what waits now. An entry leaves the buffer only after its commit."""
        with self._writing:
            for _ in range(0, len(self._waiting), LARGEST_BATCH):
                batch = self._waiting[:LARGEST_BATCH]
                try:
                    record_predictions(self._engine, batch)
                except Exception:  # Whatever it is, the writer must live to try again.
                    if not self._failing:
                        structlog.get_logger().exception("audit_not_written")
                    self._failing = True
                    return
                del self._waiting[: len(batch)]
                self._failing = False

    async def keep_writing(self) -> None:
        while True:
            due = time.monotonic() + BATCH_SECONDS
            if self._waiting:
                await asyncio.to_thread(self.write)
            await asyncio.sleep(due - time.monotonic())

    def close(self) -> None:
        """If the database is away at the very end, the log is the only place left."""
        self.write()
        for moment, actor, model_id, request_id, detail in self._waiting:
            structlog.get_logger().error(
                "audit_entry_unwritten",
                time=timestamp(moment),
                actor=actor,
                action="predict",
                model_id=model_id,
                request_id=request_id,
                detail=detail,
            )
        self._waiting.clear()
