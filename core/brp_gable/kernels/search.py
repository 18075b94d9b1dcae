"""The forward search. It refits only those candidates that a bound cannot rule out."""

import math
from typing import NamedTuple

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels.candidates import (
    NO_CUT,
    SPARE_BINS,
    Limits,
    Parents,
    Ranked,
    Rules,
    add_candidates,
    count_new_rules,
)
from brp_gable.kernels.elementary import add_multiple, clear, copy, dot, padded
from brp_gable.kernels.jit import inline, inner, kernel
from brp_gable.kernels.refit import CellTable, gain_bound, refit
from brp_gable.kernels.sample import Sample, draw_counts, gather_sample
from brp_gable.kernels.screen import COVARIANCE, Screen, screen_candidates, set_direction
from brp_gable.kernels.types import COX, GAUSSIAN, Response

TIE = 1e-9  # Of the current loss.
LEAST_GAIN = 1e-8
BOUND_MARGIN = 1e-6  # Far above a bound's rounding error.


class Fitted(NamedTuple):
    """The current model. Its cell c is cells 2c and 2c + 1 of a refit: candidate off and on."""

    cell: Ints
    renumbered: Ints
    pattern: Floats  # cells x columns
    is_under: Ints  # rules x cells: whether the rule is on in the cell
    mean: Floats  # By cell.
    beta: Floats
    trial: Floats
    best: Floats
    gain: Floats  # By candidate.
    degree: Ints  # By rule.


class Space(NamedTuple):
    """All the memory of one search."""

    counts: Ints
    sample: Sample
    rules: Rules
    candidates: Rules
    parents: Parents
    cells: CellTable
    screen: Screen
    fitted: Fitted


@inline
def _value_at(ranked: Ranked, j: int, rank: int) -> float:
    if rank < 0 or rank == NO_CUT:
        return -math.inf if rank < 0 else math.inf
    return float(rank if ranked.levels[j] else ranked.values[j, ranked.order[j, rank]])


@inner
def _split_cells(
    ranked: Ranked, rows: Ints, parents: Parents, candidates: Rules, c: int, cell: Ints, split: Ints
) -> None:
    for i in range(len(rows)):
        split[i] = 2 * cell[i]
    members, j = parents.members[candidates.parent[c]], candidates.predictor[c]
    low, high = _value_at(ranked, j, candidates.low[c]), _value_at(ranked, j, candidates.high[c])
    values = ranked.values[j]
    for k in range(parents.size[candidates.parent[c]]):
        value = values[rows[members[k]]]
        split[members[k]] += (value > low) & (value <= high)


@inner
def _double_patterns(source: Floats, target: Floats, size: int, columns: int) -> None:
    """Each cell twice, without and with a further column."""
    width, wider = padded(columns), padded(columns + 1)
    clear(target, 2 * size * wider)
    for cell in range(2 * size):
        add_multiple(target, cell * wider, 1.0, source, (cell >> 1) * width, width)
        target[cell * wider + columns] = cell & 1


@inner
def _keep_occupied_cells(
    fitted: Fitted, cells: CellTable, rows: int, size: int, columns: int
) -> int:
    """Make the split cells the model's own."""
    width = padded(columns)
    for cell in range(size):
        fitted.renumbered[cell] = 0
    for i in range(rows):
        fitted.renumbered[cells.of_row[i]] = 1
    kept = 0
    for cell in range(size):
        if fitted.renumbered[cell]:
            for k in range(width):
                fitted.pattern[kept * width + k] = cells.pattern[cell * width + k]
            for rule in range(len(fitted.is_under)):
                fitted.is_under[rule, kept] = fitted.is_under[rule, cell]
            fitted.renumbered[cell] = kept
            kept += 1
    for i in range(rows):
        fitted.cell[i] = cells.of_row[i] = fitted.renumbered[cells.of_row[i]]
    copy(cells.pattern, fitted.pattern, kept * width)
    return kept


@inner
def _start_from_screen(fitted: Fitted, screen: Screen, c: int, at: int, columns: int) -> None:
    set_direction(screen, at * padded(COVARIANCE + columns), columns)
    copy(fitted.trial, fitted.beta, columns + 1)
    add_multiple(fitted.trial, 0, -screen.coefficient[c], screen.direction, 0, columns)
    fitted.trial[columns] = screen.coefficient[c]


@inner
def _closer_bound(family: int, space: Space, c: int, size: int, columns: int) -> float:
    """The screen's bound again, with the changes in eta that the cells would really see."""
    screen, fitted, width = space.screen, space.fitted, padded(columns)
    coefficient = screen.coefficient[c]
    if family == GAUSSIAN or not coefficient:
        return float(screen.bound[c])
    set_direction(screen, space.parents.candidate_bin[c] * padded(COVARIANCE + columns), columns)
    lowest, highest, shrinkage = math.inf, -math.inf, 0.0
    for cell in range(size):
        off = -coefficient * dot(fitted.pattern, cell * width, screen.direction, 0, width)
        on = off + coefficient * fitted.is_under[space.candidates.parent[c], cell]
        low, high = min(off, on), max(off, on)
        lowest, highest = min(lowest, low), max(highest, high)
        shrinkage = max(shrinkage, high * fitted.mean[cell], low * (fitted.mean[cell] - 1))
    return gain_bound(screen.statistic[c], highest - lowest if family == COX else shrinkage)


@inner
def _take_step(
    family: int,
    ranked: Ranked,
    sample: Sample,
    space: Space,
    size: int,
    columns: int,
    count: int,
    loss: float,
) -> int:
    """The winner among the screened candidates, or -1. Leaves its cells and its coefficients."""
    fitted, screen, cells, parents = space.fitted, space.screen, space.cells, space.parents
    tie = TIE * max(1.0, abs(loss))
    copy(fitted.mean, cells.mean, size)
    _double_patterns(fitted.pattern, cells.pattern, size, columns)
    favourite = 0
    for c in range(count):
        fitted.gain[c] = screen.bound[c] if family == GAUSSIAN else -math.inf
        if screen.statistic[c] > screen.statistic[favourite]:
            favourite = c
    best, most = -1, -math.inf
    # The favourite goes first, to rule out most others; the winner last, to leave its fit behind.
    for turn in range(-1, count + 1):
        c, beat = (favourite if turn < 0 else turn), most - 2 * tie - BOUND_MARGIN
        if turn == count:
            c, beat = 0, -math.inf
            while c < count - 1 and fitted.gain[c] < most - tie:
                c += 1
        elif (
            turn == favourite
            or screen.bound[c] < beat
            or _closer_bound(family, space, c, size, columns) < beat
        ):
            continue
        _split_cells(ranked, sample.rows, parents, space.candidates, c, fitted.cell, cells.of_row)
        if c != best:
            _start_from_screen(fitted, screen, c, parents.candidate_bin[c], columns)
            if family != GAUSSIAN:  # There the screen's one Newton step is the exact fit.
                least, moved = refit(
                    family, sample, cells, 2 * size, columns + 1, fitted.trial, loss - beat
                )
                fitted.gain[c] = loss - least if moved or screen.coefficient[c] else 0.0
            if fitted.gain[c] > most or turn == count:
                best, most = c, fitted.gain[c]
                copy(fitted.best, fitted.trial, columns + 1)
    copy(fitted.beta, fitted.best, columns + 1)
    return best if most > LEAST_GAIN else -1


@inner
def _double_marks(is_under: Ints, rules: int, size: int) -> None:
    for rule in range(rules):
        for cell in range(2 * size - 1, 0, -1):
            is_under[rule, cell] = is_under[rule, cell >> 1]


@inner
def _add_rule(space: Space, rule: int, c: int, side: int, cells: int, max_degree: int) -> None:
    """The winner's rows are on side 1 of the split cells, its complement's on side 0."""
    rules, parents, candidates = space.rules, space.parents, space.candidates
    parent = candidates.parent[c]
    rules.parent[rule], rules.predictor[rule] = parent, candidates.predictor[c]
    rules.low[rule] = candidates.low[c] if side else -1
    rules.high[rule] = candidates.high[c] if side else candidates.low[c]
    space.fitted.degree[rule] = space.fitted.degree[parent] + 1
    for cell in range(cells):
        space.fitted.is_under[rule, cell] = space.fitted.is_under[parent, cell] * (cell & 1 == side)
    size = 0
    for k in range(parents.size[parent] if space.fitted.degree[rule] < max_degree else 0):
        i = parents.members[rule, size] = parents.members[parent, k]
        size += space.cells.of_row[i] & 1 == side
    parents.size[rule] = size


@inner
def _start_with_constant(family: int, sample: Sample, space: Space) -> None:
    fitted, cells = space.fitted, space.cells
    for i in range(len(sample.rows)):
        space.parents.members[0, i] = i
        fitted.cell[i] = cells.of_row[i] = 0
    space.parents.size[0], fitted.degree[0] = len(sample.rows), 0
    clear(fitted.beta, len(fitted.beta))
    clear(fitted.pattern, 1)
    fitted.pattern[0] = fitted.is_under[0, 0] = 1
    copy(cells.pattern, fitted.pattern, 1)
    refit(family, sample, cells, 1, 1, fitted.beta, math.inf)


@inner
def _search(family: int, ranked: Ranked, limits: Limits, sample: Sample, space: Space) -> int:
    """Leaves the rules in `space`, and returns their number, the constant included."""
    candidates, parents, cells = space.candidates, space.parents, space.cells
    _start_with_constant(family, sample, space)
    rules, opened, count, bins, size, columns = 1, 0, 0, SPARE_BINS, 1, 1
    while rules <= limits.max_rules:
        if parents.size[opened]:
            count_new_rules(ranked, sample, parents, space.rules.parent[opened], opened, rules - 1)
        for rule in range(opened, rules):
            if parents.size[rule]:
                count, bins = add_candidates(
                    ranked, limits, sample, space.rules, parents, rule, candidates, count, bins
                )
        opened = rules
        if not count:
            break
        beta, is_under, screen = space.fitted.beta, space.fitted.is_under, space.screen
        loss = screen_candidates(
            family,
            ranked,
            sample,
            cells,
            size,
            columns,
            beta,
            parents,
            is_under,
            rules,
            count,
            bins,
            screen,
        )
        c = _take_step(family, ranked, sample, space, size, columns, count, loss)
        if c < 0:
            break
        sides = 1 if ranked.levels[candidates.predictor[c]] else 2
        if rules - 1 + sides > limits.max_rules:
            break
        _double_marks(space.fitted.is_under, rules, size)
        for side in range(2 - sides, 2):
            _add_rule(space, rules, c, side, 2 * size, limits.max_degree)
            rules += 1
        columns += 1
        size = _keep_occupied_cells(space.fitted, cells, len(sample.rows), 2 * size, columns)
    return rules


@kernel
def search_samples(
    response: Response,
    ranked: Ranked,
    limits: Limits,
    rows: Ints,
    seeds: Ints,
    resample: bool,
    space: Space,
    found: Ints,
) -> None:
    """Search one sample of `rows` for each seed. `found[sample]` gets the fields of its rules."""
    for k in range(len(seeds)):
        draw_counts(rows, seeds[k], resample, space.counts)
        sample = gather_sample(response, space.counts, space.sample)
        rules = space.rules
        for rule in range(1, _search(response.family, ranked, limits, sample, space)):
            found[k, rule - 1, 0], found[k, rule - 1, 1] = rules.parent[rule], rules.predictor[rule]
            found[k, rule - 1, 2], found[k, rule - 1, 3] = rules.low[rule], rules.high[rule]
