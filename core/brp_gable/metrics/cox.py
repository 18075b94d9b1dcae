"""Each row's part in a Cox regression, and the test of proportional hazards."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from brp_gable.arrays import Floats, Ints
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import from_each_on
from brp_gable.outcomes import Survival
from brp_gable.outcomes.likelihood import regress, weighted_gram
from brp_gable.outcomes.survival import PartialLikelihood

_PILOT_EVENTS = 10_000
_RIDGE = 1e-4  # Two features that occur only in one rule have the same column.


class RiskSets(PartialLikelihood):
    """The partial likelihood of rows in order of time, with its parts at the last `eta`."""

    _eta: Floats | None = None

    def at(self, eta: Floats) -> Self:
        if eta is not self._eta:  # Newton's method asks twice at each step.
            self._hazard, self._total, self._expected = super()._parts(eta)
            self._eta, self._rises = eta, self.deaths / self._total
        return self

    def _parts(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        return self.at(eta)._hazard, self._total, self._expected

    @cached_property
    def _first_at_risk(self) -> Ints:
        assert (self._steps[1:] >= self._steps[:-1]).all()
        return np.flatnonzero(np.diff(self._steps, prepend=0))

    def _at_risk(self, values: Floats) -> Floats:
        return self._entered(from_each_on(np.add.reduceat(values, self._first_at_risk)), values)

    def information(self, eta: Floats, columns: Floats) -> Floats:
        means = np.array([self.at(eta).means(column) for column in columns.T])
        return weighted_gram(columns, self._expected) - weighted_gram(means.T, self.deaths)

    def means(self, column: Floats) -> Floats:
        """Over the risk set of each event time."""
        return self._at_risk(self._hazard * column) / self._total

    def _expected_of(self, by_time: Floats) -> Floats:
        return self._hazard * self._while_at_risk(by_time * self._rises)

    def scores(self, column: Floats, emphasis: Floats | None = None) -> Floats:
        """Each row's part in the score of the column's coefficient. `emphasis` is by event time."""
        means, residuals = self.means(column), self.y - self._expected
        if emphasis is not None:
            means, residuals = emphasis * means, self._residuals(emphasis)
        return column * residuals - self._residuals(means)

    def _residuals(self, by_time: Floats) -> Floats:
        """Martingale residuals, in which each event time has a weight."""
        on_leaving: Floats = np.append(0.0, by_time)[self._steps]
        return self.y * on_leaving - self._expected_of(by_time)

    def covariances(self, columns: Floats, emphasis: Floats) -> Floats:
        """The columns' covariance in each risk set, summed over the events."""
        means = np.array([self.means(column) for column in columns.T])
        between = (means * emphasis * self.deaths) @ means.T
        return np.asarray((columns.T * self._expected_of(emphasis)) @ columns - between)

    def baseline(self, columns: Floats, influences: Floats) -> tuple[float, Floats]:
        """The log of Breslow's last cumulative hazard at eta 0, and each row's influence on it.

        `influences` are those on the columns' coefficients.
        """
        assert self._eta is not None
        rise = 1 / self._total  # For each event.
        own = self._residuals(rise) - (self._expected_of(rise) @ columns) @ influences
        hazard = float(self._rises.sum())
        return float(np.log(hazard) - self._eta.max()), own / hazard


def pilot_fit(outcome: Survival, columns: Floats) -> Floats:
    """Coefficients to start from. Those of part of a large table save half of Newton's steps."""
    if (stride := int(outcome.y.sum()) // _PILOT_EVENTS) > 1:
        rows = np.arange(0, len(columns), stride)
        if fit := regress(RiskSets(outcome.take(rows)), columns[rows]):
            return fit[0]
    return np.zeros(columns.shape[1])


class Drift(NamedTuple):
    """How a column's coefficient changes from the first event to the last."""

    change: float
    p_value: float


def drifts(columns: Floats, outcome: Survival) -> list[Drift | None]:
    """Grambsch and Therneau's score test on the Kaplan-Meier scale of time, as R's `cox.zph`.

    The columns should be of about unit scale.
    """
    order = np.argsort(outcome.time)
    columns, outcome = columns[order], outcome.take(order)
    design = StudyDesign.of(outcome)
    outcome = replace(outcome, weights=design.weights)
    sets = RiskSets(outcome)
    clock = 1 - np.append(1.0, np.cumprod(1 - sets.at(np.zeros(len(columns)))._rises))[:-1]
    if (fit := regress(sets, columns, ridge=_RIDGE)) is None:
        return [None] * columns.shape[1]
    sets.at(columns @ fit[0])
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
