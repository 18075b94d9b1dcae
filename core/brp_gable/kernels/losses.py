"""Each family's loss and derivatives, row by row, as the lasso needs them."""

from typing import NamedTuple

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels.elementary import POSITIVE, clear, exp, log
from brp_gable.kernels.jit import inner
from brp_gable.kernels.simd import LANES, load, splat, store
from brp_gable.kernels.types import COX, LOGISTIC, NOT_ENTERED

TINY = 1e-150


class Rows(NamedTuple):
    """The rows that a loss counts. Survival rows come by falling time."""

    weight: Floats  # 0 for a row that is left out.
    deaths: Floats  # Those of a time stand at its last row.
    entry_row: Ints  # As in `Response`. It always lies after the row itself.


class Curvature(NamedTuple):
    """The second derivative by eta: a diagonal, less for Cox one outer product per event time."""

    diagonal: Floats
    mass: Floats
    jump: Floats  # deaths / (mass at risk)^2


@inner
def _gaussian(y: Floats, weight: Floats, eta: Floats, slope: Floats, diagonal: Floats) -> float:
    loss = 0.0
    for i in range(len(y)):
        diagonal[i] = weight[i]
        slope[i] = weight[i] * (eta[i] - y[i])
        loss += slope[i] * (eta[i] - y[i])
    return loss / 2


@inner
def _logistic(y: Floats, weight: Floats, eta: Floats, slope: Floats, diagonal: Floats) -> float:
    loss = 0.0
    for i in range(len(y)):
        odds = exp(-abs(eta[i]))
        likelier = 1 / (1 + odds)
        surprise = (1 if eta[i] > 0 else 0) - y[i]
        loss += weight[i] * (log(1 + odds) + surprise * eta[i])
        slope[i] = weight[i] * (surprise + (-odds if eta[i] > 0 else odds) * likelier)
        diagonal[i] = weight[i] * odds * likelier * likelier
    return loss


@inner
def _cox(y: Floats, rows: Rows, eta: Floats, slope: Floats, curvature: Curvature) -> float:
    diagonal, mass, jump = curvature
    centre = 0.0
    for i in range(len(y)):
        centre += eta[i] / len(y)
    loss = 0.0
    for i in range(len(y)):
        centred = eta[i] - centre
        centred = -300.0 if centred < -300 else (300.0 if centred > 300 else centred)
        mass[i] = rows.weight[i] * exp(centred)
        # A row past the limit counts at its worst, so that such a step is turned down.
        loss += rows.weight[i] * (abs(eta[i] - centre - centred) - y[i] * centred)
    at_risk, entry_row = TINY, rows.entry_row
    for i in range(len(y)):
        at_risk += mass[i]
        jump[i] = at_risk
    clear(diagonal, len(entry_row))
    late = 0.0
    for i in range(len(entry_row)):
        diagonal[entry_row[i]] += mass[i]
    for i in range(len(entry_row)):
        late += diagonal[i]
        jump[i] -= NOT_ENTERED * late
    for i in range(len(y)):
        loss += rows.deaths[i] * log(jump[i])
        share = 1 / jump[i]
        diagonal[i] = rows.deaths[i] * share
        jump[i] = diagonal[i] * share
    hazard = 0.0
    if len(entry_row):
        for back in range(len(y)):
            i = (len(y) - 1 - back) & POSITIVE
            slope[i] = hazard = hazard + diagonal[i]
        for i in range(len(y)):
            diagonal[i] = mass[i] * (slope[i] - NOT_ENTERED * slope[entry_row[i]])
            slope[i] = diagonal[i] - rows.weight[i] * y[i]
        return loss
    for back in range(len(y)):
        i = (len(y) - 1 - back) & POSITIVE
        hazard += diagonal[i]
        diagonal[i] = mass[i] * hazard
        slope[i] = diagonal[i] - rows.weight[i] * y[i]
    return loss


@inner
def differentiate(
    family: int, y: Floats, rows: Rows, eta: Floats, slope: Floats, curvature: Curvature
) -> float:
    """The loss at `eta`; fills its first and second derivatives."""
    if family == COX:
        return _cox(y, rows, eta, slope, curvature)
    if family == LOGISTIC:
        return _logistic(y, rows.weight, eta, slope, curvature.diagonal)
    return _gaussian(y, rows.weight, eta, slope, curvature.diagonal)


@inner
def _curve_late(curvature: Curvature, entry_row: Ints, vectors: Floats, spare: Floats) -> None:
    """Until the sweep reaches a row, `spare` holds there the sum of those who enter after it."""
    diagonal, mass, jump = curvature
    clear(spare, spare.size)
    summed, late = splat(0.0), splat(NOT_ENTERED)
    for i in range(len(vectors)):
        own, entry = splat(mass[i]) * load(vectors, i * LANES), entry_row[i] * LANES
        summed = summed + (own - late * load(spare, i * LANES))
        store(spare, entry, load(spare, entry) + own)
        store(spare, i * LANES, summed * splat(jump[i]))
    summed = splat(0.0)
    for back in range(len(vectors)):
        i = (len(vectors) - 1 - back) & POSITIVE
        summed = summed + load(spare, i * LANES)
        store(spare, i * LANES, summed)
        at_risk = summed - late * load(spare, entry_row[i] * LANES)
        own = splat(diagonal[i]) * load(vectors, i * LANES)
        store(vectors, i * LANES, own - splat(mass[i]) * at_risk)


@inner
def curve_lanes(
    family: int, rows: Rows, curvature: Curvature, vectors: Floats, spare: Floats
) -> None:
    """Multiply the vector in each lane by the second derivative, in place."""
    diagonal, mass, jump = curvature
    if family != COX:
        for i in range(len(vectors)):
            store(vectors, i * LANES, splat(diagonal[i]) * load(vectors, i * LANES))
        return
    if len(rows.entry_row):
        _curve_late(curvature, rows.entry_row, vectors, spare)
        return
    summed = splat(0.0)
    for i in range(len(vectors)):
        summed = summed + splat(mass[i]) * load(vectors, i * LANES)
        store(spare, i * LANES, summed * splat(jump[i]))
    summed = splat(0.0)
    for back in range(len(vectors)):
        i = (len(vectors) - 1 - back) & POSITIVE
        summed = summed + load(spare, i * LANES)
        own = splat(diagonal[i]) * load(vectors, i * LANES)
        store(vectors, i * LANES, own - splat(mass[i]) * summed)
