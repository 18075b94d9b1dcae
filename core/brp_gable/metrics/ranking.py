"""AUC and concordance in O(n log n).

Only patients of the same fold are compared. Two folds' linear predictors come from two models,
and each model leans away from the rows that it did not see, so pairs across folds count against it.
"""

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import Status
from brp_gable.metrics.intervals import Measured
from brp_gable.outcomes import Survival

# For each row: the weight of its pairs, and of those in the right order less those in the wrong.
# Both are by weighting and row.
Pairs = tuple[Floats, Floats]
_ROUNDING = 1e-7


def auc(ranks: Ints, status: Status, folds: Ints) -> Measured | None:
    cases, controls = status.cases * status.weights, ~status.cases * status.weights
    pairs, net = np.empty((2, len(ranks)))
    for rows in rows_by_fold(folds):
        at, own, others = ranks[rows], cases[rows], controls[rows]
        pairs[rows] = own * others.sum() + others * own.sum()
        net[rows] = own * _below_less_above(at, others) - others * _below_less_above(at, own)
    found = _share_in_order(pairs, net, None)
    return found and status.measured(found.value, found.influence)


def concordance(
    score: Floats, outcome: Survival, folds: Ints, weights: Floats | None = None
) -> Measured | None:
    """Harrell's C, or Uno's if `weights` has the weight of the pairs that each event opens."""
    ranks = ranks_in_folds(score, folds)
    return concordances(ranks, outcome, folds, [1.0 if weights is None else weights])[0]


def concordances(
    ranks: Ints, outcome: Survival, folds: Ints, weightings: list[Floats | float]
) -> list[Measured | None]:
    """As in Wolbers' C, a patient with a competing event outlasts everyone who has the event."""
    design, competing = StudyDesign.of(outcome), outcome.competing_outcome
    time = outcome.time if competing is None else np.where(competing.y == 1, np.inf, outcome.time)
    opens = np.array([design.weights * outcome.y * weights for weights in weightings])
    y, closes, size = outcome.y, design.weights, len(time)
    if outcome.entry is not None:  # A negative copy, censored at entry, undoes the pairs up to it.
        time, y = np.append(time, outcome.entry), np.pad(y, (0, size))
        opens, closes = np.pad(opens, [(0, 0), (0, size)]), np.append(closes, -closes)
        ranks, folds = np.tile(ranks, 2), np.tile(folds, 2)
    places = 2 * _ranks(time) + (y == 0)
    pairs, net = np.empty((2, *opens.shape))
    for rows in rows_by_fold(folds):
        pairs[:, rows], net[:, rows] = _time_pairs(
            ranks[rows], places[rows], opens[:, rows], closes[rows]
        )
    if outcome.entry is not None:
        pairs, net = (each[:, :size] + each[:, size:] for each in (pairs, net))
        pairs[pairs.sum(axis=1) < _ROUNDING * opens.sum(axis=1)] = 0
    return [_share_in_order(*each, design.groups) for each in zip(pairs, net, strict=True)]


def value_concordance(score: Floats, y: Floats, design: StudyDesign) -> Measured | None:
    """How often, of two rows whose amounts differ, the larger had the higher score."""
    pairs, net = _time_pairs(_ranks(score), _ranks(-y), design.weights[None], design.weights)
    return _share_in_order(pairs[0], net[0], design.groups)


def ranks_in_folds(score: Floats, folds: Ints) -> Ints:
    """Two models that order each fold alike then get the same figures, to the last bit."""
    ranks = np.empty(len(score), dtype=np.intp)
    for rows in rows_by_fold(folds):
        ranks[rows] = _ranks(score[rows])
    return ranks


def rows_by_fold(folds: Ints) -> list[Ints | slice]:
    present = np.flatnonzero(np.bincount(folds))
    return [slice(None)] if len(present) == 1 else [np.flatnonzero(folds == k) for k in present]


def _share_in_order(pairs: Floats, net: Floats, groups: Ints | None) -> Measured | None:
    total = pairs.sum()
    if total == 0:
        return None
    somers = float(net.sum() / total)
    return Measured((1 + somers) / 2, (net - somers * pairs) / total, groups)


def _ranks(score: Floats) -> Ints:
    return np.unique(score, return_inverse=True)[1]


def _below_less_above(ranks: Ints, weights: Floats) -> Floats:
    tied = np.bincount(ranks, weights)
    return np.asarray((2 * np.cumsum(tied) - tied - tied.sum())[ranks], dtype=np.float64)


def _time_pairs(ranks: Ints, places: Ints, opens: Floats, closes: Floats) -> Pairs:
    """An event pairs with everyone followed for longer, or censored at the same time."""
    cells = places * (ranks.max() + 1) + ranks
    order = np.argsort(cells)
    ranks, places, cells, closes = ranks[order], places[order], cells[order], closes[order]
    opens = opens.take(order, axis=1)
    signed = _signed_sums(ranks, np.vstack([closes, opens]))
    # Rows of one place make no pairs, so what they added to each other's sums is taken out.
    earlier, later = _before_run(opens, places), _before_run(closes[::-1], places[::-1])[::-1]
    tied_below = _before_run(opens, cells) - earlier
    tied_above = _before_run(closes[::-1], cells[::-1])[::-1] - later
    as_event = _below_less_above(ranks, closes) - signed[0] + tied_above
    pairs, net = np.empty((2, *opens.shape))
    pairs[:, order] = opens * later + closes * earlier
    net[:, order] = opens * as_event - closes * (signed[1:] - tied_below)
    return pairs, net


def _before_run(weights: Floats, keys: Ints) -> Floats:
    """For each row, the sum of the weights before the run of equal keys that holds it."""
    return _before(weights).take(_run_starts(keys), axis=-1)


def _before(weights: Floats) -> Floats:
    """The sums of the first 0, 1, ... n rows."""
    sums = np.empty((*weights.shape[:-1], weights.shape[-1] + 1))
    sums[..., 0] = 0
    np.cumsum(weights, axis=-1, out=sums[..., 1:])
    return sums


def _run_starts(keys: Ints) -> Ints:
    is_start = np.ones(len(keys), dtype=bool)
    is_start[1:] = keys[1:] != keys[:-1]
    starts = np.flatnonzero(is_start)
    return np.repeat(starts, np.diff(starts, append=len(keys)))


def _signed_sums(ranks: Ints, weights: Floats) -> Floats:
    """For each i, the sum over j < i of weights[:, j] * sign(ranks[i] - ranks[j]).

    A radix sort from the highest bit. The rows that share their bits so far are a run in their
    first order, and those of them whose next bit is 1 count the earlier ones whose bit is 0.
    """
    ranks, rows = ranks.astype(np.int32), np.arange(len(ranks), dtype=np.int32)
    below, everyone = np.zeros(weights.shape), _before(weights)[:, :-1]
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_high = ranks & (1 << bit) != 0
        low, high = np.flatnonzero(~is_high), np.flatnonzero(is_high)
        first, place = _run_starts(ranks >> (bit + 1))[high], np.arange(len(high))
        lows_before_run = first - _run_starts(first)
        order = np.append(low, high)
        ranks, rows = ranks[order], rows[order]
        weights, below = weights.take(order, axis=1), below.take(order, axis=1)
        of_lows = _before(weights[:, : len(low)])
        below[:, len(low) :] += of_lows.take(high - place, axis=1)
        below[:, len(low) :] -= of_lows.take(lows_before_run, axis=1)
    tied = _before(weights)[:, :-1] - _before_run(weights, ranks)
    places = np.empty_like(rows)
    places[rows] = np.arange(len(rows))
    return np.asarray((2 * below + tied).take(places, axis=1) - everyone)
