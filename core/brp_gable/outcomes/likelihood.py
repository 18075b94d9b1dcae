"""Losses in plain NumPy, for the small regressions that need no compiled kernel."""

from typing import Protocol

import numpy as np

from brp_gable.arrays import Floats

_CACHED_CELLS = 2**16


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """A few rows at a time, so that their scaled copy stays in the processor's cache."""
    gram, roots = np.zeros((columns.shape[1],) * 2), np.sqrt(weights)[:, None]
    rows = max(_CACHED_CELLS // max(len(gram), 1), 2 * len(gram))
    for start in range(0, len(columns), rows):
        scaled = columns[start : start + rows] * roots[start : start + rows]
        gram += scaled.T @ scaled
    return gram


class Loss(Protocol):
    """A row counts as often as its weight says, so the weights' scale is the loss's."""

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        """The loss and its gradient in eta."""

    def information(self, eta: Floats, columns: Floats) -> Floats:
        """The loss's Hessian in the coefficients of the columns."""


class Likelihood(Loss, Protocol):
    def weights(self, eta: Floats) -> Floats:
        """Each row's information on its own linear predictor."""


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
