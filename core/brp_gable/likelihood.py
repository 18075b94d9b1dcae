"""Losses in plain NumPy, for the small regressions that need no compiled kernel."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit

from brp_gable.arrays import Floats, Ints
from brp_gable.outcomes import Binary, Outcome, Survival

# Linear predictors further below the largest count as this far, so that no risk set sums to 0.
_WIDEST_SPREAD = 300.0


class Likelihood(Protocol):
    def loss(self, eta: Floats) -> tuple[float, Floats]:
        """The loss and its gradient in eta."""

    def information(self, eta: Floats, columns: Floats) -> Floats:
        """The loss's Hessian in the coefficients of the columns."""


@dataclass(frozen=True, eq=False)
class SquaredError:
    y: Floats

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        error = eta - self.y
        return float(error @ error) / 2, error

    def information(self, eta: Floats, columns: Floats) -> Floats:
        return columns.T @ columns


@dataclass(frozen=True, eq=False)
class Logistic:
    y: Floats

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        return float(np.logaddexp(0, eta).sum() - self.y @ eta), expit(eta) - self.y

    def information(self, eta: Floats, columns: Floats) -> Floats:
        weights = expit(eta) * expit(-eta)
        return np.asarray(columns.T @ (columns * weights[:, None]))


class Cox:
    """The partial likelihood with Breslow's ties."""

    def __init__(self, outcome: Survival) -> None:
        self.y = outcome.y
        self.times, self.deaths = np.unique(outcome.time[self.y == 1], return_counts=True)
        self._steps = np.searchsorted(self.times, outcome.time, side="right")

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
        means = np.array([self._at_risk(hazard * column) / total for column in columns.T])
        means = means.reshape(columns.shape[1], len(total))
        return np.asarray(
            columns.T @ (columns * expected[:, None]) - (means * self.deaths) @ means.T
        )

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
    likelihood: Likelihood, columns: Floats, offset: Floats | float = 0.0
) -> tuple[Floats, Floats] | None:
    """Unpenalised coefficients and their covariance, by Newton's method; None if not finite.

    The columns should be of about unit scale.
    """
    coefficients = np.zeros(columns.shape[1])
    eta = np.zeros(len(columns)) + offset
    loss, gradient = likelihood.loss(eta)
    for _ in range(40):
        information = likelihood.information(eta, columns)
        if np.linalg.eigvalsh(information)[0] < 1e-8:
            return None
        covariance = np.linalg.inv(information).astype(np.float64)
        step = -covariance @ (columns.T @ gradient)
        if np.abs(step).max() < 1e-7:
            return coefficients + step, covariance
        for _ in range(40):
            trial = eta + columns @ step
            trial_loss, gradient = likelihood.loss(trial)
            if trial_loss <= loss + 1e-12 * abs(loss):
                break
            step /= 2
        coefficients, eta, loss = coefficients + step, trial, trial_loss
    return None
