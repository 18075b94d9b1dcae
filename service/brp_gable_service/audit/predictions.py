"""Predictions reach the audit in batches, so that a call never waits for the database."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa
import structlog
from pydantic import JsonValue

from brp_gable.model import Model
from brp_gable_service.audit.trail import Prediction, record_predictions
from brp_gable_service.db.batches import BatchWriter
from brp_gable_service.http.problems import Problem
from brp_gable_service.telemetry.context import current_call
from brp_gable_service.telemetry.drift import Drift, Tally
from brp_gable_service.telemetry.logs import timestamp


class Predictions(BatchWriter[Prediction]):
    """Every route that predicts tells this before it answers, from the event loop."""

    failure_event = "audit_not_written"

    def __init__(self, engine: sa.Engine, capacity: int) -> None:
        super().__init__(capacity)
        self.drift = Drift()
        self._engine = engine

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

    def _store(self, batch: Sequence[Prediction]) -> None:
        record_predictions(self._engine, batch)

    def _report_unwritten(self, rows: Sequence[Prediction]) -> None:
        for moment, actor, model_id, request_id, detail in rows:
            structlog.get_logger().error(
                "audit_entry_unwritten",
                time=timestamp(moment),
                actor=actor,
                action="predict",
                model_id=model_id,
                request_id=request_id,
                detail=detail,
            )
