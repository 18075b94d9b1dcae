"""A worker's fitting process, seen from outside.

A fit runs in a process of its own so that it can be stopped at once, wherever it is, and so that
neither its memory nor its low priority can silence the worker's heartbeat.
"""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import structlog

from brp_gable_service.fits.worker.child import OUT_OF_MEMORY, FitSetup, serve_fits
from brp_gable_service.models.results import failure
from brp_gable_service.settings import Settings
from brp_gable_service.settings.logs import LogSettings

POLL_SECONDS = 0.05
DEFAULT_MEMORY_SHARE = 0.75
CONTAINER_LIMITS = (
    Path("/sys/fs/cgroup/memory.max"),
    Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
)
# A process that keeps more than this after a fit is replaced, which returns it to the system.
MOST_KEPT_BYTES = 512 * 2**20


class FitterDied(Exception):
    pass


def usable_memory(container_limits: Iterable[Path] = CONTAINER_LIMITS) -> int:
    """The machine's memory, or its container's if that is less."""
    sizes = [int(psutil.virtual_memory().total)]
    for path in container_limits:
        with suppress(OSError, ValueError):  # Without a limit the file is absent, or says "max".
            sizes.append(int(path.read_text()))
    return min(sizes)


class _Process:
    def __init__(self, settings: Settings) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        logs = LogSettings(log_level=settings.log_level)
        setup = FitSetup(settings.table_limits, settings.fit_threads, logs)
        self.child = context.Process(target=serve_fits, args=(far_end, setup), daemon=True)
        self.child.start()
        far_end.close()
        self.usage = psutil.Process(self.child.pid)
        self.idle_memory: int | None = None
        if hasattr(os, "nice"):
            with suppress(psutil.Error):
                self.usage.nice(min(19, os.nice(0) + settings.fit_niceness))

    def memory(self) -> int:
        try:
            return int(self.usage.memory_info().rss)
        except psutil.Error:
            return 0

    def end(self) -> None:
        self.child.kill()
        self.child.join()
        self.pipe.close()


class Fitter:
    """Runs one fit at a time."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.most_memory = settings.max_fit_memory_bytes or DEFAULT_MEMORY_SHARE * usable_memory()
        self._process = _Process(settings)

    def wait_until_ready(self, stopping: threading.Event) -> bool:
        """False if the worker stops first."""
        while not stopping.is_set():
            process = self._process
            try:
                if process.pipe.poll(0 if process.idle_memory else POLL_SECONDS):
                    process.pipe.recv()
                    process.idle_memory = process.memory()
                if process.idle_memory:
                    return True
            except (EOFError, OSError):
                structlog.get_logger().error("fitter_died")
                self._replace()
                stopping.wait(1)
        return False

    def run(
        self, options: dict[str, Any], table: list[bytes], carry_on: Callable[..., bool]
    ) -> dict[str, Any] | None:
        """The result; None as soon as `carry_on`, which is told of all progress, says no.

        `table` is emptied, so that the worker does not hold a copy throughout.
        """
        process, finished = self._process, False
        try:
            process.pipe.send(options)
            process.pipe.send_bytes(table.pop())
            result, finished = self._follow(process, carry_on)
            return result
        except (EOFError, OSError):
            raise FitterDied from None
        finally:
            if not finished or process.memory() > (process.idle_memory or 0) + MOST_KEPT_BYTES:
                self._replace()

    def _follow(
        self, process: _Process, carry_on: Callable[..., bool]
    ) -> tuple[dict[str, Any] | None, bool]:
        """The result, and whether the process reached it by itself."""
        deadline = time.monotonic() + self.settings.max_fit_seconds
        while process.memory() <= self.most_memory:
            news: dict[str, Any] = {}
            while process.pipe.poll(0 if news else POLL_SECONDS):
                kind, values = process.pipe.recv()
                if kind == "result":
                    return values, True
                news |= values
            if time.monotonic() > deadline:
                return self._too_slow(), False
            if not carry_on(**news):
                return None, False
        return OUT_OF_MEMORY, False

    def _too_slow(self) -> dict[str, Any]:
        return failure(
            "time_limit",
            f"The fit ran past max_fit_seconds, {self.settings.max_fit_seconds:g}. Lower "
            "n_bootstraps or validation_folds, use fewer predictors, or raise the limit.",
        )

    def _replace(self) -> None:
        self._process.end()
        self._process = _Process(self.settings)

    def close(self) -> None:
        self._process.end()
