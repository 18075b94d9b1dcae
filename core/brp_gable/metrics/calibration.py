"""The calibration slope and intercept: regressions of the outcome on the linear predictor."""

import math
from collections.abc import Callable

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.metrics.intervals import symmetric
from brp_gable.outcomes import Outcome, Survival
from brp_gable.outcomes.binary import LogisticLikelihood
from brp_gable.outcomes.likelihood import regress
from brp_gable_schemas.base import Estimate

Regression = tuple[Floats, Floats] | None  # Coefficients and their covariance.


class _Stratified:
    """The sum of the strata's losses: for Cox, each has a baseline hazard of its own."""

    def __init__(self, outcome: Outcome, strata: Ints) -> None:
        members = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
        self._strata = [(rows, outcome.take(rows).likelihood()) for rows in members]

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        total, gradient = 0.0, np.empty(len(eta))
        for rows, likelihood in self._strata:
            loss, gradient[rows] = likelihood.loss(eta[rows])
            total += loss
        return total, gradient

    def information(self, eta: Floats, columns: Floats) -> Floats:
        parts = [own.information(eta[rows], columns[rows]) for rows, own in self._strata]
        return np.asarray(np.sum(parts, axis=0))


def logistic_slope(eta: Floats, y: Floats, folds: Ints) -> Estimate | None:
    def fit(score: Floats, folds: Ints) -> Regression:
        intercepts = folds[:, None] == np.arange(folds.max() + 1)
        return regress(LogisticLikelihood(y[mixed]), np.column_stack([score, intercepts]))

    mixed = np.abs(_fold_means(y, np.unique(folds, return_inverse=True)[1]) - 0.5) < 0.5
    return _slope(eta[mixed], folds[mixed], fit) if mixed.any() else None


def cox_slope(eta: Floats, outcome: Survival, folds: Ints) -> Estimate | None:
    return _slope(eta, folds, lambda score, by: regress(_Stratified(outcome, by), score[:, None]))


def linear_slope(eta: Floats, y: Floats, folds: Ints) -> Estimate | None:
    return _slope(eta, folds, lambda x, by: _least_squares(x, y - _fold_means(y, by), by.max() + 2))


def _slope(
    eta: Floats, folds: Ints, regression: Callable[[Floats, Ints], Regression]
) -> Estimate | None:
    """Each fold has an intercept or baseline of its own. None without a finite slope."""
    folds = np.unique(folds, return_inverse=True)[1]
    # Less one of the fold's own values first, so that a constant fold becomes exactly 0.
    centred = eta - eta[np.unique(folds, return_index=True)[1]][folds]
    centred -= _fold_means(centred, folds)
    if (scale := float(centred.std())) == 0:
        return None
    fit = regression(centred / scale, folds)
    return fit and symmetric(fit[0][0] / scale, math.sqrt(fit[1][0, 0]) / scale)


def calibration_intercept(eta: Floats, y: Floats) -> Estimate | None:
    """What the log odds lack on average, with the slope held at 1."""
    if y.min() == y.max():
        return None
    # From the right mean, since risks near 0 or 1 would leave Newton's method no curvature.
    start = math.log(y.mean() / (1 - y.mean())) - float(np.median(eta))
    fit = regress(LogisticLikelihood(y), np.ones((len(y), 1)), offset=eta + start)
    return fit and symmetric(start + fit[0][0], math.sqrt(fit[1][0, 0]))


def _fold_means(values: Floats, folds: Ints) -> Floats:
    return np.asarray(np.bincount(folds, values) / np.bincount(folds), dtype=np.float64)[folds]


def _least_squares(score: Floats, y: Floats, parameters: int) -> Regression:
    """With a sandwich variance, since errors often grow with the prediction."""
    if len(y) <= parameters:
        return None
    slope = score @ y / len(y)
    influence = score * (y - slope * score)
    return np.array([slope]), np.array([[influence @ influence / (len(y) - parameters) / len(y)]])
