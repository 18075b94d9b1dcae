"""The observed share with the event over time, in a weighted and grouped table."""

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.metrics.design import Design
from brp_gable.metrics.followup import ends_in_an_event
from brp_gable.outcomes import Outcome


def aalen_johansen(outcome: Outcome, design: Design) -> tuple[Floats, Floats]:
    """The incidence and its variance after each row. The rows are in `follow_up_order`.

    Without competing events this is 1 less Kaplan and Meier's curve, and in an ordinary table the
    variance is Greenwood's. It is the infinitesimal jackknife's, as in R's `survfit`.
    """
    weights, ends = design.weights, ends_in_an_event(outcome)
    at_risk = np.cumsum(weights[::-1])[::-1]
    shares, after = weights / at_risk, np.append(at_risk[1:], np.inf)
    free = np.append(1.0, np.cumprod(1 - ends * shares))[:-1]
    incidence = np.cumsum(free * outcome.y * shares)
    # For each unit of its weight, a row that has left moves a later incidence F by a - b * F, and
    # a row that is still at risk by -(A - B * F).
    own_b = ends / after
    own_a = free * outcome.y / at_risk + own_b * incidence
    at_risk_a, at_risk_b = np.cumsum(own_a * shares), np.cumsum(own_b * shares)
    leaving = [weights * (own_a - at_risk_a), weights * (own_b - at_risk_b)]
    factors = [np.ones(len(weights)), -incidence, at_risk_b * incidence - at_risk_a]
    # A patient's influence is the factors times three sums, which change only at their own rows.
    earlier = [_earlier_in_group(each, design.groups) for each in leaving]
    later = _earlier_in_group(weights[::-1], None if design.groups is None else design.groups[::-1])
    before = [*earlier, later[::-1] + weights]
    since = [earlier[0] + leaving[0], earlier[1] + leaving[1], later[::-1]]
    variance = np.zeros(len(weights))
    for j in range(3):
        for k in range(j + 1):
            products = np.cumsum(since[j] * since[k] - before[j] * before[k])
            if k == 2:  # Nobody is at risk after the last row.
                products -= products[-1]
            variance += (1 + (j != k)) * factors[j] * factors[k] * products
    return np.minimum(incidence, 1), np.maximum(variance, 0)


def _earlier_in_group(values: Floats, groups: Ints | None) -> Floats:
    """For each row, the sum over the same patient's rows before it."""
    sums = np.zeros(len(values))
    if groups is not None:
        order = np.argsort(groups, kind="stable")
        running = np.cumsum(values[order]) - values[order]
        sums[order] = running - running[np.searchsorted(groups[order], groups[order])]
    return sums
