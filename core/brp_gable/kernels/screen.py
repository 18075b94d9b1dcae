"""Every candidate's score statistic from one pass over the rows, and a bound on its gain.

A row contributes one short vector: its residual, its curvature, its Cox mass, and its covariance
with the current columns, whitened. Sums of these over a candidate's rows are all that is needed.

For Cox, event times are grouped into blocks, and the information counts, at every time of a
block, only the rows at risk at its latest. `gain_bound` holds for that too, since only those rows'
probabilities are then moved. The statistic comes out a few percent high, never low. With delayed
entry it counts only those of them who had entered by the block's earliest time.
"""

import math
from typing import NamedTuple

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels.candidates import (
    CUTS_AT_ONCE,
    NO_CUT,
    ROWS_AT_ONCE,
    SPARE_BINS,
    Parents,
    Ranked,
    prefetch_ranks,
)
from brp_gable.kernels.elementary import POSITIVE, add_multiple, clear, copy, padded
from brp_gable.kernels.jit import inline, inner
from brp_gable.kernels.refit import CellTable, evaluate, gain_bound, tally, unwhiten, whiten
from brp_gable.kernels.sample import Sample
from brp_gable.kernels.simd import LANES, above, load, magnitude, splat, store, total
from brp_gable.kernels.types import COX, GAUSSIAN, NOT_ENTERED

RESIDUAL, CURVATURE, MASS, COVARIANCE = 0, 1, 2, 3
BLOCK_ROWS = 512  # Few enough for their ranks to stay in cache from one parent to the next.
MOST_TIME_BLOCKS = 400


class Entries(NamedTuple):
    """Delayed entry, by block. Going back in time, a late row leaves the risk sets."""

    block_of: Ints  # By event time.
    entry_time: Ints  # By row: moved to the anchor of the first block that does not count it.
    leaving: Ints  # The rows that some block counts and a further one does not, by that block.
    leaving_end: Ints  # By block.
    members: Ints  # Those of one block and one parent.


class Screen(NamedTuple):
    block_end: Ints
    anchor: Ints  # By block: its latest event time.
    block_deaths: Floats  # By event time: a block's deaths, expected among the anchor's rows.
    exact_hazard: Floats
    drift: Floats  # blocks x lanes: the risk sets' means, summed over the hazard
    white: Floats  # cells x lanes
    residual_lane: Floats
    inverse: Floats  # columns x columns
    row_vectors: Floats  # sample rows x lanes
    cursor: Ints
    sums: Floats  # bins x lanes
    squared_means: Floats  # By bin: what centring on the risk sets takes from the curvature.
    direction: Floats
    statistic: Floats  # By candidate, as are the rest.
    bound: Floats
    coefficient: Floats  # After one Newton step; 0 where that step is not to be trusted.
    entries: Entries


@inner
def _group_times(sample: Sample, cells: CellTable, screen: Screen) -> int:
    """Blocks that widen as the risk set grows, so that each misses few of the rows at risk."""
    times, size = len(sample.deaths), len(sample.rows)
    wanted = min(20 + size // 200, MOST_TIME_BLOCKS)
    blocks, time = 0, 0
    while time < times:
        following = max(time + 1, times * (blocks + 1) ** 2 // wanted**2)
        if len(sample.entry_time):  # Rows then come and go at all times.
            following = max(time + 1, times * (blocks + 1) // wanted)
        screen.anchor[blocks] = time
        hazard = 0.0
        for earlier in range(time, following):
            hazard += sample.deaths[earlier] / cells.at_risk[earlier]
            screen.block_deaths[earlier] = 0.0
        screen.block_deaths[time] = hazard * cells.at_risk[time]
        blocks, time = blocks + 1, following
    i = 0
    for block in range(blocks):
        while i < size and sample.event_time[i] <= screen.anchor[block]:
            i += 1
        screen.block_end[block] = i
    screen.block_end[blocks] = size
    return blocks + 1


@inner
def _group_entries(sample: Sample, cells: CellTable, screen: Screen, last: int) -> None:
    """Take out of each block the rows that enter within it. `last` is the block without a time."""
    block_of, entry_time, leaving, ends, _ = screen.entries
    anchor, times = screen.anchor, len(sample.deaths)
    anchor[last], block_of[times], ends[last] = times, last, 0
    for block in range(last):
        ends[block], screen.drift[block] = 0, 0.0  # Here, the mass that the block loses.
        for time in range(anchor[block], anchor[block + 1]):
            block_of[time] = block
    for i in range(len(sample.rows)):
        block, joins = block_of[sample.entry_time[i]], sample.event_time[i]
        entry_time[i] = max(anchor[block], joins)
        is_lost = (joins <= anchor[block]) & (anchor[block] < sample.entry_time[i])
        screen.drift[block] += is_lost * sample.weight[i] * cells.mean[cells.of_row[i]]
        ends[block] += joins <= anchor[block]
    start = 0
    for block in range(last + 1):
        start, ends[block] = start + ends[block], start
    for block in range(last):
        share = NOT_ENTERED * screen.drift[block] / cells.at_risk[anchor[block]]
        screen.block_deaths[anchor[block]] *= 1 - share
    for i in range(len(sample.rows)):
        block = block_of[sample.entry_time[i]]
        if sample.event_time[i] <= anchor[block]:
            leaving[ends[block]] = i
            ends[block] += 1


@inner
def _subtract_time_before_entry(
    sample: Sample, cells: CellTable, screen: Screen, blocks: int, width: int
) -> None:
    """From the rows' vectors. A row that some block counts keeps its mass until it leaves."""
    entries, start = screen.entries, 0
    for joined in range(blocks):
        for i in range(start, screen.block_end[joined]):
            cell, time = cells.of_row[i], entries.entry_time[i]
            block: int = max(entries.block_of[time], joined)
            mass = NOT_ENTERED * sample.weight[i] * cells.mean[cell]
            expected = mass * screen.exact_hazard[sample.entry_time[i]]
            own_mass = screen.row_vectors[i * width + MASS]
            for lane in range(0, width, LANES):
                vector = (
                    load(screen.row_vectors, i * width + lane)
                    + splat(expected) * load(screen.residual_lane, lane)
                    - splat(mass * cells.hazard[time]) * load(screen.white, cell * width + lane)
                    + splat(mass) * load(screen.drift, block * width + lane)
                )
                store(screen.row_vectors, i * width + lane, vector)
            if time == screen.anchor[block]:
                screen.row_vectors[i * width + MASS] = own_mass
        start = screen.block_end[joined]


@inner
def _set_drift(cells: CellTable, screen: Screen, blocks: int, columns: int) -> None:
    width = padded(COVARIANCE + columns)
    for block in range(blocks - 2, -1, -1):
        at, time = block * width, screen.anchor[block]
        sums = time * padded(columns)
        whiten(cells.information, columns, cells.risk_sums, sums, screen.drift, at + COVARIANCE)
        share = 1 / cells.at_risk[time]
        hazard = screen.block_deaths[time] * share
        for k in range(at + COVARIANCE, at + COVARIANCE + columns):
            screen.drift[k] = screen.drift[k] / cells.at_risk[time] * hazard
            screen.drift[k] += screen.drift[k + width]
        screen.drift[at + MASS] = -1.0


@inner
def _prepare(
    family: int,
    sample: Sample,
    cells: CellTable,
    size: int,
    columns: int,
    beta: Floats,
    screen: Screen,
) -> tuple[float, int]:
    """Fill the rows' vectors. Returns the current loss and the number of blocks."""
    width, rows = padded(COVARIANCE + columns), len(sample.rows)
    tally(sample, cells, size)
    loss = evaluate(family, sample, cells, size, columns, beta)
    if family == COX:
        copy(screen.exact_hazard, cells.hazard, len(sample.deaths) + 1)
        blocks = _group_times(sample, cells, screen)
        if len(sample.entry_time):
            _group_entries(sample, cells, screen, blocks - 1)
        by_block = Sample(
            sample.rows,
            sample.drawn,
            sample.weight,
            sample.y,
            sample.event_time,
            screen.block_deaths[: len(sample.deaths)],
            screen.entries.entry_time[: len(sample.entry_time)],
            sample.time_of_row,
        )
        evaluate(family, by_block, cells, size, columns, beta)
        clear(screen.drift, blocks * width)
        _set_drift(cells, screen, blocks, columns)
    else:
        screen.exact_hazard[0] = cells.hazard[0] = 1.0
        blocks = (rows + BLOCK_ROWS - 1) // BLOCK_ROWS
        for block in range(blocks):
            screen.block_end[block] = min((block + 1) * BLOCK_ROWS, rows)
        clear(screen.drift, blocks * width)
    clear(screen.white, size * width)
    for cell in range(size):
        at, pattern = cell * width, cell * padded(columns)
        whiten(cells.information, columns, cells.pattern, pattern, screen.white, at + COVARIANCE)
        screen.white[at + CURVATURE] = 1.0
    start, squares = 0, 0.0
    for block in range(blocks):
        for i in range(start, screen.block_end[block]):
            cell, time, weight = cells.of_row[i], sample.event_time[i], sample.weight[i]
            residual = sample.y[i] - cells.mean[cell] * screen.exact_hazard[time]
            squares += weight * residual * residual
            mass = weight * cells.variance[cell]
            for lane in range(0, width, LANES):
                vector = (
                    splat(weight * residual) * load(screen.residual_lane, lane)
                    + splat(mass * cells.hazard[time]) * load(screen.white, cell * width + lane)
                    - splat(mass) * load(screen.drift, block * width + lane)
                )
                store(screen.row_vectors, i * width + lane, vector)
        start = screen.block_end[block]
    if len(sample.entry_time):
        _subtract_time_before_entry(sample, cells, screen, blocks, width)
    return (squares / 2 if family == GAUSSIAN else loss), blocks


@inline
def _find_bins(
    ranked: Ranked, rows: Ints, members: Ints, parents: Parents, rule: int, j: int
) -> None:
    """For a few rows and one lane's worth of predictors, with the cutoffs held in registers."""
    stride, slots, cuts = ranked.ranks.shape[1], parents.cuts.shape[1], parents.cuts
    first, is_level = load(parents.first_bin, rule * stride + j), load(ranked.is_categorical, j)
    for slot in range(0, max(1, parents.most_cuts[rule]), CUTS_AT_ONCE):
        at = (rule * slots + slot) * stride + j
        a, b, c = load(cuts, at), load(cuts, at + stride), load(cuts, at + 2 * stride)
        d, e = load(cuts, at + 3 * stride), load(cuts, at + 4 * stride)
        for k in range(len(members)):
            ranks = load(ranked.ranks, rows[members[k]] * stride + j)
            bins = load(parents.codes, k * stride + j) if slot else first + ranks * is_level
            bins = bins + above(ranks, a) + above(ranks, b) + above(ranks, c)
            store(parents.codes, k * stride + j, bins + above(ranks, d) + above(ranks, e))


@inner
def _add_rows(
    ranked: Ranked, rows: Ints, parents: Parents, rule: int, end: int, screen: Screen, width: int
) -> None:
    """Add the parent's rows before `end` to its histogram. Most of a search is spent here."""
    stride, size = ranked.ranks.shape[1], parents.size[rule]
    codes, sums = parents.codes, screen.sums
    members, start = parents.members[rule], screen.cursor[rule]
    while start < size and members[start] < end:
        stop, limit = start + 1, min(start + ROWS_AT_ONCE, size)
        while stop < limit and members[stop] < end:
            stop += 1
        for j in range(0, stride, LANES):
            _find_bins(ranked, rows, members[start:stop], parents, rule, j)
        for k in range(stop - start):
            prefetch_ranks(ranked.ranks, rows, members, start + k, size)
            for lane in range(0, width, LANES):
                vector = load(screen.row_vectors, members[start + k] * width + lane)
                for group in range(0, len(ranked.levels), SPARE_BINS):
                    for j in range(SPARE_BINS):
                        to = codes[(k * stride + group + j) & POSITIVE] * width + lane
                        store(sums, to, load(sums, to) + vector)
        start = stop
    screen.cursor[rule] = start


@inner
def _remove_rows(
    ranked: Ranked,
    rows: Ints,
    members: Ints,
    parents: Parents,
    rule: int,
    screen: Screen,
    width: int,
) -> None:
    """Take the mass of some of the parent's rows out of its histogram again."""
    stride, codes, sums = ranked.ranks.shape[1], parents.codes, screen.sums
    for start in range(0, len(members), ROWS_AT_ONCE):
        few = members[start : start + ROWS_AT_ONCE]
        for j in range(0, stride, LANES):
            _find_bins(ranked, rows, few, parents, rule, j)
        for k in range(len(few)):
            prefetch_ranks(ranked.ranks, rows, members, start + k, len(members))
            mass = NOT_ENTERED * screen.row_vectors[(few[k] * width + MASS) & POSITIVE]
            for group in range(0, len(ranked.levels), SPARE_BINS):
                for j in range(SPARE_BINS):
                    code = codes[(k * stride + group + j) & POSITIVE]
                    sums[(code * width + MASS) & POSITIVE] -= mass


@inner
def _list_leaving(entries: Entries, block: int, is_under: Ints, cell: Ints) -> int:
    """Fills `members`, and returns their number."""
    size = 0
    for k in range(entries.leaving_end[block - 1] if block else 0, entries.leaving_end[block]):
        i = entries.members[size] = entries.leaving[k]
        size += is_under[cell[i]]
    return size


@inner
def _add_squared_means(
    runs_on: Floats, bins: int, screen: Screen, width: int, deaths: float, at_risk: float
) -> None:
    mean, share = 0.0, 1 / at_risk
    for b in range(bins - 1, -1, -1):
        at = b & NO_CUT
        mean = mean * runs_on[at] + screen.sums[(at * width + MASS) & POSITIVE] * share
        screen.squared_means[at] += deaths * mean * mean


@inner
def set_direction(screen: Screen, at: int, columns: int) -> None:
    """Regress on the current columns the candidate whose sums start `at`."""
    width = padded(columns)
    for lane in range(0, width, LANES):
        slopes = splat(0.0)
        for k in range(columns):
            covariance = splat(screen.sums[at + COVARIANCE + k])
            slopes = slopes + covariance * load(screen.inverse, k * width + lane)
        store(screen.direction, lane, slopes)


@inner
def _shrinkage(family: int, screen: Screen, columns: int) -> float:
    """How far one unit of the new coefficient can move eta in any cell; for Cox, its range."""
    sizes, slopes = splat(0.0), splat(0.0)
    for lane in range(0, columns, LANES):
        sizes = sizes + magnitude(load(screen.direction, lane))
        slopes = slopes + load(screen.direction, lane)
    intercept = screen.direction[0]
    spread: float = total(sizes) - abs(intercept)
    if family == COX:
        return 1 + spread
    lowest = intercept + (total(slopes) - intercept - spread) / 2
    return float(max(1 - lowest, lowest + spread))


@inner
def _bound_candidates(
    family: int, parents: Parents, count: int, screen: Screen, columns: int
) -> None:
    width = padded(COVARIANCE + columns)
    for c in range(count):
        b = parents.candidate_bin[c]
        at = b * width
        score, curvature = screen.sums[at + RESIDUAL], screen.sums[at + CURVATURE]
        explained = screen.squared_means[b]
        for k in range(columns):
            explained += screen.sums[at + COVARIANCE + k] ** 2
        information = curvature - explained
        if not information > 1e-9 * curvature + 1e-9:
            # Collinear, or within rows that are already separated: only a refit can tell.
            screen.statistic[c] = screen.coefficient[c] = 0.0
            screen.bound[c] = 0.0 if family == GAUSSIAN else math.inf
            continue
        coefficient = score / information
        screen.statistic[c] = score * coefficient
        shrinkage = 0.0
        if family != GAUSSIAN:
            set_direction(screen, at, columns)
            shrinkage = abs(coefficient) * _shrinkage(family, screen, columns)
        screen.bound[c] = gain_bound(screen.statistic[c], shrinkage)
        screen.coefficient[c] = coefficient if shrinkage < 4 else 0.0


@inner
def screen_candidates(
    family: int,
    ranked: Ranked,
    sample: Sample,
    cells: CellTable,
    size: int,
    columns: int,
    beta: Floats,
    parents: Parents,
    is_under: Ints,
    rules: int,
    count: int,
    bins: int,
    screen: Screen,
) -> float:
    """Fill each candidate's statistic, bound and coefficient. Returns the current loss."""
    width = padded(COVARIANCE + columns)
    loss, blocks = _prepare(family, sample, cells, size, columns, beta, screen)
    clear(screen.sums, bins * width)
    clear(screen.squared_means, bins)
    for rule in range(rules):
        screen.cursor[rule] = 0
    for block in range(blocks):
        for rule in range(rules):
            _add_rows(ranked, sample.rows, parents, rule, screen.block_end[block], screen, width)
            if len(sample.entry_time) and parents.size[rule] and block < blocks - 1:
                listed = _list_leaving(screen.entries, block, is_under[rule], cells.of_row)
                leaving = screen.entries.members[:listed]
                _remove_rows(ranked, sample.rows, leaving, parents, rule, screen, width)
        if family == COX and block < blocks - 1:
            time = screen.anchor[block]
            deaths, at_risk = screen.block_deaths[time], cells.at_risk[time]
            _add_squared_means(parents.runs_on, bins, screen, width, deaths, at_risk)
    for b in range(bins - 2, -1, -1):
        add_multiple(
            screen.sums, b * width, parents.runs_on[b], screen.sums, (b + 1) * width, width
        )
    clear(screen.inverse, columns * padded(columns))
    for k in range(columns):
        screen.inverse[k * padded(columns) + k] = 1.0
        unwhiten(cells.information, columns, screen.inverse, k * padded(columns))
    _bound_candidates(family, parents, count, screen, columns)
    return loss
