"""Heavy request work in low-priority processes of its own, so that /predict never waits for it.

The processes start on first use. They talk to the API alone, over their own pipes, and end when
those close.
"""

import asyncio
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import IO, Annotated, Any, ParamSpec, TypeVar, cast

import psutil
import structlog
from fastapi import Depends, FastAPI, Request
from pydantic import BaseModel, Field

from brp_gable.errors import DataError
from brp_gable_service.http.problems import Problem
from brp_gable_service.telemetry.context import current_call
from brp_gable_service.telemetry.logs import configure_logging

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# The priority drops before the imports, which are most of a small task's cost. Ctrl-C reaches the
# whole process group, and is the API's to act on.
_START = """
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
if hasattr(os, "nice"):
    os.nice(10)
from brp_gable_service.http.task_pool import serve_tasks
serve_tasks()
"""
# A process that has grown past this is replaced, which returns its memory.
_LARGEST_IDLE_BYTES = 2**30
_RETRY = {"Retry-After": "5"}


class TaskSettings(BaseModel):
    task_processes: int = Field(
        default=2, ge=1, description="Processes that read tables, evaluate and draw for the API."
    )
    max_waiting_tasks: int = Field(
        default=64, ge=0, description="Most requests that may wait for one of those processes."
    )
    max_task_seconds: float = Field(
        default=600, gt=0, description="Such a request is stopped when it has run this long."
    )


class TaskFailed(RuntimeError):
    """A task raised an unforeseen error, which its own process has logged."""


class _Process:
    def __init__(self) -> None:
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        self.child = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
        )
        self._tasks = cast(IO[bytes], self.child.stdin)
        self._answers = cast(IO[bytes], self.child.stdout)
        self.overran = False

    def run(self, task: object, seconds: float) -> tuple[Any, BaseException | None, bool]:
        timer = threading.Timer(seconds, self._overrun)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(task, self._tasks, pickle.HIGHEST_PROTOCOL)
            self._tasks.flush()
            return cast(tuple[Any, BaseException | None, bool], pickle.load(self._answers))
        finally:
            timer.cancel()

    def _overrun(self) -> None:
        self.overran = True
        self.child.kill()

    def stop(self) -> None:
        self.child.kill()
        self.child.wait()
        for pipe in (self._tasks, self._answers):
            with suppress(OSError):
                pipe.close()


class TaskPool:
    def __init__(self, settings: TaskSettings) -> None:
        self._settings = settings
        self._threads = ThreadPoolExecutor(settings.task_processes, "offload")
        self._lock = threading.Lock()
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()
        self._closed = False
        self._requests = 0

    async def __call__(
        self,
        function: Callable[Arguments, Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        """Run a module-level function elsewhere. Its arguments and result must pickle."""
        if self._requests >= self._settings.task_processes + self._settings.max_waiting_tasks:
            detail = "Too many requests of this kind are waiting (max_waiting_tasks). Try later."
            raise Problem(429, "too_many_tasks", detail, headers=_RETRY)
        task = (partial(function, *args, **kwargs), current_call().request_id)
        self._requests += 1
        try:
            return cast(Result, await asyncio.wrap_future(self._threads.submit(self._run, task)))
        finally:
            self._requests -= 1

    def _run(self, task: object) -> Any:
        process, reusable = self._acquire(), False
        try:
            result, error, reusable = process.run(task, self._settings.max_task_seconds)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise self._lost(process) from None
        finally:
            self._release(process, reusable)
        if error is not None:
            raise error
        return result

    def _acquire(self) -> _Process:
        with self._lock:
            if self._closed:
                raise Problem(503, "shutting_down", "The service is stopping.", headers=_RETRY)
            while self._idle and self._idle[-1].child.poll() is not None:
                self._idle.pop().stop()
            process = self._idle.pop() if self._idle else _Process()
            self._busy.add(process)
            return process

    def _release(self, process: _Process, reusable: bool) -> None:
        with self._lock:
            self._busy.remove(process)
            if reusable and not process.overran and not self._closed:
                self._idle.append(process)
                return
        process.stop()

    def _lost(self, process: _Process) -> Problem:
        if process.overran:
            limit = f"{self._settings.max_task_seconds:g} seconds (max_task_seconds)"
            detail = f"The work passed the limit of {limit}. Send a smaller table."
            return Problem(422, "time_limit", detail)
        structlog.get_logger().warning("task_process_lost")
        detail = "The process that did the work ended, perhaps for lack of memory. Try again."
        return Problem(503, "task_lost", detail, headers=_RETRY)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.child.kill()
            while self._idle:
                self._idle.pop().stop()
        self._threads.shutdown()


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.task_pool = offload = TaskPool(app.state.settings)
    try:
        yield
    finally:
        offload.close()


async def _offload(request: Request) -> TaskPool:
    return cast(TaskPool, request.app.state.task_pool)


Tasks = Annotated[TaskPool, Depends(_offload)]


def serve_tasks() -> None:
    """The life of one such process."""
    configure_logging()
    # Whatever a library prints goes to the log's stream, not among the answers.
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as answers:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        with suppress(EOFError, BrokenPipeError):
            while True:
                _serve_task(sys.stdin.buffer, answers)


def _serve_task(tasks: IO[bytes], answers: IO[bytes]) -> None:
    task, request_id = pickle.load(tasks)
    result: object = None
    failure: Exception | None = None
    try:
        result = task()
    except DataError as error:
        failure = error
    except MemoryError:
        failure = DataError("memory_limit", "The table needs more memory than the service has.")
    except Exception as error:
        # Its text may quote a cell, so only its type leaves this process.
        structlog.get_logger().error("task_failed", request_id=request_id, exc_info=error)
        failure = TaskFailed(type(error).__name__)
    reusable = psutil.Process().memory_info().rss < _LARGEST_IDLE_BYTES
    pickle.dump((result, failure, reusable), answers, pickle.HIGHEST_PROTOCOL)
    answers.flush()
