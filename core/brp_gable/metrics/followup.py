"""What happened by a horizon, when some patients were lost before it.

A patient censored at a time is at risk at that time, and so known to be free of the event then.
One who had a competing event is not lost: they are known never to have the event.
"""

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.metrics.design import Design
from brp_gable.metrics.intervals import Measured, wilson
from brp_gable.outcomes import Outcome
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.interpretation import SMALLEST_GROUP

# Of a group, the most that one patient may stand in for when nobody reaches the horizon.
_MOST_STOOD_FOR = 0.05


def ends_in_an_event(outcome: Outcome) -> Flags:
    rival = outcome.rival
    return np.asarray(outcome.y == 1 if rival is None else outcome.y + rival.y > 0)


def follow_up_order(outcome: Outcome) -> Ints:
    """By time, events first. Ties then give the same taken one at a time as taken together."""
    if outcome.follow_up is None:
        return np.arange(len(outcome.y))
    return np.lexsort((~ends_in_an_event(outcome), outcome.follow_up))


class Status:
    """Who had the event (`cases`), who was `lost`, and who was `followed` to the horizon.

    The rows are in `follow_up_order`. `weights` lets those whose status is known stand for the
    lost, so the weighted share of cases is Kaplan and Meier's, or Aalen and Johansen's.
    """

    def __init__(self, cases: Flags, lost: Flags, followed: Flags, design: Design) -> None:
        self.cases, self.lost, self.followed, self.design = cases, lost, followed, design
        self._losses = np.flatnonzero(lost)
        self.weights = design.weights
        if len(self._losses):
            remaining = np.append(_from_each_on(design.weights), np.inf)
            self._before, self._after = remaining[self._losses], remaining[self._losses + 1]
            self._lost_so_far = np.cumsum(lost)
            stands_for = np.append(1.0, np.cumprod(self._before / self._after))
            self.weights = design.weights * stands_for[self._lost_so_far]
            self.weights[self._losses] = 0

    @classmethod
    def of_classes(cls, y: Floats, design: Design) -> "Status":
        return cls(y == 1, np.zeros(len(y), dtype=bool), np.ones(len(y), dtype=bool), design)

    @classmethod
    def at(cls, horizon: float, outcome: Outcome, design: Design) -> "Status":
        time = outcome.follow_up
        assert time is not None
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
            beyond = np.append(_from_each_on(influence), 0.0)[self._losses + 1] / self._after
            handed_on = self.design.weights[self._losses] * beyond / self._before
            through_weights = -np.append(0.0, np.cumsum(handed_on))[self._lost_so_far]
            through_weights[self._losses] += beyond
            influence = influence + self.design.weights * through_weights
        return Measured(value, influence, self.design.groups)

    def mean(self, values: Floats | Flags) -> Measured:
        shares = self.weights / self.weights.sum()
        mean = min(float(shares @ values), float(values.max()))  # Rounding must not pass 1.
        return self.measured(mean, shares * (values - mean))

    def rate(self) -> Estimate:
        """Wilson's interval, for as many patients as would give the rate its variance."""
        rate = self.mean(self.cases)
        spread, variance = rate.value * (1 - rate.value), rate.error**2
        if spread < 1e-12 or variance < 1e-20:
            return wilson(round(rate.value, 12), self.design.size(self.weights))
        return wilson(rate.value, spread / variance)


def _from_each_on(values: Floats) -> Floats:
    return np.cumsum(values[::-1])[::-1]
