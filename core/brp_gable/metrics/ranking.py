"""AUC and concordance in O(n log n).

Only patients of the same fold are compared. Two folds' linear predictors come from two models,
and each model leans away from the rows that it did not see, so pairs across folds count against it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.metrics.design import Design
from brp_gable.metrics.followup import Status
from brp_gable.metrics.intervals import Measured
from brp_gable.outcomes import Survival

# For each row: the weight of its pairs, and of those in the right order less those in the wrong.
Pairs = tuple[Floats, Floats]


def auc(score: Floats, status: Status, folds: Ints) -> Measured | None:
    cases, controls = status.cases * status.weights, ~status.cases * status.weights
    found = _within(folds, lambda rows: _class_pairs(score[rows], cases[rows], controls[rows]))
    return found and status.measured(found.value, found.influence)


def concordance(
    score: Floats, outcome: Survival, folds: Ints, weights: Floats | None = None
) -> Measured | None:
    """Harrell's C, or Uno's if `weights` has the weight of the pairs that each event opens.

    As in Wolbers' C, a patient with a competing event outlasts everyone who has the event.
    """
    design, rival = Design.of(outcome), outcome.rival
    time = outcome.time if rival is None else np.where(rival.y == 1, np.inf, outcome.time)
    places = 2 * _ranks(time) + (outcome.y == 0)
    opens = design.weights * (outcome.y if weights is None else outcome.y * weights)
    found = _within(
        folds,
        lambda rows: _time_pairs(score[rows], places[rows], opens[rows], design.weights[rows]),
    )
    return found and replace(found, groups=design.groups)


def value_concordance(score: Floats, y: Floats, design: Design) -> Measured | None:
    """How often, of two rows whose amounts differ, the larger had the higher score."""
    pairs = _time_pairs(score, _ranks(-y), design.weights, design.weights)
    found = _within(np.zeros(len(y), dtype=np.intp), lambda _: pairs)
    return found and replace(found, groups=design.groups)


def _within(folds: Ints, pairs_of: Callable[[Ints], Pairs]) -> Measured | None:
    pairs, net = np.zeros(len(folds)), np.zeros(len(folds))
    for fold in np.unique(folds):
        rows = np.flatnonzero(folds == fold)
        pairs[rows], net[rows] = pairs_of(rows)
    total = pairs.sum()
    if total == 0:
        return None
    somers = float(net.sum() / total)
    return Measured((1 + somers) / 2, (net - somers * pairs) / total)


def _ranks(score: Floats) -> Ints:
    return np.unique(score, return_inverse=True)[1]


def _class_pairs(score: Floats, cases: Floats, controls: Floats) -> Pairs:
    ranks = _ranks(score)

    def below_less_above(weights: Floats) -> Floats:
        tied = np.bincount(ranks, weights)
        return np.asarray((2 * np.cumsum(tied) - tied - tied.sum())[ranks], dtype=np.float64)

    pairs = cases * controls.sum() + controls * cases.sum()
    return pairs, cases * below_less_above(controls) - controls * below_less_above(cases)


def _time_pairs(score: Floats, places: Ints, opens: Floats, closes: Floats) -> Pairs:
    """An event pairs with everyone followed for longer, or censored at the same time."""
    order = np.argsort(places)
    places, ranks, opens, closes = places[order], _ranks(score)[order], opens[order], closes[order]
    earlier = np.searchsorted(places, places, side="left")
    later = len(places) - np.searchsorted(places, places, side="right")
    as_event = _signed_sums(ranks[::-1], closes[::-1], later[::-1])[::-1]
    pairs, net = np.empty(len(order)), np.empty(len(order))
    pairs[order] = (
        opens * np.append(0.0, np.cumsum(closes[::-1]))[later]
        + closes * np.append(0.0, np.cumsum(opens))[earlier]
    )
    net[order] = opens * as_event - closes * _signed_sums(ranks, opens, earlier)
    return pairs, net


def _signed_sums(ranks: Ints, weights: Floats, stops: Ints) -> Floats:
    """For each i, the sum over j < stops[i] of weights[j] * sign(ranks[i] - ranks[j]).

    A wavelet matrix: one stable partition for each bit of the ranks, from the highest. Each row
    follows the range of those that share its bits so far, and counts the ones that part from it.
    """
    sums, running = np.zeros(len(ranks)), np.zeros(len(ranks) + 1)
    zeros = np.zeros(len(ranks) + 1, dtype=np.intp)
    own, start, stop = ranks, np.zeros(len(ranks), dtype=np.intp), stops
    np.cumsum(weights, out=running[1:])
    inside = running[stop]
    for bit in reversed(range(int(ranks.max()).bit_length())):
        low, own_high = (ranks >> bit) & 1 == 0, (own >> bit) & 1 == 1
        np.cumsum(low, out=zeros[1:])
        start = np.where(own_high, zeros[-1] + start - zeros[start], zeros[start])
        stop = np.where(own_high, zeros[-1] + stop - zeros[stop], zeros[stop])
        order = np.concatenate([np.flatnonzero(low), np.flatnonzero(~low)])
        ranks, weights = ranks[order], weights[order]
        np.cumsum(weights, out=running[1:])
        remaining = running[stop] - running[start]
        sums += np.where(own_high, inside - remaining, remaining - inside)
        inside = remaining
    return sums
