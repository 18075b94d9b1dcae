"""Where each of a stay's repeated predictions stands in that stay."""

import numpy as np
from numpy.typing import NDArray

from brp_gable.arrays import Flags, Ints
from brp_gable_schemas.history import Schedule, window_micros

HOUR = 3_600 * 10**6  # Times are whole microseconds, so that a limit is met exactly.
Steps = NDArray[np.void]
_FIELDS = [
    ("stay", np.int64),
    ("left", np.int64),  # Until the stay's end.
    ("span", np.int64),  # Until its next prediction, or else its end.
    ("ends_in_event", np.bool_),
]


def steps_of(stay: Ints, left: Ints, ends_in_event: Flags) -> Steps:
    """The rows may be in any order."""
    steps = np.empty(len(stay), dtype=_FIELDS)
    steps["stay"], steps["left"], steps["ends_in_event"] = stay, left, ends_in_event
    order = in_order(steps)
    goes_on = np.diff(stay[order], append=-1) == 0
    steps["span"][order] = left[order] - np.roll(left[order], -1) * goes_on
    return steps


def in_order(steps: Steps) -> Ints:
    """By stay, and then by time."""
    return np.lexsort((-steps["left"], steps["stay"]))


def event_follows(steps: Steps, schedule: Schedule) -> Flags:
    """The outcome of each prediction. An event at the very limit counts."""
    return np.asarray(steps["ends_in_event"] & (steps["left"] <= window_micros(schedule.within)))


def count_stays(steps: Steps) -> tuple[int, int]:
    """All of them, and those that end in the event."""
    stays = steps["stay"]
    return len(np.unique(stays)), len(np.unique(stays[steps["ends_in_event"]]))
