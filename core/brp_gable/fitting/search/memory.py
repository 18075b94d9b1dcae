"""The memory that the search's kernels work in. Pages that are never touched cost nothing."""

from functools import partial

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.kernels.candidates import (
    CUTS_AT_ONCE,
    ROWS_AT_ONCE,
    SPARE_BINS,
    Limits,
    Parents,
    Ranked,
    Rules,
)
from brp_gable.kernels.elementary import padded
from brp_gable.kernels.refit import CellTable
from brp_gable.kernels.sample import Sample
from brp_gable.kernels.screen import (
    BLOCK_ROWS,
    COVARIANCE,
    MOST_TIME_BLOCKS,
    RESIDUAL,
    Entries,
    Screen,
)
from brp_gable.kernels.search import Fitted, Space
from brp_gable.kernels.simd import LANES, aligned_zeros

_integers = partial(aligned_zeros, dtype=np.int64)
# Unsigned, so that the kernels need not test for an index counted from the end.
_indices = partial(aligned_zeros, dtype=np.uint32)


def _floats(size: int) -> Floats:
    return aligned_zeros(padded(size) + LANES)


def sample_space(rows: int) -> Sample:
    return Sample(
        rows=_indices(rows + 1),
        drawn=_integers(rows, dtype=np.int32),
        weight=_floats(rows),
        y=_floats(rows),
        event_time=_indices(rows),
        deaths=_floats(rows),
        entry_time=_indices(rows),
        time_of_row=_indices(rows + 1),
    )


def cell_space(rows: int, cells: int, columns: int) -> CellTable:
    width = padded(columns)
    return CellTable(
        of_row=_indices(rows),
        pattern=_floats(cells * width),
        weight=_floats(cells),
        total=_floats(cells),
        eta=_floats(cells),
        mean=_floats(cells),
        variance=_floats(cells),
        exposure=_floats(cells),
        score=_floats(width),
        information=_floats((width + LANES) * width),
        moments=_floats(width),
        step=_floats(width),
        trial=_floats(width),
        risk_sums=_floats((rows + 1) * width),
        at_risk=_floats(rows + 1),
        hazard=_floats(rows + 1),
        jump=_floats(rows + 1),
    )


def most_cuts(limits: Limits, drawn: int) -> int:
    """Of one predictor under one parent, in a sample of `drawn` rows."""
    return max(1, (drawn - 2 * limits.least_rows) // limits.spacing + 1)


def search_space(ranked: Ranked, max_rules: int, cuts: int) -> Space:
    rows, stride = ranked.ranks.shape
    rules = max_rules + 1
    bins = SPARE_BINS + rules * int(np.maximum(ranked.levels, cuts + 1).sum())
    cells = 2 * min(2 ** min(rules, 32), rows)
    width = padded(COVARIANCE + rules + 1)
    blocks = MOST_TIME_BLOCKS + rows // BLOCK_ROWS + 2
    parents = Parents(
        members=_indices(rules, rows + 1),
        size=_integers(rules),
        cuts=_integers(rules, -(-cuts // CUTS_AT_ONCE) * CUTS_AT_ONCE, stride, dtype=np.int32),
        most_cuts=_integers(rules),
        first_bin=_integers(rules, stride, dtype=np.int32),
        runs_on=_floats(bins),
        candidate_bin=_indices(bins),
        bucket_counts=_integers(rules, int(ranked.first_bucket.max()), dtype=np.int32),
        codes=_integers(ROWS_AT_ONCE * stride, dtype=np.int32),
        held=_integers(rows, dtype=np.int32),
    )
    parents.first_bin[:] = np.arange(stride) % SPARE_BINS
    screen = Screen(
        block_end=_integers(blocks),
        anchor=_integers(blocks),
        block_deaths=_floats(rows),
        exact_hazard=_floats(rows + 1),
        drift=_floats(blocks * width),
        white=_floats(cells * width),
        residual_lane=(np.arange(width) == RESIDUAL).astype(np.float64),
        inverse=_floats(width * width),
        row_vectors=_floats(rows * width),
        cursor=_integers(rules),
        sums=_floats(bins * width),
        squared_means=_floats(bins),
        direction=_floats(width),
        statistic=_floats(bins),
        bound=_floats(bins),
        coefficient=_floats(bins),
        entries=Entries(
            block_of=_indices(rows + 1),
            entry_time=_indices(rows),
            leaving=_indices(rows),
            leaving_end=_integers(blocks),
            members=_indices(rows + 1),
        ),
    )
    fitted = Fitted(
        cell=_indices(rows),
        renumbered=_indices(cells),
        pattern=_floats(cells * width),
        is_under=_integers(rules, cells, dtype=np.uint8),
        mean=_floats(cells),
        beta=_floats(width),
        trial=_floats(width),
        best=_floats(width),
        gain=_floats(bins),
        degree=_integers(rules),
    )
    return Space(
        counts=_integers(rows, dtype=np.int32),
        sample=sample_space(rows),
        rules=Rules(*_integers(len(Rules._fields), rules)),
        candidates=Rules(*_integers(len(Rules._fields), bins)),
        parents=parents,
        cells=cell_space(rows, cells, width),
        screen=screen,
        fitted=fitted,
    )
