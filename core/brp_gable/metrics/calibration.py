"""Calibration: regressions of the outcome on the predictions.

A line gives the slope and the intercept. A spline gives the smooth curve, whose mean distance from
the predictions is Austin and Steyerberg's integrated calibration index.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from brp_gable.arrays import Floats, Ints
from brp_gable.metrics.cox import RiskSets, pilot_fit
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import Status
from brp_gable.metrics.intervals import Measured, Z, symmetric
from brp_gable.metrics.ranking import rows_by_fold
from brp_gable.outcomes import Survival
from brp_gable.outcomes.binary import LogisticLikelihood
from brp_gable.outcomes.continuous import SquaredError
from brp_gable.outcomes.likelihood import Likelihood, regress
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.validation import SmoothPoint

# Harrell's quantiles for three knots and, from `_MANY` events on, for five.
_FEW_KNOTS, _MORE_KNOTS = (0.1, 0.5, 0.9), (0.05, 0.275, 0.5, 0.725, 0.95)
_MANY = 1000
_POINTS, _DRAWS = 25, 400
_NEARLY_CERTAIN = 1e-12

Transform = Callable[[Floats], Floats]
# From the spline's columns, of which the first is 1: the coefficients and the rows' influences.
Regression = Callable[[Floats], tuple[Floats, list[Floats]] | None]


class _Stratified:
    """The sum of the strata's losses: each has a baseline hazard of its own."""

    def __init__(self, outcome: Survival, strata: Ints) -> None:
        every = np.arange(len(strata))
        self._strata = [(own, RiskSets(outcome.take(every[own]))) for own in rows_by_fold(strata)]

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        total, gradient = 0.0, np.empty(len(eta))
        for rows, sets in self._strata:
            loss, gradient[rows] = sets.loss(eta[rows])
            total += loss
        return total, gradient

    def information(self, eta: Floats, columns: Floats) -> Floats:
        parts = [sets.information(eta[rows], columns[rows]) for rows, sets in self._strata]
        return np.asarray(np.sum(parts, axis=0))

    def scores(self, eta: Floats, column: Floats) -> Floats:
        scores = np.empty(len(eta))
        for rows, sets in self._strata:
            scores[rows] = sets.at(eta[rows]).scores(column[rows])
        return scores


def logistic_slope(log_odds: Floats, status: Status, folds: Ints) -> Estimate | None:
    """Each fold has an intercept of its own. None without a finite slope."""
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
    if status.design.is_ordinary and not (status.lost.any() or status.is_late):
        return coefficients[0], math.sqrt(covariance[0, 0])
    influence = -likelihood.loss(offset + columns @ coefficients)[1] * (columns @ covariance[0])
    return coefficients[0], status.measured(coefficients[0], influence).error


def cox_slope(eta: Floats, outcome: Survival, folds: Ints, design: StudyDesign) -> Estimate | None:
    score, scale = _within_folds(eta, folds, design)
    if scale == 0:
        return None
    outcome = replace(outcome, weights=design.weights)
    likelihood, start = _Stratified(outcome, folds), pilot_fit(outcome, score[:, None]).item()
    if (fit := regress(likelihood, score[:, None], start * score)) is None:
        return None
    slope, variance = start + fit[0].item(), fit[1].item()
    if not design.is_ordinary:
        variance = design.covariance([variance * likelihood.scores(slope * score, score)]).item()
    return symmetric(slope / scale, math.sqrt(variance) / scale)


def linear_slope(eta: Floats, y: Floats, folds: Ints, design: StudyDesign) -> Estimate | None:
    """With a sandwich variance in any design, since errors often grow with the prediction."""
    (score, scale), (y, unit) = (_within_folds(each, folds, design) for each in (eta, y))
    patients, parameters = design.patients(), len(rows_by_fold(folds)) + 1
    if scale == 0 or patients <= parameters:
        return None
    shares = design.weights / design.weights.sum()
    slope = float(shares @ (score * y))
    error = Measured(slope, shares * score * (y - slope * score), design.groups).error
    error *= math.sqrt(patients / (patients - parameters))
    return symmetric(slope * unit / scale, error * unit / scale)


def _within_folds(values: Floats, folds: Ints, design: StudyDesign) -> tuple[Floats, float]:
    """Centred in each fold and divided by the spread that is left, which comes with them."""
    centred, weights = np.empty(len(values)), design.weights
    for rows in rows_by_fold(folds):
        own = values[rows] - values[rows][0]  # So that a constant fold becomes exactly 0.
        centred[rows] = own - np.average(own, weights=weights[rows])
    scale = math.sqrt(np.average(centred**2, weights=weights))
    return centred / (scale or 1), scale


class Smooth(NamedTuple):
    ici: Estimate | None = None
    curve: tuple[SmoothPoint, ...] = ()


def log_odds(risk: Floats) -> Floats:
    return np.asarray(logit(np.clip(risk, _NEARLY_CERTAIN, 1 - _NEARLY_CERTAIN)))


def smooth_risks(risk: Floats, status: Status) -> Smooth:
    """Logistic, with the known patients standing for the lost."""

    def regression(columns: Floats) -> tuple[Floats, list[Floats]] | None:
        likelihood = LogisticLikelihood(status.cases.astype(np.float64), status.weights)
        fit = _with_influences(likelihood, columns)
        return fit and (fit[0], [status.measured(0, each).influence for each in fit[1]])

    return _smoothed(risk, status.design, status.rarer, regression, log_odds, expit)


def smooth_hazards(risk: Floats, status: Status, outcome: Survival) -> Smooth:
    """Cox's, on the events up to the horizon."""
    cut = replace(outcome, y=status.cases.astype(np.float64), weights=status.design.weights)

    def regression(columns: Floats) -> tuple[Floats, list[Floats]] | None:
        columns, sets = columns[:, 1:], RiskSets(cut)
        start = pilot_fit(cut, columns)
        if (fit := regress(sets, columns, columns @ start)) is None:
            return None
        coefficients, covariance = start + fit[0], fit[1]
        sets.at(columns @ coefficients)
        influences = covariance @ np.array([sets.scores(column) for column in columns.T])
        level, influence = sets.baseline(columns, influences)
        return np.append(level, coefficients), [influence, *influences]

    def log_hazard(risk: Floats) -> Floats:
        return np.asarray(np.log(-np.log1p(-np.clip(risk, _NEARLY_CERTAIN, 1 - _NEARLY_CERTAIN))))

    def back(log_hazard: Floats) -> Floats:
        return np.asarray(-np.expm1(-np.exp(np.minimum(log_hazard, 50))))

    return _smoothed(risk, status.design, status.rarer, regression, log_hazard, back)


def smooth_values(predicted: Floats, y: Floats, design: StudyDesign) -> Smooth:
    centre, unit = float(y.mean()), float(np.ptp(y)) or 1.0
    likelihood = SquaredError((y - centre) / unit, design.weights)
    return _smoothed(
        predicted,
        design,
        design.size(),
        lambda columns: _with_influences(likelihood, columns),
        lambda value: (value - centre) / unit,
        lambda scaled: centre + unit * scaled,
    )


def _with_influences(likelihood: Likelihood, columns: Floats) -> tuple[Floats, list[Floats]] | None:
    if (fit := regress(likelihood, columns)) is None:
        return None
    residuals = -likelihood.loss(columns @ fit[0])[1]
    return fit[0], [residuals * (columns @ direction) for direction in fit[1]]


def _smoothed(
    predicted: Floats,
    design: StudyDesign,
    events: float,
    regression: Regression,
    there: Transform,
    back: Transform,
) -> Smooth:
    score = there(predicted)
    centre = design.mean(score).value
    spread = math.sqrt(design.mean((score - centre) ** 2).value)
    if events < SMALLEST_GROUP or spread < 1e-9:
        return Smooth()
    order = np.argsort(score)
    below = np.cumsum(design.weights[order]) / design.weights.sum()

    def quantiles(shares: Floats | tuple[float, ...]) -> Floats:
        return np.asarray(predicted[order[np.searchsorted(below, np.array(shares) - 1e-9)]])

    knots = np.unique(there(quantiles(_FEW_KNOTS if events < _MANY else _MORE_KNOTS)))
    knots = (knots - centre) / spread

    def basis(values: Floats) -> Floats:
        return _spline((there(values) - centre) / spread, knots)

    columns = _spline((score - centre) / spread, knots)
    if (fit := regression(columns)) is None:
        return Smooth()
    coefficients, (variances, axes) = fit[0], np.linalg.eigh(design.covariance(fit[1]))
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    ici = design.mean(np.abs(back(columns @ coefficients) - predicted)).value

    # The index can be no further from the true one than the curve is from the true curve.
    typical = basis(quantiles((np.arange(100) + 0.5) / 100))
    fitted = typical @ coefficients
    noise = np.random.default_rng(0).normal(size=(_DRAWS, len(root)))
    distances = np.abs(back(fitted + noise @ root @ typical.T) - back(fitted)).mean(axis=1)
    furthest = float(np.quantile(distances, 0.95))
    index = Estimate(estimate=ici, low=max(ici - furthest, 0.0), high=ici + furthest)

    left_out = max(SMALLEST_GROUP, len(order) // 100)
    lowest, highest = predicted[order[[left_out - 1, -left_out]]]
    grid = np.unique(np.linspace(lowest, highest, _POINTS))
    fitted, margin = basis(grid) @ coefficients, Z * np.linalg.norm(basis(grid) @ root, axis=1)
    points = zip(grid, back(fitted), back(fitted - margin), back(fitted + margin), strict=True)
    curve = tuple(
        SmoothPoint(predicted=at, observed=Estimate(estimate=observed, low=low, high=high))
        for at, observed, low, high in points
    )
    return Smooth(index, curve)


def _spline(x: Floats, knots: Floats) -> Floats:
    """A restricted cubic spline's columns: straight beyond the outer knots, or with under three."""
    columns = np.ones((max(len(knots), 2), len(x)))
    columns[1] = x
    if len(knots) > 2:
        last = _cube_past(x, knots[-1])
        before_last = (_cube_past(x, knots[-2]) - last) / (knots[-1] - knots[-2])
        for column, knot in zip(columns[2:], knots, strict=False):
            slope = (_cube_past(x, knot) - last) / (knots[-1] - knot)
            column[:] = (slope - before_last) / (knots[-1] - knots[0])
    return columns.T


def _cube_past(x: Floats, knot: float) -> Floats:
    past: Floats = np.maximum(x - knot, 0)
    return past * past * past
