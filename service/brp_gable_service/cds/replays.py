"""Tokens that have been used. The database decides, so every process agrees."""

import asyncio
import time
from collections.abc import Mapping

import sqlalchemy as sa
from pydantic_core import to_json

from brp_gable_service.db.connection import transaction
from brp_gable_service.db.tables import tokens

SWEEP_SECONDS = 60
# A token is remembered this long after it expires, in case another machine's clock is behind.
CLOCK_MARGIN_SECONDS = 600


# A batch travels as one JSON object. The order keeps two processes' batches from a deadlock.
_CLAIM = {
    dialect: sa.text(
        f"INSERT INTO cds_tokens (digest, expires) SELECT key, CAST(value AS bigint) FROM {pairs} "
        "ORDER BY key ON CONFLICT DO NOTHING RETURNING digest"
    )
    for dialect, pairs in {
        "sqlite": "json_each(:batch)",
        "postgresql": "json_each_text(CAST(:batch AS json))",
    }.items()
}


class UsedTokens:
    """Calls that arrive during one commit share the next, so load costs few commits."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        self._waiting: dict[str, tuple[int, asyncio.Future[bool]]] = {}
        self._writer: asyncio.Task[None] | None = None
        self._swept = 0.0

    async def claim(self, digest: str, expires: int) -> bool:
        """True for the first use, once that is stored."""
        if digest in self._waiting:
            return False
        is_first: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._waiting[digest] = (expires, is_first)
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write_waiting())
        return await asyncio.shield(is_first)

    async def _write_waiting(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting, {}
            expiries = {digest: expires for digest, (expires, _) in batch.items()}
            try:
                new = await asyncio.to_thread(self._insert, expiries)
            except Exception as error:
                for _, is_first in batch.values():
                    is_first.set_exception(error)
            else:
                for digest, (_, is_first) in batch.items():
                    is_first.set_result(digest in new)

    def _insert(self, expiries: Mapping[str, int]) -> set[str]:
        moment = time.time()
        if moment - self._swept > SWEEP_SECONDS:
            self._swept = moment
            with transaction(self._engine) as connection:
                long_ago = int(moment) - CLOCK_MARGIN_SECONDS
                connection.execute(tokens.delete().where(tokens.c.expires < long_ago))
        with transaction(self._engine) as connection:
            claim = _CLAIM[self._engine.dialect.name]
            return set(connection.scalars(claim, {"batch": to_json(expiries).decode()}))
