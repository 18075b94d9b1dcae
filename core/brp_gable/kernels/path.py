"""The lasso along falling penalties.

An active-set method solves a quadratic model of the loss exactly, over all columns. The model's
gradient is the loss's own; its Hessian is kept, column by column, until it is too stale to pay.
"""

import math
from typing import NamedTuple

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels import cholesky
from brp_gable.kernels.design import DesignMatrix, combine, correlate, correlate_lanes, expand_lanes
from brp_gable.kernels.elementary import add_multiple, clear, copy
from brp_gable.kernels.jit import inner, kernel
from brp_gable.kernels.losses import Curvature, Rows, curve_lanes, differentiate
from brp_gable.kernels.simd import LANES
from brp_gable.kernels.types import GAUSSIAN

COLUMNS_PER_EVALUATION = 12  # So many of the Hessian's columns cost as much as one gradient.
ACTIVE, CACHED, WASTED, STARTED = 0, 1, 2, 3


class Problem(NamedTuple):
    family: int
    y: Floats
    everyone: Rows
    design: DesignMatrix
    weight: Floats  # Of each column in the penalty.
    slack: Floats  # A gradient that passes the penalty by less is rounding error.
    ridge: Floats  # Damps steps only. Along collinear columns, a step runs until one reaches zero.


class State(NamedTuple):
    """Where one path stands."""

    rows: Rows
    beta: Floats
    gradient: Floats  # The model's, at beta.
    anchor: Floats  # The last point at which the loss was evaluated.
    anchor_gradient: Floats
    anchor_loss: Floats
    miss: Floats  # By how much the model missed the gradient in the last step along the path.
    curvature: Curvature
    hessian: Floats  # slots x columns
    slot: Ints  # By column, or -1.
    active: Ints
    sign: Floats  # By position in `active`.
    is_active: Ints
    factor: cholesky.Factor
    counters: Ints


class Scratch(NamedTuple):
    eta: Floats
    slope: Floats
    curvature: Curvature
    moved: Floats  # By column.
    descent: Floats  # Minus the penalised gradient, by position in `active`.
    step: Floats
    batch: Ints  # The columns whose Hessian is taken together, one in each lane.
    urgency: Floats
    vectors: Floats  # rows x lanes
    spare: Floats
    products: Floats  # columns x lanes


@inner
def _free_slot(state: State) -> int:
    if state.counters[CACHED] < len(state.hessian):
        state.counters[CACHED] += 1
        return int(state.counters[CACHED] - 1)
    for column in range(len(state.slot)):
        if state.slot[column] >= 0 and not state.is_active[column]:
            slot, state.slot[column] = state.slot[column], -1
            return int(slot)
    return -1


@inner
def _fill_batch(problem: Problem, state: State, scratch: Scratch, room: int) -> int:
    """Behind the batch's first column, list those that are likeliest to be needed next."""
    batch, urgency, count = scratch.batch, scratch.urgency, 1
    for column in range(len(state.slot)):
        if state.slot[column] >= 0 or not problem.weight[column]:
            continue
        steepness = abs(state.gradient[column]) / problem.weight[column]
        steepness, place = math.inf if state.beta[column] else steepness, count
        while place > 1 and steepness > urgency[place - 1]:
            batch[place], urgency[place] = batch[place - 1], urgency[place - 1]
            place -= 1
        batch[place], urgency[place] = column, steepness
        count = min(count + 1, room)
    return count


@inner
def _cache_hessian(problem: Problem, state: State, scratch: Scratch, wanted: int) -> bool:
    """Take the wanted column of the Hessian, and up to seven more in the other lanes."""
    state.slot[wanted] = _free_slot(state)
    if state.slot[wanted] < 0:
        return False
    scratch.batch[0] = wanted
    room = min(LANES, 1 + len(state.hessian) - state.counters[CACHED])
    count = _fill_batch(problem, state, scratch, room)
    clear(scratch.vectors, scratch.vectors.size if count < LANES else 0)
    expand_lanes(problem.design, scratch.batch, count, scratch.vectors)
    curve_lanes(problem.family, state.rows, state.curvature, scratch.vectors, scratch.spare)
    correlate_lanes(problem.design, scratch.vectors, scratch.products)
    for lane in range(count):
        column = scratch.batch[lane]
        if lane:
            state.slot[column] = _free_slot(state)
        row = state.hessian[state.slot[column]]
        for other in range(len(row)):
            row[other] = scratch.products[other, lane]
        row[column] += problem.ridge[column]
    return True


@inner
def _activate(problem: Problem, state: State, scratch: Scratch, column: int, sign: float) -> bool:
    if state.slot[column] < 0 and not _cache_hessian(problem, state, scratch, column):
        return False
    size, products = state.counters[ACTIVE], state.hessian[state.slot[column]]
    for k in range(size):
        scratch.step[k] = products[state.active[k]]
    cholesky.append(state.factor, size, scratch.step, products[column], problem.ridge[column])
    state.active[size], state.is_active[column] = column, 1
    state.sign[size] = sign if problem.weight[column] else 0.0
    state.counters[ACTIVE] += 1
    return True


@inner
def _settle(state: State, scratch: Scratch) -> bool:
    """Minimise over the active columns, dropping each that reaches zero. False if none moved."""
    descent, step, progress = scratch.descent, scratch.step, False
    while True:
        size = state.counters[ACTIVE]
        copy(step, descent, size)
        cholesky.forward(state.factor, size, step)
        cholesky.backward(state.factor, size, step)
        share, gone = 1.0, -1
        for k in range(size):
            value = state.beta[state.active[k]]
            if state.sign[k] * (value + share * step[k]) < 0:
                share, gone = abs(value / step[k]), k
        progress |= share > 0
        for k in range(size):
            column = state.active[k]
            change = -state.beta[column] if k == gone else share * step[k]
            state.beta[column] += change
            scratch.moved[column] += change
            descent[k] *= 1 - share
        if gone < 0:
            return progress
        state.is_active[state.active[gone]] = 0
        state.beta[state.active[gone]] = 0.0
        cholesky.remove(state.factor, size, gone)
        for k in range(gone, size - 1):
            state.active[k], state.sign[k] = state.active[k + 1], state.sign[k + 1]
            descent[k] = descent[k + 1]
        state.counters[ACTIVE] -= 1


@inner
def _minimise_model(problem: Problem, state: State, scratch: Scratch, penalty: float) -> float:
    """Move beta to the model's minimum. Returns its squared distance from the anchor."""
    columns, gradient, weight = len(state.beta), state.gradient, problem.weight
    for k in range(state.counters[ACTIVE]):
        column = state.active[k]
        scratch.descent[k] = -gradient[column] - penalty * weight[column] * state.sign[k]
    for turn in range(20 * columns):
        clear(scratch.moved, columns)
        progress = _settle(state, scratch)
        for column in range(columns):
            if scratch.moved[column] != 0:
                at = state.slot[column] * columns
                add_multiple(gradient, 0, scratch.moved[column], state.hessian, at, columns)
        entering, most = -1, 0.0
        for column in range(columns):
            excess = abs(gradient[column]) - penalty * weight[column] - problem.slack[column]
            if excess > most * weight[column] and not state.is_active[column]:
                entering, most = column, excess / weight[column]
        if entering < 0 or (turn > 0 and not progress):
            break
        sign = -1.0 if gradient[entering] > 0 else 1.0
        if not _activate(problem, state, scratch, entering, sign):
            break
        descent = -gradient[entering] - penalty * weight[entering] * sign
        scratch.descent[state.counters[ACTIVE] - 1] = descent
    distance = 0.0
    for column in range(columns):
        change = gradient[column] - state.anchor_gradient[column]
        distance += (state.beta[column] - state.anchor[column]) * change
    return distance


@inner
def _rebuild_model(problem: Problem, state: State, scratch: Scratch) -> None:
    """Take the Hessian afresh, at the linear predictor in `scratch`."""
    differentiate(
        problem.family, problem.y, state.rows, scratch.eta, scratch.slope, state.curvature
    )
    clear(state.miss, len(state.beta))
    state.counters[ACTIVE] = state.counters[CACHED] = state.counters[WASTED] = 0
    for column in range(len(state.beta)):
        state.slot[column], state.is_active[column] = -1, 0
    for column in range(len(state.beta)):
        value = state.beta[column]
        if value != 0 or (problem.weight[column] == 0 and problem.slack[column] < math.inf):
            _activate(problem, state, scratch, column, 1.0 if value > 0 else -1.0)


@inner
def _loss(problem: Problem, rows: Rows, scratch: Scratch) -> float:
    return differentiate(
        problem.family, problem.y, rows, scratch.eta, scratch.slope, scratch.curvature
    )


@inner
def _move_anchor(problem: Problem, state: State, scratch: Scratch, penalty: float) -> bool:
    """Evaluate the loss at beta, retreating until the objective falls. True if it had to."""
    beta, anchor, columns = state.beta, state.anchor, len(state.beta)
    retreats = 0
    while True:
        combine(problem.design, beta, scratch.moved, scratch.eta)
        loss = _loss(problem, state.rows, scratch)
        growth = 0.0
        for column in range(columns):
            growth += problem.weight[column] * (abs(beta[column]) - abs(anchor[column]))
        if loss + penalty * growth <= state.anchor_loss[0] + 1e-11 * (1 + abs(loss)):
            break
        if retreats == 60:
            break
        retreats += 1
        for column in range(columns):
            beta[column] = (beta[column] + anchor[column]) / 2
    state.anchor_loss[0] = loss
    correlate(problem.design, scratch.slope, state.gradient)
    copy(anchor, beta, columns)
    copy(state.anchor_gradient, state.gradient, columns)
    return retreats > 0


@inner
def _solve(
    problem: Problem,
    state: State,
    scratch: Scratch,
    penalty: float,
    absolute: float,
    relative: float,
) -> bool:
    """Returns whether the anchor, whose linear predictor is in `scratch`, is as good as beta."""
    columns, miss = len(state.beta), state.miss
    add_multiple(state.gradient, 0, 1.0, miss, 0, columns)  # It is likely to miss so again.
    distance = _minimise_model(problem, state, scratch, penalty)
    if problem.family == GAUSSIAN and relative > 0:
        return False  # The model is the loss itself.
    enough = max(absolute, relative * relative * distance)
    add_multiple(miss, 0, -1.0, state.gradient, 0, columns)
    for turn in range(200):
        before = distance
        retreated = _move_anchor(problem, state, scratch, penalty)
        add_multiple(miss, 0, 1.0, state.gradient, 0, 0 if turn else columns)
        state.counters[WASTED] += turn > 0
        # Renew the Hessian once extra evaluations have cost about as much as renewing would.
        spent = COLUMNS_PER_EVALUATION * state.counters[WASTED]
        if retreated or spent > state.counters[ACTIVE] + 2:
            _rebuild_model(problem, state, scratch)
        distance = _minimise_model(problem, state, scratch, penalty)
        if distance <= enough:
            break
        if distance > before / 3:
            state.counters[WASTED] += 1 + state.counters[ACTIVE] // (2 * COLUMNS_PER_EVALUATION)
    return distance <= enough / 6


@kernel
def follow_path(
    problem: Problem,
    state: State,
    scratch: Scratch,
    penalties: Floats,
    absolute: float,
    relative: float,
    coefficients: Floats,
    held_out_loss: Floats,
) -> None:
    """Go on to each penalty in turn, recording the coefficients and the loss of the other rows.

    A solution is accepted when its last correction, squared in the Hessian's norm, is below
    `absolute`, or below `relative` of the step from the penalty before. If it is far below, the
    held-out loss is taken before that correction.
    """
    if not state.counters[STARTED]:
        state.counters[STARTED], state.anchor_loss[0] = 1, math.inf
        _move_anchor(problem, state, scratch, np.float64(0))
        _rebuild_model(problem, state, scratch)
    for k in range(len(penalties)):
        at_anchor = _solve(problem, state, scratch, penalties[k], absolute, relative)
        copy(coefficients[k], state.beta, len(state.beta))
        if len(held_out_loss):
            own = state.anchor_loss[0]
            if not at_anchor:
                combine(problem.design, state.beta, scratch.moved, scratch.eta)
                own = _loss(problem, state.rows, scratch)
            held_out_loss[k] = _loss(problem, problem.everyone, scratch) - own
