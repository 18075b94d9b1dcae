"""A report drawn on two cores. Matplotlib holds the interpreter, so a thread would not help."""

import gc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from importlib import import_module

from brp_gable.child_process import ChildProcess
from brp_gable.report import plots
from brp_gable.report.contents import Contents
from brp_gable.report.rendering import embedded, report_of


@contextmanager
def report_writer(may_share: bool) -> Iterator[Callable[[Contents], str]]:
    """Enter it before other work, during which the second process loads its libraries."""
    with ExitStack() as stack:
        write: Callable[[Contents], str] = report_of
        if may_share:
            with suppress(OSError):
                other = stack.enter_context(closing(ChildProcess("drawer", niceness=5, quiet=True)))
                other.submit(_load)
                write = partial(_shared_report, other)
        yield write


def _load() -> None:
    import_module("brp_gable.report.svg")
    gc.freeze()  # Or the collector would search the libraries' objects during the drawing.


def _shared_report(other: ChildProcess, contents: Contents) -> str:
    """The other process draws from the last plot back, until the page reaches it from the first."""

    def there(drawing: plots.Drawing) -> str:
        other.submit(partial(embedded, drawing))
        return str(other.result())

    def image(drawing: plots.Drawing) -> str:
        asked = queued[drawing.name]
        return embedded(drawing) if asked.cancel() or asked.exception() else asked.result()

    sender = ThreadPoolExecutor(1)
    try:
        sender.submit(other.result)  # Of `_load`.
        drawings = reversed(plots.drawings(contents).values())
        queued = {each.name: sender.submit(there, each) for each in drawings}
        return report_of(contents, image=image)
    finally:
        sender.shutdown(wait=False, cancel_futures=True)
