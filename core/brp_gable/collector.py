"""Python's collector of cycles, which searches in vain while many lasting objects are made."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """If threads overlap here, the first to come ends the pause, so that it cannot last."""
    if was_running := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def collect_rarely() -> None:
    """For a process that soon ends. Loading the libraries then starts no search at all."""
    gc.set_threshold(500_000, 100)
