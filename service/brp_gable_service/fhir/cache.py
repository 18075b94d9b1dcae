"""Mapped models in memory, so that most calls need no query."""

import time

import sqlalchemy as sa
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from brp_gable_service.fhir import queries
from brp_gable_service.fhir.mapped import MappedModel
from brp_gable_service.models.cache import EXPIRY_SECONDS, MOST_MODELS, ServedModel


class MappingCache:
    """A mapping that another process changes takes effect here within two seconds."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        self._changed_at = time.monotonic()
        self._known: dict[str, tuple[float, MappedModel]] = {}

    async def get(self, served: ServedModel) -> MappedModel | None:
        began = time.monotonic()
        known = self._known.get(served.id)
        if known and known[0] > max(began - EXPIRY_SECONDS, self._changed_at):
            return known[1]
        mapped = await run_in_threadpool(self._read, served)
        if len(self._known) >= MOST_MODELS:
            self._known.clear()
        if mapped:
            self._known[served.id] = (began, mapped)
        return mapped

    def forget(self) -> None:
        self._changed_at = time.monotonic()

    def _read(self, served: ServedModel) -> MappedModel | None:
        with self._engine.connect() as connection:
            stored = queries.load(connection, served.id)
        return MappedModel(served.id, served.model, stored, stored.revision) if stored else None


def mappings_of(request: Request) -> MappingCache:
    state = request.app.state
    if not hasattr(state, "mappings"):
        state.mappings = MappingCache(state.engine)
    cache: MappingCache = state.mappings
    return cache
