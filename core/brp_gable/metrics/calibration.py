"""The calibration slope and intercept: regressions of the outcome on the linear predictor."""

import math
from dataclasses import replace

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.metrics.cox import RiskSets
from brp_gable.metrics.design import Design
from brp_gable.metrics.followup import Status
from brp_gable.metrics.intervals import Measured, symmetric
from brp_gable.outcomes import Survival
from brp_gable.outcomes.binary import LogisticLikelihood
from brp_gable.outcomes.likelihood import regress
from brp_gable_schemas.base import Estimate


class _Stratified:
    """The sum of the strata's losses: each has a baseline hazard of its own."""

    def __init__(self, outcome: Survival, strata: Ints) -> None:
        members = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
        self._outcome = outcome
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

    def scores(self, eta: Floats, column: Floats) -> Floats:
        scores = np.empty(len(eta))
        for rows, _ in self._strata:
            scores[rows] = RiskSets(self._outcome.take(rows), eta[rows]).scores(column[rows])
        return scores


def logistic_slope(log_odds: Floats, status: Status, folds: Ints) -> Estimate | None:
    """Each fold has an intercept of its own. None without a finite slope."""
    folds = np.unique(folds, return_inverse=True)[1]
    score, scale = _within_folds(log_odds, folds, status.design)
    cases, controls = (np.bincount(folds, status.weights * (status.cases == k)) for k in (1, 0))
    mixed = (cases > 0) & (controls > 0)
    if scale == 0 or not mixed.any():
        return None
    columns = np.column_stack([score, folds[:, None] == np.flatnonzero(mixed)])
    fit = _first_coefficient(columns, status, status.weights * mixed[folds])
    return fit and symmetric(fit[0] / scale, fit[1] / scale)


def calibration_intercept(log_odds: Floats, status: Status) -> Estimate | None:
    """What the log odds lack on average, with the slope held at 1."""
    if status.rarer == 0:
        return None
    # From the right mean, since risks near 0 or 1 would leave Newton's method no curvature.
    odds = (status.weights @ status.cases) / (status.weights @ ~status.cases)
    start = math.log(odds) - float(np.median(log_odds))
    ones = np.ones((len(log_odds), 1))
    fit = _first_coefficient(ones, status, status.weights, log_odds + start)
    return fit and symmetric(start + fit[0], fit[1])


def _first_coefficient(
    columns: Floats, status: Status, weights: Floats, offset: Floats | float = 0.0
) -> tuple[float, float] | None:
    """Of a logistic regression, with its standard error."""
    likelihood = LogisticLikelihood(status.cases.astype(np.float64), weights)
    if (fit := regress(likelihood, columns, offset)) is None:
        return None
    coefficients, covariance = fit
    if status.design.is_ordinary and not status.lost.any():
        return coefficients[0], math.sqrt(covariance[0, 0])
    influence = -likelihood.loss(offset + columns @ coefficients)[1] * (columns @ covariance[0])
    return coefficients[0], status.measured(coefficients[0], influence).error


def cox_slope(eta: Floats, outcome: Survival, folds: Ints, design: Design) -> Estimate | None:
    folds = np.unique(folds, return_inverse=True)[1]
    score, scale = _within_folds(eta, folds, design)
    likelihood = _Stratified(replace(outcome, weights=design.weights), folds)
    if scale == 0 or (fit := regress(likelihood, score[:, None])) is None:
        return None
    slope, variance = fit[0].item(), fit[1].item()
    if not design.is_ordinary:
        variance = design.covariance([variance * likelihood.scores(slope * score, score)]).item()
    return symmetric(slope / scale, math.sqrt(variance) / scale)


def linear_slope(eta: Floats, y: Floats, folds: Ints, design: Design) -> Estimate | None:
    """With a sandwich variance in any design, since errors often grow with the prediction."""
    folds = np.unique(folds, return_inverse=True)[1]
    (score, scale), (y, unit) = (_within_folds(each, folds, design) for each in (eta, y))
    patients, parameters = design.patients(), int(folds.max()) + 2
    if scale == 0 or patients <= parameters:
        return None
    shares = design.weights / design.weights.sum()
    slope = float(shares @ (score * y))
    error = Measured(slope, shares * score * (y - slope * score), design.groups).error
    error *= math.sqrt(patients / (patients - parameters))
    return symmetric(slope * unit / scale, error * unit / scale)


def _within_folds(values: Floats, folds: Ints, design: Design) -> tuple[Floats, float]:
    """Centred in each fold and divided by the spread that is left, which comes with them."""
    # Less one of the fold's own values first, so that a constant fold becomes exactly 0.
    centred = values - values[np.unique(folds, return_index=True)[1]][folds]
    weights = design.weights
    centred -= (np.bincount(folds, weights * centred) / np.bincount(folds, weights))[folds]
    scale = math.sqrt(np.average(centred**2, weights=weights))
    return centred / (scale or 1), scale
