"""Losses in plain NumPy, for the small regressions that need no compiled kernel."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.special import expit

from brp_gable.arrays import Floats, Ints
from brp_gable.outcomes.base import Binary, Outcome, Survival

# Linear predictors further below the largest count as this far, so that no risk set sums to 0.
_WIDEST_SPREAD = 300.0


def _weighted_gram(columns: Floats, weights: Floats) -> Floats:
    scaled = columns * np.sqrt(weights)[:, None]
    return np.asarray(scaled.T @ scaled)


class Loss(Protocol):
    def loss(self, eta: Floats) -> tuple[float, Floats]:
        """The loss and its gradient in eta."""

    def information(self, eta: Floats, columns: Floats) -> Floats:
        """The loss's Hessian in the coefficients of the columns."""


class Likelihood(Loss, Protocol):
    def weights(self, eta: Floats) -> Floats:
        """Each row's information on its own linear predictor."""


@dataclass(frozen=True, eq=False)
class SquaredError:
    y: Floats

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        error = eta - self.y
        return float(error @ error) / 2, error

    def information(self, eta: Floats, columns: Floats) -> Floats:
        return columns.T @ columns

    def weights(self, eta: Floats) -> Floats:
        return np.ones(len(eta))


@dataclass(frozen=True, eq=False)
class Logistic:
    y: Floats

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        return float(np.logaddexp(0, eta).sum() - self.y @ eta), expit(eta) - self.y

    def information(self, eta: Floats, columns: Floats) -> Floats:
        return _weighted_gram(columns, self.weights(eta))

    def weights(self, eta: Floats) -> Floats:
        return np.asarray(expit(eta) * expit(-eta))


class Cox:
    """The partial likelihood with Breslow's ties."""

    def __init__(self, outcome: Survival) -> None:
        self.y = outcome.y
        self.times, self.deaths = np.unique(outcome.time[self.y == 1], return_counts=True)
        self._steps = np.searchsorted(self.times, outcome.time, side="right")
        # The rows that join the risk set at each event time, from the last time back.
        joining = np.bincount(self._steps, minlength=len(self.times) + 1)[:0:-1]
        self._starts = np.append(0, np.cumsum(joining))
        self._order = np.argsort(-self._steps, kind="stable")[: self._starts[-1]]
        self._shape = (len(self.times), len(self.y))

    def _at_risk(self, values: Floats) -> Floats:
        """The values' sum over the risk set of each event time."""
        leaving = np.bincount(self._steps, values, minlength=len(self.times) + 1)
        return np.cumsum(leaving[:0:-1], dtype=np.float64)[::-1]

    def _parts(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        hazard = np.exp(np.maximum(eta - eta.max(), -_WIDEST_SPREAD))
        total = self._at_risk(hazard)
        expected = hazard * np.append(0.0, np.cumsum(self.deaths / total))[self._steps]
        return hazard, total, expected

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        _, total, expected = self._parts(eta)
        return float(self.deaths @ np.log(total) - self.y @ (eta - eta.max())), expected - self.y

    def information(self, eta: Floats, columns: Floats) -> Floats:
        hazard, total, expected = self._parts(eta)
        joining = sparse.csr_array((hazard[self._order], self._order, self._starts), self._shape)
        means = np.cumsum(joining @ columns, axis=0) / total[::-1, None]
        deaths = self.deaths[::-1].astype(np.float64)
        return np.asarray(
            np.subtract(_weighted_gram(columns, expected), _weighted_gram(means, deaths))
        )

    def weights(self, eta: Floats) -> Floats:
        """The expected events, which a large risk set makes nearly exact."""
        return self._parts(eta)[2]

    def cumulative_hazard(self, eta: Floats, horizons: list[float]) -> Floats:
        """Breslow's estimate for a patient with the largest of these linear predictors."""
        steps = np.append(0.0, np.cumsum(self.deaths / self._parts(eta)[1]))
        return steps[np.searchsorted(self.times, horizons, side="right")]


class Stratified:
    """The sum of the strata's losses: for Cox, each has a baseline hazard of its own."""

    def __init__(self, outcome: Outcome, strata: Ints) -> None:
        members = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
        self._strata = [(rows, likelihood_of(outcome.take(rows))) for rows in members]

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        total, gradient = 0.0, np.empty(len(eta))
        for rows, likelihood in self._strata:
            loss, gradient[rows] = likelihood.loss(eta[rows])
            total += loss
        return total, gradient

    def information(self, eta: Floats, columns: Floats) -> Floats:
        parts = [own.information(eta[rows], columns[rows]) for rows, own in self._strata]
        return np.asarray(np.sum(parts, axis=0))


def likelihood_of(outcome: Outcome) -> Likelihood:
    if isinstance(outcome, Survival):
        return Cox(outcome)
    return Logistic(outcome.y) if isinstance(outcome, Binary) else SquaredError(outcome.y)


def regress(
    likelihood: Loss, columns: Floats, offset: Floats | float = 0.0, ridge: Floats | float = 0.0
) -> tuple[Floats, Floats] | None:
    """Coefficients and their covariance, by Newton's method; None if they are not finite.

    The columns should be of about unit scale.
    """
    coefficients = np.zeros(columns.shape[1])
    ridge, eta = coefficients + ridge, np.zeros(len(columns)) + offset
    objective, gradient = likelihood.loss(eta)
    for _ in range(40):
        information = likelihood.information(eta, columns) + np.diag(ridge)
        if np.linalg.eigvalsh(information)[0] < 1e-8:
            return None
        covariance = np.linalg.inv(information).astype(np.float64)
        step = -covariance @ (gradient @ columns + ridge * coefficients)
        if np.abs(step).max() < 1e-7:
            return coefficients + step, covariance
        for _ in range(40):
            trial = eta + columns @ step
            loss, gradient = likelihood.loss(trial)
            loss += float(ridge @ (coefficients + step) ** 2) / 2
            if loss <= objective + 1e-12 * abs(objective):
                break
            step /= 2
        coefficients, eta, objective = coefficients + step, trial, loss
    return None
