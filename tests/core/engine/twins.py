"""The kernels' plain NumPy twins: every candidate is refitted on every row, with no shortcut."""

import math
from fractions import Fraction

import numpy as np
from scipy.special import expit

from brp_gable.fitting.rules import IndexedCondition as Condition
from brp_gable.kernels.types import NOT_ENTERED
from brp_gable.outcomes import Binary, Survival


def derivatives(outcome, design, beta):
    """The loss, its gradient and its Hessian."""
    eta, y = design @ beta, outcome.y
    weights = np.ones(len(y)) if outcome.weights is None else outcome.weights
    weighted = design.T * weights
    if isinstance(outcome, Binary):
        loss = weights @ np.logaddexp(0, np.where(y, -eta, eta))
        slope = np.where(y, -expit(-eta), expit(eta))
        return loss, weighted @ slope, weighted @ (design * (expit(eta) * expit(-eta))[:, None])
    if not isinstance(outcome, Survival):
        return weights @ (eta - y) ** 2 / 2, weighted @ (eta - y), weighted @ design
    times, y = np.unique(outcome.time[y > 0]), y * weights
    deaths = (outcome.time == times[:, None]) @ y
    at_risk = np.where(outcome.time >= times[:, None], eta + np.log(weights), -np.inf)
    if outcome.entry is not None:
        at_risk += np.where(outcome.entry < times[:, None], 0, np.log(1 - NOT_ENTERED))
    largest = at_risk.max(axis=1)
    shares = np.exp(at_risk - largest[:, None])
    log_sums = largest + np.log(shares.sum(axis=1))
    shares /= shares.sum(axis=1, keepdims=True)
    expected, means = deaths @ shares, shares @ design
    hessian = design.T @ (design * expected[:, None]) - means.T @ (means * deaths[:, None])
    return deaths @ log_sums - y @ eta, design.T @ (expected - y), hessian


def least_loss(outcome, columns):
    design = np.column_stack([np.ones(len(outcome.y)), *columns])
    beta = np.zeros(design.shape[1])
    loss, gradient, hessian = derivatives(outcome, design, beta)
    for _ in range(300):
        curvatures, axes = np.linalg.eigh(hessian)
        step = -axes @ (axes.T @ gradient / np.maximum(curvatures, 1e-13 * len(design)))
        if -step @ gradient < 1e-12:
            break
        if isinstance(outcome, Binary | Survival):
            step /= max(1, np.abs(step).max() / 5)
        for halvings in range(30):
            trial = derivatives(outcome, design, beta + step / 2**halvings)
            if trial[0] < loss:
                break
        else:
            break
        beta = beta + step / 2**halvings
        loss, gradient, hessian = trial
    return loss


def cutoffs(values, least, spacing):
    low, high = least, len(values) - least
    distinct, counts = np.unique(values, return_counts=True)
    eligible = [(v, c) for v, c in zip(distinct, counts.cumsum(), strict=True) if low <= c <= high]
    found = []
    for target in np.arange(low + (high - low) % spacing / 2, high + 0.25, spacing):
        found += [value for value, count in eligible if count >= target][:1]
    return list(dict.fromkeys(found))


def meets(values, rule):
    on = np.ones(values.shape[1], dtype=bool)
    for j, op, value in rule:
        on &= {"<=": values[j] <= value, ">": values[j] > value, "==": values[j] == value}[op]
    return on


def candidates(data, values, rules, options):
    """Each as the rules that it would add."""
    least, spacing = (
        math.ceil(Fraction(str(share)) * values.shape[1])
        for share in (options.min_support, options.cutoff_spacing)
    )
    for parent in (rule for rule in rules if len(rule) < options.max_degree):
        on = meets(values, parent)
        for j, predictor in enumerate(data.predictors):
            if any(test.predictor == j for test in parent):
                continue
            if predictor.levels is None:
                for cutoff in cutoffs(values[j, on], least, spacing):
                    yield [(*parent, Condition(j, op, cutoff)) for op in ("<=", ">")]
                continue
            for level in range(len(predictor.levels) == 2, len(predictor.levels)):
                if least <= (values[j, on] == level).sum() <= on.sum() - least:
                    yield [(*parent, Condition(j, "==", level))]


def forward_search(data, rows, options):
    values, outcome = data.values[:, rows], data.outcome.take(rows)
    rules, columns = [()], []
    loss = least_loss(outcome, columns)
    while offered := list(candidates(data, values, rules, options)):
        losses = np.array([least_loss(outcome, [*columns, meets(values, c[-1])]) for c in offered])
        winner = int(np.argmax(losses <= losses.min() + 1e-9 * max(1, abs(loss))))
        added = offered[winner]
        if loss - losses[winner] <= 1e-8 or len(rules) - 1 + len(added) > options.max_rules:
            break
        rules += added
        columns.append(meets(values, added[-1]))
        loss = losses[winner]
    return rules[1:]


def splitmix_counts(rows, seed, size):
    state = np.uint64(seed) + np.arange(1, len(rows) + 1, dtype=np.uint64) * 0x9E3779B97F4A7C15
    bits = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    uniform = ((bits ^ (bits >> 31)) >> 11) / 2.0**53
    return np.bincount(rows[(uniform * len(rows)).astype(int)], minlength=size)


def rows_of_drawn_groups(groups, seed):
    names = np.unique(groups)
    drawn = np.repeat(names, splitmix_counts(np.arange(len(names)), seed, len(names)))
    return np.sort(np.concatenate([np.flatnonzero(groups == name) for name in drawn]))


def dense_design(data, columns):
    """The lasso's columns on the original scale."""
    rules = [meets(data.values, rule) for rule in columns.rules]
    lines = [np.clip(data.values[j], lower, upper) for j, lower, upper in columns.linear]
    return np.column_stack([np.ones(len(data)), *rules, *lines])
