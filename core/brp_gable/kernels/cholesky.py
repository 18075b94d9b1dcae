"""A Cholesky factor that follows the lasso's active set as columns come and go."""

import math
from typing import NamedTuple

from brp_gable.arrays import Floats
from brp_gable.kernels.elementary import add_multiple, clear, dot
from brp_gable.kernels.jit import inner
from brp_gable.kernels.simd import LANES, load, splat, store


class Factor(NamedTuple):
    """Upper triangular. The rest of each row in use, its diagonal too, is zero: loops overrun."""

    upper: Floats
    inverse_diagonal: Floats
    spare: Floats


@inner
def forward(factor: Factor, size: int, vector: Floats) -> None:
    stride = factor.upper.shape[1]
    for k in range(size):
        if vector[k] != 0:
            solved, start = vector[k] * factor.inverse_diagonal[k], k & -LANES
            add_multiple(vector, start, -solved, factor.upper, k * stride + start, size - start)
    for k in range(size):
        vector[k] *= factor.inverse_diagonal[k]


@inner
def backward(factor: Factor, size: int, vector: Floats) -> None:
    stride = factor.upper.shape[1]
    for k in range(size - 1, -1, -1):
        known = dot(factor.upper, k * stride + k + 1, vector, k + 1, size - k - 1)
        vector[k] = (vector[k] - known) * factor.inverse_diagonal[k]


@inner
def append(factor: Factor, size: int, products: Floats, own: float, least: float) -> None:
    """Add a column with these products with the others and with itself."""
    forward(factor, size, products)
    clear(factor.upper[size], factor.upper.shape[1])
    for k in range(size):
        factor.upper[k, size] = products[k]
        own -= products[k] * products[k]
    factor.inverse_diagonal[size] = 1 / math.sqrt(max(own, least))


@inner
def remove(factor: Factor, size: int, gone: int) -> None:
    """Close the gap, and rotate the row that is left over into those below it."""
    upper, left_over, stride = factor.upper, factor.spare, factor.upper.shape[1]
    for at in range(0, size, LANES):
        store(left_over, at, load(upper, gone * stride + at + 1))
    for k in range(gone):
        for at in range(k * stride + gone, k * stride + size, LANES):
            store(upper, at, load(upper, at + 1))
    for k in range(gone, size - 1):
        diagonal = 1 / factor.inverse_diagonal[k + 1]
        inverse = 1 / math.sqrt(diagonal * diagonal + left_over[k] * left_over[k])
        cosine, sine = splat(diagonal * inverse), splat(left_over[k] * inverse)
        factor.inverse_diagonal[k], left_over[k] = inverse, 0.0
        for at in range(k & -LANES, size, LANES):
            row, rest = load(upper, (k + 1) * stride + at + 1), load(left_over, at)
            store(upper, k * stride + at, cosine * row + sine * rest)
            store(left_over, at, cosine * rest - sine * row)
