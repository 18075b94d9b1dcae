"""Products with the lasso's design.

Pooled rules are near copies of each other, so each is stored as the rows in which it differs from
a similar one. A product then costs about as much as the pool has distinct ideas, not rules.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels.elementary import add_multiple, clear, count_ones
from brp_gable.kernels.jit import inner, kernel
from brp_gable.kernels.lanes import LANES, load, splat, total

CHUNK = 8  # Rows are listed in chunks of one sign, so that no loop has a length to guess.
TILE = 2048  # Rows of a vector that stay in cache while every linear column passes.
ROW_PADDING = 4 * LANES


class Design(NamedTuple):
    """Column 0 is all ones; the other 0/1 columns follow, and then the linear ones.

    Vectors have a spare last row, always zero, that fills up the chunks.
    """

    sequence: Ints  # The 0/1 columns, each after its source.
    source: Ints  # The column that it differs from, or itself if that is the empty column.
    first_chunk: Ints
    rows: Ints  # chunks x CHUNK
    owner: Ints
    sign: Floats
    linear: NDArray[np.float32]  # columns x rows, standardised


@inner
def _restrict(bits: Ints, values: Floats, low: float, high: float) -> None:
    """Clear the bits of the rows outside low < value <= high."""
    whole = len(values) // 64
    for word in range(whole):
        met = 0
        for bit in range(64):
            value = values[word * 64 + bit]
            met |= np.int64((value > low) & (value <= high)) << bit
        bits[word] &= met
    for row in range(whole * 64, len(values)):
        if not low < values[row] <= high:
            bits[whole] &= ~(1 << (row & 63))


@kernel
def apply_conditions(
    bits: Ints, values: Floats, rule: Ints, predictor: Ints, low: Floats, high: Floats
) -> None:
    for k in range(len(rule)):
        _restrict(bits[rule[k]], values[predictor[k]], low[k], high[k])


@kernel
def choose_sources(bits: Ints, sequence: Ints, source: Ints, distance: Ints) -> None:
    """Prim's spanning tree under Hamming distance. On entry, that is to the empty column."""
    for placed in range(len(sequence)):
        nearest = placed
        for k in range(placed + 1, len(sequence)):
            if distance[sequence[k]] < distance[sequence[nearest]]:
                nearest = k
        newest = sequence[nearest]
        sequence[nearest], sequence[placed] = sequence[placed], newest
        for k in range(placed + 1, len(sequence)):
            column, differing = sequence[k], 0
            for word in range(bits.shape[1]):
                differing += count_ones(bits[column, word] ^ bits[newest, word])
            if differing < distance[column]:
                distance[column], source[column] = differing, newest


@kernel
def list_rows(changes: Ints, first_chunk: Ints, rows: Ints) -> None:
    """Write out the set bits of each row of `changes`, from its first chunk on."""
    for k in range(len(changes)):
        at = first_chunk[k] * CHUNK
        for word in range(changes.shape[1]):
            rest = changes[k, word]
            while rest:
                rows[at] = word * 64 + count_ones(~rest & (rest - 1))
                rest &= rest - 1
                at += 1


@kernel
def correlate(design: Design, vector: Floats, products: Floats) -> None:
    """Every column's product with `vector`."""
    clear(products, len(products))
    rows, flags = design.rows, len(design.source)
    for chunk in range(len(design.owner)):
        summed = 0.0
        for k in range(CHUNK):
            summed += vector[rows[chunk, k]]
        products[design.owner[chunk]] += design.sign[chunk] * summed
    for k in range(flags):
        column = design.sequence[k]
        if design.source[column] != column:
            products[column] += products[design.source[column]]
    length = len(vector)
    for start in range(0, length, TILE):
        for j in range(len(design.linear)):
            a = b = c = d = splat(0.0)
            for i in range(start, min(start + TILE, length), ROW_PADDING):
                at = j * length + i
                a = a + load(design.linear, at) * load(vector, i)
                b = b + load(design.linear, at + LANES) * load(vector, i + LANES)
                c = c + load(design.linear, at + 2 * LANES) * load(vector, i + 2 * LANES)
                d = d + load(design.linear, at + 3 * LANES) * load(vector, i + 3 * LANES)
            products[flags + j] += total(a + b + c + d)


@inner
def _scatter(design: Design, column: int, factor: float, vector: Floats) -> None:
    for chunk in range(design.first_chunk[column], design.first_chunk[column + 1]):
        change = factor * design.sign[chunk]
        for k in range(CHUNK):
            vector[design.rows[chunk, k]] += change


@kernel
def combine(design: Design, beta: Floats, carried: Floats, eta: Floats) -> None:
    """The design times `beta`. `carried` is room for what each column owes to its differences."""
    flags, length = len(design.source), len(eta)
    clear(eta, length)
    clear(carried, flags)
    for k in range(flags - 1, -1, -1):
        column = design.sequence[k]
        carried[column] += beta[column]
        if carried[column] != 0:
            _scatter(design, np.int64(column), carried[column], eta)
            if design.source[column] != column:
                carried[design.source[column]] += carried[column]
    for start in range(0, length, TILE):
        for j in range(len(design.linear)):
            if beta[flags + j] != 0:
                rows = min(TILE, length - start)
                add_multiple(eta, start, beta[flags + j], design.linear, j * length + start, rows)
    eta[length - 1] = 0.0


@inner
def expand(design: Design, column: int, vector: Floats) -> None:
    """One column in full."""
    flags, length = len(design.source), len(vector)
    clear(vector, length)
    if column >= flags:
        add_multiple(vector, 0, 1.0, design.linear, (column - flags) * length, length)
        return
    while True:
        _scatter(design, column, 1.0, vector)
        if design.source[column] == column:
            break
        column = design.source[column]
    vector[length - 1] = 0.0
