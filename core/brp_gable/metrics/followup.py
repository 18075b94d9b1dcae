"""What happened by a horizon, when some patients were lost before it.

A patient censored at a time is at risk at that time, and so known to be free of the event then.
"""

from typing import NamedTuple

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.metrics.intervals import wilson
from brp_gable.outcomes import Survival
from brp_gable_schemas.base import Estimate


class Rate(NamedTuple):
    """A share of patients with the event, as precise as one counted among so many `patients`."""

    value: float
    patients: float

    @property
    def variance(self) -> float:
        return self.value * (1 - self.value) / self.patients

    @property
    def estimate(self) -> Estimate:
        return wilson(self.value, self.patients)


class Censoring:
    """The Kaplan-Meier estimate of the chance of still being followed."""

    def __init__(self, outcome: Survival) -> None:
        self._times, place = np.unique(outcome.time, return_inverse=True)
        lost = np.bincount(place, 1 - outcome.y)
        beyond = len(place) - np.cumsum(np.bincount(place))
        self._followed = np.append(1.0, np.cumprod(1 - lost / np.maximum(beyond + lost, 1)))

    def followed_until(self, times: Floats) -> Floats:
        return self._followed[np.searchsorted(self._times, times, side="left")]


class Status:
    """Who had the event (`cases`), who surely had not (`controls`), and their `weights`."""

    def __init__(self, cases: Flags, controls: Flags, weights: Floats, order: Ints) -> None:
        self.cases, self.controls, self.weights, self.order = cases, controls, weights, order
        self._cases, self._controls = cases[order], controls[order]

    @classmethod
    def of_classes(cls, y: Floats) -> "Status":
        return cls(y == 1, y == 0, np.ones(len(y)), np.argsort(-y, kind="stable"))

    @classmethod
    def at(cls, horizon: float, outcome: Survival, censoring: Censoring) -> "Status":
        """Those whose status is known are weighted to stand for those who were lost."""
        cases = (outcome.y == 1) & (outcome.time <= horizon)
        controls = ~cases & (outcome.time >= horizon)
        followed = censoring.followed_until(np.minimum(outcome.time, horizon))
        weights = np.divide(1, followed, out=np.zeros(len(cases)), where=cases | controls)
        return cls(cases, controls, weights, np.lexsort((-outcome.y, outcome.time)))

    def rate(self, members: Flags) -> Rate | None:
        """Kaplan-Meier's, with Greenwood's variance; None if all were lost before the horizon.

        `members` marks rows in `order`: by time, events first. Taking tied events one at a time
        gives the same product and the same sum as taking them together.
        """
        cases = self._cases[members]
        at_risk = len(cases) - np.flatnonzero(cases).astype(np.float64)
        if len(cases) and cases[-1]:
            return Rate(1.0, len(at_risk))
        survivors = int(np.count_nonzero(self._controls & members))
        if survivors == 0 or len(at_risk) == 0:
            return Rate(0.0, survivors) if survivors else None
        survival = float(np.prod(1 - 1 / at_risk))
        greenwood = float(np.sum(1 / (at_risk * (at_risk - 1))))
        return Rate(1 - survival, (1 - survival) / (survival * greenwood))

    def overall_rate(self) -> Rate | None:
        return self.rate(np.ones(len(self.order), dtype=bool))
