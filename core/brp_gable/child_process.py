"""Work in a process of its own, which can be stopped at once, wherever it is.

A compiled reader can abort its process, and a fit can ask for any amount of memory. Neither can be
caught where it happens, but both can be seen from outside. The process talks to its parent alone,
and ends when the parent does. Unlike `multiprocessing`, it never runs the user's script again.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, Literal, cast

import psutil

from brp_gable.errors import DataError

POLL_SECONDS = 0.02
_FAILED = 1
# The priority drops before the imports, which are most of a small task's cost. Ctrl-C reaches the
# whole process group, and is the parent's to act on.
_START = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
if hasattr(os, "nice"):
    os.nice(int(sys.argv[2]))
from brp_gable.child_process import serve
serve()
"""
_replies: list[IO[bytes]] = []  # In a child, the pipe to its parent.


class ChildLost(Exception):
    """The process has ended. "failed" is an unforeseen exception in it, and "died" a signal."""

    def __init__(self, cause: Literal["failed", "died", "time", "memory", "stopped"]) -> None:
        self.cause = cause


class ChildProcess:
    """Runs one task at a time. Tasks and results must pickle. `name` shows in the process list."""

    def __init__(
        self, name: str, niceness: int = 0, quiet: bool = False, **environment: str
    ) -> None:
        python = sys.executable
        if sys.platform == "win32" and sys.prefix != sys.base_prefix:
            # A venv's python.exe only launches the real one, whose memory we must watch.
            # `multiprocessing` goes past it in the same way.
            environment["__PYVENV_LAUNCHER__"] = python
            python = getattr(sys, "_base_executable", python)
        self._process = subprocess.Popen(
            [python, "-P", "-c", _START, name, str(niceness)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else None,
            env=os.environ | environment | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self._pipes = cast(list[IO[bytes]], [self._process.stdin, self._process.stdout])
        self._usage = psutil.Process(self._process.pid)
        self._replies = SimpleQueue[tuple[str, Any]]()
        self.kill = self._process.kill  # Unlike `close`, for any thread.

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def memory(self) -> int:
        with suppress(psutil.Error):
            return int(self._usage.memory_info().rss)
        return 0

    def submit(self, task: Callable[[], object]) -> None:
        threading.Thread(target=self._converse, args=([task],), daemon=True).start()

    def result(
        self,
        seconds: float = math.inf,
        memory: float = math.inf,
        carry_on: Callable[..., bool] = lambda **news: True,
    ) -> Any:
        """What the task returns, or its DataError or MemoryError; else ChildLost.

        `carry_on` is asked at intervals, and given whatever the task has passed to `tell`.
        """
        deadline = time.monotonic() + seconds
        news: Mapping[str, Any] = {}
        while self.memory() <= memory:
            if time.monotonic() > deadline:
                raise self._lost("time")
            if not carry_on(**news):
                raise self._lost("stopped")
            try:
                kind, news = self._replies.get(timeout=POLL_SECONDS)
            except Empty:
                kind, news = "news", {}
            if kind == "result":
                return news
            if isinstance(news, Exception):
                raise news
            if kind == "end":
                raise self._lost("failed" if self._process.wait() == _FAILED else "died")
        raise self._lost("memory")

    def _converse(self, tasks: list[Callable[[], object]]) -> None:
        kind = "news"
        try:
            pickle.dump(tasks.pop(), self._pipes[0], pickle.HIGHEST_PROTOCOL)
            self._pipes[0].flush()
            while kind == "news":
                kind, value = pickle.load(self._pipes[1])
                self._replies.put((kind, value))
        except (EOFError, OSError, pickle.UnpicklingError):
            self.kill()
            self._replies.put(("end", None))
        except Exception as error:
            self.kill()
            self._replies.put(("error", error))

    def _lost(self, cause: Any) -> ChildLost:
        self.close()
        return ChildLost(cause)

    def close(self) -> None:
        self.kill()
        self._process.wait()
        for pipe in self._pipes:
            with suppress(OSError):
                pipe.close()


def tell(**news: Any) -> None:
    """From a task to its parent's `carry_on`."""
    _reply("news", news)


def _reply(kind: str, value: object) -> None:
    pickle.dump((kind, value), _replies[0], pickle.HIGHEST_PROTOCOL)
    _replies[0].flush()


def take_standard_input() -> IO[bytes]:
    """Standard input as a private stream, with the null device in its place.

    On Windows, loading a native module or starting a process can hang while a thread waits on
    the standard handle itself.
    """
    private = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    return private


def serve() -> None:
    """The life of a child."""
    # Whatever a library prints goes to the log's stream, not among the replies.
    _replies.append(os.fdopen(os.dup(sys.stdout.fileno()), "wb"))
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    tasks, from_parent = SimpleQueue[Callable[[], object]](), take_standard_input()

    def work() -> None:
        try:
            _reply("result", tasks.get()())
        except (DataError, MemoryError) as error:
            _reply("error", error)

    # Listening goes on during a task, so that the parent's end is noticed at once.
    listen = (lambda: tasks.put(pickle.load(from_parent)),)
    threading.Thread(target=_until_the_end, args=listen, daemon=True).start()
    _until_the_end(work)


def _until_the_end(step: Callable[[], None]) -> None:
    try:
        while True:
            step()
    except (EOFError, BrokenPipeError):
        os._exit(0)
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
        os._exit(_FAILED)
