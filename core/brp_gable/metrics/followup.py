"""What happened by a time, when some patients were lost before it.

A patient censored at a time is at risk at that time, and so known to be free of the event then.
One who had a competing event is not lost: they are known never to have the event.
"""

from typing import cast

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.intervals import Measured, wilson
from brp_gable.outcomes import Outcome
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.interpretation import SMALLEST_GROUP

# Of a group, the most that one patient may stand in for when nobody reaches the horizon.
_MOST_STOOD_FOR = 0.05
# With delayed entry: the most that one event may stand for, and the share of the time up to the
# horizon in which nobody may be at risk.
_MOST_FOR_ONE_EVENT, _MOST_UNSEEN = 0.25, 0.1
_ROUNDING = 1e-9  # Of the total weight. A risk set with less is empty.


def ends_in_an_event(outcome: Outcome) -> Flags:
    competing = outcome.competing_outcome
    return np.asarray(outcome.y == 1 if competing is None else outcome.y + competing.y > 0)


def follow_up_order(outcome: Outcome) -> Ints:
    """By time, events first. Ties then give the same taken one at a time as taken together."""
    if outcome.follow_up is None:
        return np.arange(len(outcome.y))
    return np.lexsort((~ends_in_an_event(outcome), outcome.follow_up))


def from_each_on(values: Floats) -> Floats:
    return np.cumsum(values[::-1])[::-1]


class Status:
    """Who had the event (`cases`), who was `lost`, and who was `followed` to the horizon.

    The rows are in `follow_up_order`. `weights` lets those whose status is known stand for the
    lost, so the weighted share of cases is Kaplan and Meier's, or Aalen and Johansen's.
    """

    is_late = False  # Whether the rows are only those who lasted until their entry.

    def __init__(self, cases: Flags, lost: Flags, followed: Flags, design: StudyDesign) -> None:
        self.cases, self.lost, self.followed, self.design = cases, lost, followed, design
        self._losses = np.flatnonzero(lost[:-1])  # The last row has nobody to hand its weight to.
        self.weights = design.weights
        if lost.any():
            self._run_lengths = np.diff(self._losses, prepend=0, append=len(lost))
            self._after = self._after_each_loss(design.weights)
            self._before = self._after + design.weights[self._losses]
            stands_for = np.append(1.0, np.cumprod(self._before / self._after))
            self.weights = np.repeat(stands_for, self._run_lengths) * design.weights
            self.weights[self._losses] = 0
            self.weights[-1] *= not lost[-1]

    def _after_each_loss(self, values: Floats) -> Floats:
        """The sum over all later rows."""
        return from_each_on(np.add.reduceat(values, self._losses + 1))

    @classmethod
    def of_classes(cls, y: Floats, design: StudyDesign) -> "Status":
        return cls(y == 1, np.zeros(len(y), dtype=bool), np.ones(len(y), dtype=bool), design)

    @classmethod
    def at(cls, horizon: float, outcome: Outcome, design: StudyDesign) -> "Status":
        time = outcome.follow_up
        assert time is not None
        if outcome.entry is not None:
            return LateStatus(horizon, outcome, design)
        cases, followed = (outcome.y == 1) & (time <= horizon), time >= horizon
        return cls(cases, ~ends_in_an_event(outcome) & ~followed, followed, design)

    def take(self, rows: Ints | Flags) -> "Status":
        """With the censoring of these rows alone."""
        return Status(
            self.cases[rows], self.lost[rows], self.followed[rows], self.design.take(rows)
        )

    @property
    def is_known(self) -> bool:
        """False if the last patient was lost, since nobody then stands for them."""
        return len(self.lost) > 0 and not self.lost[-1]

    @property
    def is_firm(self) -> bool:
        """False too if the last patients' events would settle the fate of many who were lost."""
        if not self.is_known or self.followed[-1]:
            return self.is_known
        own = self.design.weights
        return bool((self.weights - own).max() <= _MOST_STOOD_FOR * own.sum())

    @property
    def is_thin(self) -> bool:
        """Whether some were lost, and only a few followed to the horizon."""
        return bool(self.lost.any()) and self.design.patients(self.followed) < SMALLEST_GROUP

    @property
    def rarer(self) -> float:
        """The effective number of cases or of controls, whichever are fewer."""
        sides = self.cases, ~self.cases & ~self.lost
        return min(self.design.size(self.design.weights * side) for side in sides)

    def measured(self, value: float, influence: Floats) -> Measured:
        """`influence` holds the weights fixed. This adds what each row does to the others'."""
        if len(self._losses):
            beyond = self._after_each_loss(influence) / self._after
            handed_on = self.design.weights[self._losses] * beyond / self._before
            through_weights = np.repeat(np.append(0.0, -np.cumsum(handed_on)), self._run_lengths)
            through_weights[self._losses] += beyond
            through_weights *= self.design.weights
            influence = influence + through_weights
        return Measured(value, influence, self.design.groups)

    def mean(self, values: Floats | Flags) -> Measured:
        shares = self.weights / self.weights.sum()
        mean = min(float(shares @ values), float(values.max()))  # Rounding must not pass 1.
        return self.measured(mean, shares * (values - mean))

    def cohort_mean(self, values: Floats) -> float:
        """Of values that all rows have, such as their risks, over the cohort at time 0."""
        return (self if self.is_late else self.design).mean(values).value

    def rate(self) -> Estimate:
        """Wilson's interval, for as many patients as would give the rate its variance."""
        rate = self.mean(self.cases)
        spread, variance = rate.value * (1 - rate.value), rate.error**2
        if spread < 1e-12 or variance < 1e-20:
            return wilson(round(rate.value, 12), self.design.size(self.weights))
        return wilson(rate.value, spread / variance)


class LateStatus(Status):
    """With delayed entry. Those whose status is known also stand for those who never entered.

    An event weighs the fall that it causes in the product-limit curve, and those at risk at the
    horizon share what is left. A patient who enters later than that counts as lost.
    """

    is_late = True

    def __init__(self, horizon: float, outcome: Outcome, design: StudyDesign) -> None:
        self._time, self._entry = time, entry = (
            cast(Floats, outcome.follow_up),
            cast(Floats, outcome.entry),
        )
        own = design.weights
        self._horizon, self._outcome, self.design = horizon, outcome, design
        self._ended = ends_in_an_event(outcome) & (time <= horizon)
        self.cases = self._ended & (outcome.y == 1)
        self.followed = (time >= horizon) & ((entry < horizon) | (entry == 0))
        self._lasted = self.followed & ~self._ended
        self.lost = ~self._ended & ~self._lasted
        self._first = np.searchsorted(time, entry, side="right")  # Of the rows that it outlasts.
        not_entered = from_each_on(np.bincount(self._first, own, len(own) + 1).astype(float))[1:]
        self._at_risk = np.maximum(from_each_on(own) - not_entered, own)
        after = self._at_risk - own
        self._after = np.where(after > _ROUNDING * own.sum(), after, 0.0)
        free = np.cumprod(
            np.append(own.sum(), np.where(self._ended, self._after / self._at_risk, 1))
        )
        self._lasting = float(own @ self._lasted) or 1.0
        shares = self._ended * free[:-1] / self._at_risk + self._lasted * free[-1] / self._lasting
        self.weights, self._free_at_last = own * shares, float(free[-1])

    def take(self, rows: Ints | Flags) -> "LateStatus":
        return LateStatus(self._horizon, self._outcome.take(rows), self.design.take(rows))

    @property
    def is_known(self) -> bool:
        return bool(self._lasted.any() or (len(self.lost) and not self._free_at_last))

    @property
    def is_firm(self) -> bool:
        """False if an event in a thin risk set settles much, or if for long nobody was at risk."""
        if not self.is_known:
            return False
        span = self._horizon - (origin := self._outcome.origin)
        starts = np.minimum(np.sort(self._entry), self._horizon)
        unseen = np.maximum(starts - np.append(origin, self._time[:-1]), 0).sum()
        heaviest = (self.weights * self._ended).max() / self.design.weights.sum()
        return bool(heaviest <= _MOST_FOR_ONE_EVENT and unseen <= _MOST_UNSEEN * span)

    def measured(self, value: float, influence: Floats) -> Measured:
        own, of_events = self.design.weights, influence * self._ended
        of_lasting = float(influence @ self._lasted)
        from_here = from_each_on(of_events) + of_lasting
        # A unit of weight in an event's risk set shrinks that event and spares all that follow it.
        shrunk = self._ended * from_here / self._at_risk
        spared = self._ended * (from_here - of_events) / np.where(self._after, self._after, np.inf)
        sums = np.append(0.0, np.cumsum(spared - shrunk))
        through = sums[:-1] - sums[self._first] - shrunk - self._lasted * of_lasting / self._lasting
        through += influence.sum() / own.sum()
        return Measured(value, influence + own * through, self.design.groups)


def aalen_johansen(outcome: Outcome, design: StudyDesign) -> tuple[Floats, Floats]:
    """The incidence and its variance after each row. The rows are in `follow_up_order`.

    Without competing events this is 1 less Kaplan and Meier's curve, and in an ordinary table the
    variance is Greenwood's. It is the infinitesimal jackknife's, as in R's `survfit`.
    """
    y, ends, time, entry = outcome.y, ends_in_an_event(outcome), outcome.follow_up, outcome.entry
    if time is None or entry is None:
        return _incidence(y, ends, design)
    # A negative copy of a row, censored at its entry, takes it out of the risk sets up to then.
    size, order = len(y), np.argsort(np.append(time, entry), kind="stable")
    patients = np.arange(size) if design.groups is None else design.groups
    both = StudyDesign(np.append(design.weights, -design.weights), np.tile(patients, 2))
    y, ends = np.pad(y, (0, size))[order], np.pad(ends, (0, size))[order]
    incidence, variance = _incidence(y, ends, both.take(order), _ROUNDING * design.weights.sum())
    return incidence[order < size], variance[order < size]


def _incidence(
    y: Floats, ends: Flags, design: StudyDesign, empty: float = 0.0
) -> tuple[Floats, Floats]:
    weights = design.weights
    at_risk = from_each_on(weights)
    at_risk[at_risk <= empty] = np.inf
    shares, after = np.minimum(weights / at_risk, 1), np.append(at_risk[1:], np.inf)
    free = np.append(1.0, np.cumprod(1 - ends * shares))[:-1]
    incidence = np.cumsum(free * y * shares)
    # For each unit of its weight, a row that has left moves a later incidence F by a - b * F, and
    # a row that is still at risk by -(A - B * F).
    own_b = ends / after
    own_a = free * y / at_risk + own_b * incidence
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
