"""A report drawn on two cores. Matplotlib holds the interpreter, so a thread would not help."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from importlib import import_module

from brp_gable.child_process import ChildLost, ChildProcess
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
                other = stack.enter_context(closing(ChildProcess("drawer", quiet=True)))
                other.submit(_load)
                write = partial(_shared_report, other)
        yield write


def _load() -> None:
    import_module("brp_gable.report.svg")


def _images(drawings: list[plots.Drawing]) -> dict[str, str]:
    return {drawing.name: embedded(drawing) for drawing in drawings}


def _shared_report(other: ChildProcess, contents: Contents) -> str:
    """Whatever the other process fails to draw, this one does."""
    drawings, images = list(plots.drawings(contents).values()), {}
    own = drawings[1::5] + drawings[3::5]  # The fewer, since Matplotlib is yet to be loaded here.
    with suppress(ChildLost):
        other.result()
        other.submit(partial(_images, [each for each in drawings if each not in own]))
        images = _images(own)
        images |= other.result()
    return report_of(contents, image=lambda each: images.get(each.name) or embedded(each))
