"""The unpenalised fit of 0/1 columns, on the few cells into which they cut the rows."""

import math
from typing import NamedTuple

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels.elementary import POSITIVE, add_multiple, clear, copy, dot, exp, log, padded
from brp_gable.kernels.jit import inline, inner, kernel
from brp_gable.kernels.sample import Sample, gather_sample
from brp_gable.kernels.simd import LANES, load, splat, store
from brp_gable.kernels.types import COX, LOGISTIC, NOT_ENTERED, Response

CONVERGED = 2e-11  # Newton decrement; under separation, also the distance from the limit.
COLLINEAR = 1e-12  # A pivot below this share of its column's second moment is rounding error.
LONGEST_STEP = 8.0  # In eta. Far from the minimum, Newton's step overshoots.
WIDEST_ETA = 680.0  # Beyond it, squares of relative hazards leave the range of a float.


class CellTable(NamedTuple):
    """A design by cell, with room for its derivatives. Column 0 is the intercept."""

    of_row: Ints
    pattern: Floats  # cells x columns
    weight: Floats
    total: Floats  # Of the outcome.
    eta: Floats
    mean: Floats  # For Cox, the relative hazard.
    variance: Floats  # Of one row; for Cox, per unit of cumulative hazard.
    exposure: Floats  # The weight of the rows; for Cox, times their cumulative hazard.
    score: Floats
    information: Floats  # columns x columns, then its Cholesky factor with inverted diagonal
    moments: Floats
    step: Floats
    trial: Floats
    risk_sums: Floats  # event times x columns
    at_risk: Floats
    hazard: Floats
    jump: Floats  # deaths / (mass at risk)^2


@inline
def gain_bound(statistic: float, shrinkage: float) -> float:
    """The most that the loss can fall from a point with this score statistic.

    Moving every fitted probability p to p * (1 + u), with u linear in Newton's step, solves the
    score equations, so by duality the loss falls by at most the divergence of the new from the
    old: the sum of p * ((1 + u) * log(1 + u) - u). With every u >= -shrinkage >= -1, each term is
    at most p * u^2 / 2 times the factor below, and the p * u^2 add up to the statistic.
    """
    if not shrinkage <= 1:
        return math.inf
    return statistic / 2 * (1 + shrinkage / 3 + shrinkage * shrinkage * 2 / 3)


@inner
def tally(sample: Sample, cells: CellTable, size: int) -> None:
    clear(cells.weight, size)
    clear(cells.total, size)
    for i in range(len(sample.rows)):
        cells.weight[cells.of_row[i]] += sample.weight[i]
        cells.total[cells.of_row[i]] += sample.weight[i] * sample.y[i]


@inner
def _subtract_risk_set_means(cells: CellTable, times: int, columns: int) -> None:
    """Their outer products, five rows at a time so that the sums stay in registers."""
    width, sums = padded(columns), cells.risk_sums
    for lane in range(0, width, LANES):
        for row in range(1, columns, 5):
            a = b = c = d = e = splat(0.0)
            for time in range(times):
                at = (time * width + row) & POSITIVE
                weighted = splat(cells.jump[time]) * load(sums, time * width + lane)
                a = a - splat(sums[at]) * weighted
                b = b - splat(sums[at + 1]) * weighted
                c = c - splat(sums[at + 2]) * weighted
                d = d - splat(sums[at + 3]) * weighted
                e = e - splat(sums[at + 4]) * weighted
            for k, products in enumerate((a, b, c, d, e)):
                store(cells.information, (row + k) * width + lane, products)


@inner
def _sum_with_entries(sample: Sample, cells: CellTable, times: int, width: int) -> None:
    """The risk sets' sums, from what each gains and loses beside the next later one."""
    risk_sums = cells.risk_sums
    clear(risk_sums, (times + 1) * width)
    for lane in range(0, width, LANES):
        for i in range(len(sample.rows)):
            cell = cells.of_row[i]
            mass = splat(sample.weight[i] * cells.mean[cell])
            own = mass * load(cells.pattern, cell * width + lane)
            joins, leaves = sample.event_time[i] * width + lane, sample.entry_time[i] * width + lane
            store(risk_sums, joins, load(risk_sums, joins) + own)
            store(risk_sums, leaves, load(risk_sums, leaves) - splat(NOT_ENTERED) * own)
        sums = splat(0.0)
        for time in range(times):
            sums = sums + load(risk_sums, time * width + lane)
            store(risk_sums, time * width + lane, sums)


@inner
def _cox_terms(sample: Sample, cells: CellTable, size: int, columns: int) -> float:
    width, deaths, times = padded(columns), sample.deaths, len(sample.deaths)
    lowest, highest = math.inf, -math.inf
    for cell in range(size):
        if cells.weight[cell] > 0:
            lowest, highest = min(lowest, cells.eta[cell]), max(highest, cells.eta[cell])
    if not highest - lowest < WIDEST_ETA:
        return math.inf
    loss = 0.0
    for cell in range(size):
        eta = cells.eta[cell] - (lowest + highest) / 2
        cells.mean[cell] = cells.variance[cell] = exp(eta)
        cells.exposure[cell] = 0.0
        loss -= cells.total[cell] * eta
    if len(sample.entry_time):
        _sum_with_entries(sample, cells, times, width)
    else:
        for lane in range(0, width, LANES):
            sums = splat(0.0)
            for i in range(len(sample.rows)):
                cell = cells.of_row[i]
                mass = splat(sample.weight[i] * cells.mean[cell])
                sums = sums + mass * load(cells.pattern, cell * width + lane)
                store(cells.risk_sums, sample.event_time[i] * width + lane, sums)
    for time in range(times):
        cells.at_risk[time] = cells.risk_sums[(time * width) & POSITIVE]
    for time in range(times):
        share = 1 / cells.at_risk[time]
        cells.hazard[time] = deaths[time] * share
        cells.jump[time] = cells.hazard[time] * share
        loss += deaths[time] * log(cells.at_risk[time])
    cells.hazard[times] = hazard = 0.0
    for back in range(times):
        time = (times - 1 - back) & POSITIVE
        cells.hazard[time] = hazard = hazard + cells.hazard[time]
    _subtract_risk_set_means(cells, times, columns)
    for i in range(len(sample.rows)):
        hazard = cells.hazard[sample.event_time[i]]
        if len(sample.entry_time):
            hazard -= NOT_ENTERED * cells.hazard[sample.entry_time[i]]
        cells.exposure[cells.of_row[i]] += sample.weight[i] * hazard
    return loss


@inner
def _logistic_terms(cells: CellTable, size: int) -> float:
    loss = 0.0
    for cell in range(size):
        eta, count, total = cells.eta[cell], cells.weight[cell], cells.total[cell]
        odds = exp(-abs(eta))
        likelier = 1 / (1 + odds)
        cells.mean[cell] = likelier if eta > 0 else odds * likelier
        cells.variance[cell] = odds * likelier * likelier
        cells.exposure[cell] = count
        loss += count * log(1 + odds) + (count - total if eta > 0 else -total) * eta
    return loss


@inner
def _gaussian_terms(cells: CellTable, size: int) -> float:
    """The loss leaves out the variation within cells, which no coefficient changes."""
    loss = 0.0
    for cell in range(size):
        eta, count = cells.eta[cell], cells.weight[cell]
        cells.mean[cell], cells.variance[cell], cells.exposure[cell] = eta, 1.0, count
        if count > 0:
            loss += (cells.total[cell] - count * eta) ** 2 / (2 * count)
    return loss


@inner
def evaluate(
    family: int, sample: Sample, cells: CellTable, size: int, columns: int, beta: Floats
) -> float:
    """The loss at `beta`. Leaves the score, and the factor of the information, in `cells`."""
    width = padded(columns)
    for cell in range(size):
        cells.eta[cell] = dot(cells.pattern, cell * width, beta, 0, width)
    clear(cells.information, columns * width)
    clear(cells.score, width)
    clear(cells.moments, width)
    if family == COX:
        loss = _cox_terms(sample, cells, size, columns)
    elif family == LOGISTIC:
        loss = _logistic_terms(cells, size)
    else:
        loss = _gaussian_terms(cells, size)
    for cell in range(size):
        if cells.weight[cell] > 0:
            at, exposure = cell * width, cells.exposure[cell]
            residual = cells.total[cell] - exposure * cells.mean[cell]
            curvature = exposure * cells.variance[cell]
            add_multiple(cells.score, 0, residual, cells.pattern, at, width)
            add_multiple(cells.moments, 0, curvature, cells.pattern, at, width)
            for a in range(columns):
                factor = curvature * cells.pattern[at + a]
                add_multiple(cells.information, a * width, factor, cells.pattern, at, width)
    if family == COX:
        cells.information[0] = 0.0  # A Cox model has no intercept.
    _factorise(cells.information, cells.moments, columns)
    return loss


@inner
def _factorise(matrix: Floats, moments: Floats, columns: int) -> None:
    """Cholesky in place, with an inverted diagonal: zero there holds a collinear column still."""
    width = padded(columns)
    for a in range(columns):
        for b in range(a + 1):
            rest = matrix[a * width + b]
            for k in range(b):
                rest -= matrix[a * width + k] * matrix[b * width + k]
            if b < a:
                matrix[a * width + b] = rest * matrix[b * width + b]
            elif rest > COLLINEAR * moments[a] + 1e-200:
                matrix[a * width + a] = 1 / math.sqrt(rest)
            else:
                matrix[a * width + a] = 0.0


@inner
def whiten(factor: Floats, columns: int, source: Floats, at: int, target: Floats, to: int) -> None:
    """Solve factor * target = source."""
    width = padded(columns)
    for a in range(columns):
        rest = source[at + a]
        for k in range(a):
            rest -= factor[a * width + k] * target[to + k]
        target[to + a] = rest * factor[a * width + a]


@inner
def unwhiten(factor: Floats, columns: int, vector: Floats, at: int) -> None:
    """Solve with the factor's transpose, in place."""
    width = padded(columns)
    for a in range(columns - 1, -1, -1):
        vector[at + a] *= factor[a * width + a]
        for k in range(a):
            vector[at + k] -= factor[a * width + k] * vector[at + a]


@inner
def _newton_step(
    family: int, cells: CellTable, size: int, columns: int
) -> tuple[float, float, float]:
    """The step's decrement, its largest change in eta, and its shrinkage for `gain_bound`."""
    width = padded(columns)
    clear(cells.step, width)
    whiten(cells.information, columns, cells.score, 0, cells.step, 0)
    decrement = dot(cells.step, 0, cells.step, 0, width)
    unwhiten(cells.information, columns, cells.step, 0)
    lowest, highest, shrinkage = math.inf, -math.inf, 0.0
    for cell in range(size):
        if cells.weight[cell] > 0:
            change = dot(cells.pattern, cell * width, cells.step, 0, width)
            lowest, highest = min(lowest, change), max(highest, change)
            shrinkage = max(shrinkage, change * (cells.mean[cell] - (change < 0)))
    if family == COX:
        return decrement, highest - lowest, highest - lowest
    if family == LOGISTIC:
        return decrement, max(highest, -lowest), shrinkage
    return decrement, 0.0, 0.0


@inner
def refit(
    family: int,
    sample: Sample,
    cells: CellTable,
    size: int,
    columns: int,
    beta: Floats,
    beat: float,
) -> tuple[float, bool]:
    """Minimise from `beta`, in place. Returns the least loss, and whether `beta` had to move.

    Gives up, with an infinite loss, on proof that the least loss is above `beat`.
    """
    width = padded(columns)
    tally(sample, cells, size)
    copy(cells.trial, beta, width)
    loss, decrement, share, steps = math.inf, 0.0, 1.0, -1
    for _ in range(400):
        reached = evaluate(family, sample, cells, size, columns, cells.trial)
        if reached <= loss + 1e-12 * abs(loss):
            loss, steps = reached, steps + 1
            copy(beta, cells.trial, width)
            decrement, length, shrinkage = _newton_step(family, cells, size, columns)
            if decrement < CONVERGED or (steps > 0 and length == 0):
                # One step more, unchecked, leaves a score that is zero to rounding error.
                add_multiple(beta, 0, 1.0 if length < 2 else 0.0, cells.step, 0, width)
                break
            if loss - gain_bound(decrement, shrinkage) > beat:
                return math.inf, True
            share = LONGEST_STEP / max(length, LONGEST_STEP)
        else:
            share /= 2
            if share * decrement < CONVERGED / 100:
                break
        copy(cells.trial, beta, width)
        add_multiple(cells.trial, 0, share, cells.step, 0, width)
    return loss, steps > 0


@kernel
def refit_rows(
    response: Response,
    counts: Ints,
    space: Sample,
    cells: CellTable,
    size: int,
    columns: int,
    beta: Floats,
) -> float:
    sample = gather_sample(response, counts, space)
    return refit(response.family, sample, cells, size, columns, beta, math.inf)[0]
