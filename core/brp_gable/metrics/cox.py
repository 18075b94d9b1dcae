"""Each row's part in a Cox regression, and the test of proportional hazards."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from brp_gable.arrays import Floats
from brp_gable.metrics.design import Design
from brp_gable.outcomes import Survival
from brp_gable.outcomes.likelihood import regress
from brp_gable.outcomes.survival import PartialLikelihood

_RIDGE = 1e-4  # Two features that occur only in one rule have the same column.


class RiskSets(PartialLikelihood):
    """The partial likelihood at one linear predictor. `emphasis` weights each event time."""

    def __init__(self, outcome: Survival, eta: Floats) -> None:
        super().__init__(outcome)
        self._hazard, self._total, _ = self._parts(eta)
        self._reference, self._rises = float(eta.max()), self.deaths / self._total

    def means(self, column: Floats) -> Floats:
        """Over the risk set of each event time."""
        return self._at_risk(self._hazard * column) / self._total

    def _until_leaving(self, by_time: Floats) -> Floats:
        return np.append(0.0, np.cumsum(by_time))[self._steps]

    def _on_leaving(self, by_time: Floats) -> Floats:
        return np.append(0.0, by_time)[self._steps]

    def scores(self, column: Floats, emphasis: Floats | float = 1.0) -> Floats:
        """Each row's part in the score of the column's coefficient."""
        means, emphasis = self.means(column), emphasis * np.ones(len(self.times))
        observed = self.y * self._on_leaving(emphasis) * (column - self._on_leaving(means))
        rises = emphasis * self._rises
        expected = column * self._until_leaving(rises) - self._until_leaving(rises * means)
        return observed - self._hazard * expected

    def covariances(self, columns: Floats, emphasis: Floats) -> Floats:
        """The columns' covariance in each risk set, summed over the events."""
        means = np.array([self.means(column) for column in columns.T])
        expected = self._hazard * self._until_leaving(emphasis * self._rises)
        between = (means * emphasis * self.deaths) @ means.T
        return np.asarray((columns.T * expected) @ columns - between)

    def baseline(self, columns: Floats, influences: list[Floats]) -> tuple[float, Floats]:
        """The log of Breslow's last cumulative hazard at eta 0, and each row's influence on it.

        `influences` are those on the columns' coefficients.
        """
        own = self.y * self._on_leaving(1 / self._total)
        own -= self._hazard * self._until_leaving(self._rises / self._total)
        for column, influence in zip(columns.T, influences, strict=True):
            own -= (self._rises @ self.means(column)) * influence
        hazard = float(self._rises.sum())
        return float(np.log(hazard)) - self._reference, own / hazard


class Drift(NamedTuple):
    """How a column's coefficient changes from the first event to the last."""

    change: float
    p_value: float


def drifts(columns: Floats, outcome: Survival) -> list[Drift | None]:
    """Grambsch and Therneau's score test on the Kaplan-Meier scale of time, as R's `cox.zph`.

    The columns should be of about unit scale.
    """
    design = Design.of(outcome)
    outcome = replace(outcome, weights=design.weights)
    if (fit := regress(outcome.likelihood(), columns, ridge=_RIDGE)) is None:
        return [None] * columns.shape[1]
    sets, null = RiskSets(outcome, columns @ fit[0]), RiskSets(outcome, np.zeros(len(columns)))
    clock = 1 - np.append(1.0, np.cumprod(1 - null._rises))[:-1]
    clock -= np.average(clock, weights=sets.deaths)
    mixed = sets.covariances(columns, clock)
    refitted = fit[1] @ mixed  # What the coefficients take up of each drift.
    information = np.diag(sets.covariances(columns, clock**2) - mixed @ refitted)
    found: list[Drift | None] = []
    for column, taken_up, own in zip(columns.T, refitted.T, information, strict=True):
        scores = sets.scores(column, clock) - sets.scores(columns @ taken_up)
        score = float(scores.sum())
        variance = own if design.is_ordinary else design.covariance([scores])[0, 0]
        if min(own, variance) < 1e-6:
            found.append(None)
            continue
        p_value = 2 * ndtr(-abs(score) / np.sqrt(variance))
        found.append(Drift(float(score / own * np.ptp(clock)), float(p_value)))
    return found
