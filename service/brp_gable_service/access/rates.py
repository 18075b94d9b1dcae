"""Rate limits, counted in each process."""

import math
import time
from collections.abc import Callable

MOST_CALLERS = 10_000


class RateLimit:
    """A token bucket for each caller: a minute's allowance at once, refilled evenly."""

    def __init__(
        self, setting: str, per_minute: int, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.setting = setting
        self.per_minute = per_minute
        self._clock = clock
        self._buckets: dict[str, tuple[float, float]] = {}

    def take(self, caller: str) -> int:
        """0 if the caller may go ahead, else the seconds to wait."""
        if not self.per_minute:
            return 0
        now, per_second = self._clock(), self.per_minute / 60
        tokens, then = self._buckets.pop(caller, (self.per_minute, now))
        tokens = min(self.per_minute, tokens + (now - then) * per_second)
        allowed = tokens >= 1
        self._buckets[caller] = (tokens - allowed, now)
        if len(self._buckets) > MOST_CALLERS:
            del self._buckets[next(iter(self._buckets))]
        return 0 if allowed else math.ceil((1 - tokens) / per_second)
