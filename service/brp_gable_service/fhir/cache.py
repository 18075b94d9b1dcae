"""Mapped models in memory, so that most calls need no query."""

import asyncio
import time

import sqlalchemy as sa
from starlette.concurrency import run_in_threadpool

from brp_gable.fhir.mapped import MappedModel
from brp_gable_service.fhir import queries
from brp_gable_service.models.cache import EXPIRY_SECONDS, MOST_MODELS, ServedModel


class MappingCache:
    """A mapping that another process changes takes effect here within two seconds."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        self._changed_at = time.monotonic()
        self._known: dict[str, tuple[float, MappedModel]] = {}
        self._reading = asyncio.Lock()

    async def get(self, served: ServedModel) -> MappedModel | None:
        if mapped := self._recent(served.id):
            return mapped
        async with self._reading:  # Calls that arrive together share one query.
            began = time.monotonic()
            if mapped := self._recent(served.id):
                return mapped
            mapped = await run_in_threadpool(self._read, served)
            if len(self._known) >= MOST_MODELS:
                self._known.clear()
            if mapped:
                self._known[served.id] = (began, mapped)
            return mapped

    def _recent(self, model_id: str) -> MappedModel | None:
        known = self._known.get(model_id)
        oldest = max(time.monotonic() - EXPIRY_SECONDS, self._changed_at)
        return known[1] if known and known[0] > oldest else None

    def forget(self) -> None:
        self._changed_at = time.monotonic()

    def _read(self, served: ServedModel) -> MappedModel | None:
        with self._engine.connect() as connection:
            stored = queries.load(connection, served.id)
        return MappedModel(served.id, served.model, stored, stored.revision) if stored else None
