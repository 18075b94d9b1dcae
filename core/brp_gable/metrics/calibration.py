"""The calibration slope and intercept: regressions of the outcome on the linear predictor."""

import math

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.metrics.intervals import symmetric
from brp_gable.outcomes.base import Binary, Outcome, Survival
from brp_gable.outcomes.likelihood import Logistic, Stratified, regress
from brp_gable_schemas.base import Estimate


def calibration_slope(eta: Floats, outcome: Outcome, folds: Ints) -> Estimate | None:
    """Each fold has an intercept or baseline of its own. None without a finite slope."""
    if isinstance(outcome, Binary):
        folds = np.unique(folds, return_inverse=True)[1]
        mixed = (np.abs(_fold_means(outcome.y, folds) - 0.5) < 0.5).nonzero()[0]
        eta, outcome, folds = eta[mixed], outcome.take(mixed), folds[mixed]
    if len(eta) == 0:
        return None
    folds = np.unique(folds, return_inverse=True)[1]
    # Less one of the fold's own values first, so that a constant fold becomes exactly 0.
    centred = eta - eta[np.unique(folds, return_index=True)[1]][folds]
    centred -= _fold_means(centred, folds)
    if (scale := float(centred.std())) == 0:
        return None
    score = centred / scale
    if isinstance(outcome, Survival):
        fit = regress(Stratified(outcome, folds), score[:, None])
    elif isinstance(outcome, Binary):
        intercepts = folds[:, None] == np.arange(folds.max() + 1)
        fit = regress(Logistic(outcome.y), np.column_stack([score, intercepts]))
    else:
        fit = _least_squares(score, outcome.y - _fold_means(outcome.y, folds), folds.max() + 2)
    return fit and symmetric(fit[0][0] / scale, math.sqrt(fit[1][0, 0]) / scale)


def calibration_intercept(eta: Floats, y: Floats) -> Estimate | None:
    """What the log odds lack on average, with the slope held at 1."""
    if y.min() == y.max():
        return None
    # From the right mean, since risks near 0 or 1 would leave Newton's method no curvature.
    start = math.log(y.mean() / (1 - y.mean())) - float(np.median(eta))
    fit = regress(Logistic(y), np.ones((len(y), 1)), offset=eta + start)
    return fit and symmetric(start + fit[0][0], math.sqrt(fit[1][0, 0]))


def _fold_means(values: Floats, folds: Ints) -> Floats:
    return np.asarray(np.bincount(folds, values) / np.bincount(folds), dtype=np.float64)[folds]


def _least_squares(score: Floats, y: Floats, parameters: int) -> tuple[Floats, Floats] | None:
    """With a sandwich variance, since errors often grow with the prediction."""
    if len(y) <= parameters:
        return None
    slope = score @ y / len(y)
    influence = score * (y - slope * score)
    return np.array([slope]), np.array([[influence @ influence / (len(y) - parameters) / len(y)]])
