"""A bootstrap sample as counts of distinct rows."""

from typing import NamedTuple

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels.jit import inner, kernel
from brp_gable.kernels.types import Response


class Sample(NamedTuple):
    rows: Ints
    drawn: Ints  # How often. Cutoffs and supports go by this.
    weight: Floats  # In the loss: the row's own weight, as often as it was drawn.
    y: Floats
    event_time: Ints  # The latest event time at which the row is at risk; they count backwards.
    deaths: Floats  # At each event time.
    entry_time: Ints  # The latest event time at which it had not entered; empty if none is late.
    time_of_row: Ints  # Room for the `event_time` of every training row.


@kernel
def draw_counts(rows: Ints, seed: int, resample: bool, counts: Ints) -> None:
    """How often each row is drawn from `rows` with replacement, or simply occurs in them.

    The generator is SplitMix64 (Steele, Lea and Flood, 2014), so no NumPy release changes a draw.
    """
    for row in range(len(counts)):
        counts[row] = 0
    state = np.uint64(seed)
    for k in range(len(rows)):
        state += np.uint64(0x9E3779B97F4A7C15)
        bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        uniform = np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
        counts[rows[int(uniform * len(rows)) if resample else k]] += 1


@inner
def _place_entries(response: Response, counts: Ints, space: Sample, size: int, times: int) -> None:
    space.time_of_row[len(counts)], i = times, size
    for row in range(len(counts) - 1, -1, -1):
        i -= counts[row] > 0
        space.time_of_row[row] = space.event_time[i] if i < size else times
    for i in range(size):
        space.entry_time[i] = space.time_of_row[response.entry_row[space.rows[i]]]


@inner
def gather_sample(response: Response, counts: Ints, space: Sample) -> Sample:
    """The rows that were drawn, laid out in `space`."""
    size = 0
    for row in range(len(counts)):
        space.rows[size] = row
        size += counts[row] > 0
    for i in range(size):
        space.drawn[i] = counts[space.rows[i]]
        space.weight[i] = space.drawn[i] * response.weight[space.rows[i]]
        space.y[i] = response.y[space.rows[i]]
        space.event_time[i] = 0
    times, deaths = 0, 0.0
    for i in range(size if len(response.time_index) else 0):
        space.event_time[i] = times
        deaths += space.weight[i] * space.y[i]
        last = (
            i + 1 == size
            or response.time_index[space.rows[i + 1]] != response.time_index[space.rows[i]]
        )
        if last and deaths > 0:
            space.deaths[times] = deaths
            times, deaths = times + 1, 0.0
    if len(response.entry_row):
        _place_entries(response, counts, space, size, times)
    return Sample(
        space.rows[:size],
        space.drawn[:size],
        space.weight[:size],
        space.y[:size],
        space.event_time[:size],
        space.deaths[:times],
        space.entry_time[: size if len(response.entry_row) else 0],
        space.time_of_row,
    )
