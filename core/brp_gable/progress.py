"""How a fit tells its caller where it is, and how the caller stops it."""

from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Progress:
    """Calls `listener(stage, fraction)` on the fitting thread; if that raises, the fit ends."""

    listener: Callable[[str, float], None] | None = None
    start: float = 0.0
    end: float = 1.0
    stage: str | None = None

    def __call__(self, stage: str, fraction: float) -> None:
        if self.listener:
            self.listener(self.stage or stage, self._overall(fraction))

    def part(self, start: float, end: float, stage: str | None = None) -> "Progress":
        """The progress of a step that fills this share; `stage` overrides the step's own names."""
        return replace(
            self, start=self._overall(start), end=self._overall(end), stage=self.stage or stage
        )

    def _overall(self, fraction: float) -> float:
        return self.start + fraction * (self.end - self.start)


SILENT = Progress()
