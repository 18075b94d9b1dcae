"""Rows that reach the database in batches, so that a call never waits for it."""

import asyncio
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import ClassVar, Generic, TypeVar

import structlog

BATCH_SECONDS = 0.5
LARGEST_BATCH = 5000

Row = TypeVar("Row")


class BatchWriter(ABC, Generic[Row]):
    failure_event: ClassVar[str]

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        # The loop only appends; the one who holds the lock only removes from the front.
        self._waiting: list[Row] = []
        self._writing = threading.Lock()
        self._failing = False

    @abstractmethod
    def _store(self, batch: Sequence[Row]) -> None: ...

    @abstractmethod
    def _report_unwritten(self, rows: Sequence[Row]) -> None:
        """If the database is away at the very end, the process's log is the only place left."""

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def write(self) -> None:
        """Write what waits now. A row leaves the buffer only after its commit."""
        with self._writing:
            for _ in range(0, len(self._waiting), LARGEST_BATCH):
                batch = self._waiting[:LARGEST_BATCH]
                try:
                    self._store(batch)
                except Exception:  # Whatever it is, the writer must live to try again.
                    if not self._failing:
                        structlog.get_logger().exception(self.failure_event)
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
        self.write()
        if self._waiting:
            self._report_unwritten(self._waiting)
        self._waiting.clear()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        writer = asyncio.create_task(self.keep_writing())
        try:
            yield
        finally:
            writer.cancel()
            await asyncio.to_thread(self.close)
