"""Columns of the lasso's Hessian, taken eight at a time when one of them is first needed."""

import math

from brp_gable.kernels.design import correlate_lanes, expand_lanes
from brp_gable.kernels.elementary import clear
from brp_gable.kernels.jit import inner
from brp_gable.kernels.losses import curve_lanes
from brp_gable.kernels.path_state import CACHED, Problem, Scratch, State
from brp_gable.kernels.simd import LANES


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
def cache_hessian(problem: Problem, state: State, scratch: Scratch, wanted: int) -> bool:
    state.slot[wanted] = _free_slot(state)
    if state.slot[wanted] < 0:
        return False
    scratch.batch[0] = wanted
    room = min(LANES, 1 + len(state.hessian) - state.counters[CACHED])
    count = _fill_batch(problem, state, scratch, room)
    clear(scratch.vectors, scratch.vectors.size if count < LANES else 0)
    expand_lanes(problem.design, scratch.batch, count, scratch.vectors)
    curve_lanes(problem.family, state.curvature, scratch.vectors, scratch.spare)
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
