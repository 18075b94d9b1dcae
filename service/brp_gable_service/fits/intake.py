"""From a table and its options to a queued model."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from brp_gable_schemas.api import ModelResource
from brp_gable_schemas.options import FitOptions
from brp_gable_service.audit.trail import record
from brp_gable_service.db.connection import UNAVAILABLE, fetch, now, read, take_turns, transaction
from brp_gable_service.db.tables import models
from brp_gable_service.fits import uploads
from brp_gable_service.fits.lifecycle import WAITING
from brp_gable_service.fits.queue import Queue
from brp_gable_service.http.problems import Problem
from brp_gable_service.models.queries import new_id, resource
from brp_gable_service.telemetry.context import current_call


@dataclass(frozen=True)
class FitRequest:
    content: bytes
    options: FitOptions
    idempotency_key: str | None = None
    history: Sequence[bytes] = ()
    caller: str = field(default_factory=lambda: current_call().actor)

    @cached_property
    def upload(self) -> dict[str, Any]:
        """The files are stored end to end, and these sizes part them again."""
        sizes = {"history_sizes": [len(file) for file in self.history]} if self.history else {}
        return {"sha256": uploads.checksum(self.content, *self.history), **sizes}

    @property
    def digest(self) -> str:
        """Leaves out options at their default, so that it outlasts a release with new ones."""
        options = self.options.model_dump(mode="json", exclude_defaults=True)
        asked = json.dumps([*self.upload.values(), options], sort_keys=True)
        return uploads.checksum(asked.encode())

    @property
    def stored_key(self) -> str | None:
        """Each caller has keys of its own, so two who both send "1" do not collide."""
        key = self.idempotency_key
        return uploads.checksum(json.dumps([self.caller, key]).encode()) if key else None


@dataclass(frozen=True)
class Intake:
    engine: sa.Engine
    queue: Queue
    max_queued_fits: int

    def look_ahead(self, request: FitRequest) -> str | None:
        """Before any costly work: the model of an earlier request with this key, or a refusal."""
        return read(self.engine, self._earlier_or_room, request)

    def accept(self, request: FitRequest, reading: dict[str, Any]) -> ModelResource:
        """The queued model. `reading` is what is known of the table so far."""
        model_id = new_id()
        try:
            uploads.store(self.engine, model_id, request.content, *request.history)
            with transaction(self.engine) as connection:
                take_turns(connection, "intake")
                earlier = self._earlier_or_room(connection, request)
                if earlier is None:
                    self._add(connection, model_id, request, reading)
                accepted = resource(connection, earlier or model_id)
        except BaseException:
            self._erase_if_unused(model_id)
            raise
        if earlier:
            self._erase_if_unused(model_id)
        return accepted

    def _erase_if_unused(self, model_id: str) -> None:
        """A commit may have held though it reported an error. What fails here, the sweep mends."""
        with suppress(*UNAVAILABLE):
            if not fetch(self.engine, sa.select(models.c.id).where(models.c.id == model_id)):
                uploads.erase(self.engine, model_id)

    def _earlier_or_room(self, connection: sa.Connection, request: FitRequest) -> str | None:
        if request.stored_key:
            same_key = models.c.idempotency_key == request.stored_key
            query = sa.select(models.c.id, models.c.request_digest).where(same_key)
            if earlier := connection.execute(query).first():
                if earlier.request_digest == request.digest:
                    return str(earlier.id)
                detail = "This Idempotency-Key came before with another table or other options."
                raise Problem(422, "idempotency_key_reused", f"{detail} Use a new key.")
        waiting = sa.select(sa.func.count(models.c.id)).where(models.c.status == "queued")
        if connection.execute(waiting).scalar_one() >= self.max_queued_fits:
            detail = f"The queue is full: max_queued_fits is {self.max_queued_fits}."
            detail += " Try again later, or add workers."
            raise Problem(429, "queue_full", detail, headers={"Retry-After": "10"})
        return None

    def _add(
        self, connection: sa.Connection, model_id: str, request: FitRequest, reading: dict[str, Any]
    ) -> None:
        row = {
            "id": model_id,
            "status": "queued",
            "created_at": now(),
            "name": request.options.name,
            "method": request.options.method,
            "progress": WAITING,
            "options": request.options.model_dump(mode="json"),
            "upload": request.upload,
            "idempotency_key": request.stored_key,
            "request_digest": request.digest if request.stored_key else None,
        }
        connection.execute(models.insert().values(row | reading))
        self.queue.add(connection, model_id)
        record(connection, "fit", model_id)
