"""Reading in a process of its own.

On a damaged file the compiled readers can abort the process or ask for any amount of memory.
Neither can be caught where it happens, but both can be seen from outside.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, cast

import psutil

from brp_gable.errors import DataError
from brp_gable.tables.limits import check_limit
from brp_gable.tables.table import Table
from brp_gable_schemas.tables import TableLimits

_START = "from brp_gable.tables.isolation import answer; answer()"
_WATCH_SECONDS = 0.02
_EXIT_SECONDS = 60
_PYTHON_ERROR = 1


def read_apart(read: Callable[[], Table], limits: TableLimits) -> Table | None:
    """What `read` returns or refuses with; None if it took its process down. It must pickle."""
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", _START],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # A library's last words may quote a cell.
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    )
    task, reply = cast(IO[bytes], child.stdin), cast(IO[bytes], child.stdout)
    watch = _MemoryWatch(child, limits.max_reading_memory_bytes)
    watch.start()
    result: Table | Exception | None = None
    try:
        pickle.dump(read, task, pickle.HIGHEST_PROTOCOL)
        task.flush()
        result = pickle.load(reply)
    except (EOFError, OSError, pickle.UnpicklingError):
        with suppress(subprocess.TimeoutExpired):
            child.wait(_EXIT_SECONDS)
    finally:
        watch.finished.set()
        watch.join()
        child.kill()
        child.wait()
        reply.close()
        with suppress(OSError):
            task.close()
    check_limit("The memory in bytes to read it", watch.peak, "max_reading_memory_bytes", limits)
    if isinstance(result, Exception):
        raise result
    if result is None and child.returncode == _PYTHON_ERROR:
        raise RuntimeError("The process that reads a table failed.")
    return result


class _MemoryWatch(threading.Thread):
    def __init__(self, child: "subprocess.Popen[bytes]", most: int) -> None:
        super().__init__(daemon=True)
        self.child, self.most = child, most
        self.finished = threading.Event()
        self.peak = 0

    def run(self) -> None:
        with suppress(psutil.Error):
            process = psutil.Process(self.child.pid)
            while not self.finished.wait(_WATCH_SECONDS):
                self.peak = max(self.peak, process.memory_info().rss)
                if self.peak > self.most:
                    self.child.kill()


def answer() -> None:
    """The life of that process."""
    reply = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    read = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    try:
        result = read()
    except (DataError, MemoryError) as error:
        result = error
    pickle.dump(result, reply, pickle.HIGHEST_PROTOCOL)
    reply.flush()
    os._exit(0)


def _end_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)
