"""The smooth calibration curve, a regression of the outcome on a spline of the predictions.

Its mean distance from the predictions is Austin and Steyerberg's integrated calibration index.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from brp_gable.arrays import Floats
from brp_gable.metrics.cox import RiskSets
from brp_gable.metrics.design import Design
from brp_gable.metrics.followup import Status
from brp_gable.metrics.intervals import Z
from brp_gable.outcomes import Survival
from brp_gable.outcomes.binary import LogisticLikelihood
from brp_gable.outcomes.continuous import SquaredError
from brp_gable.outcomes.likelihood import Likelihood, regress
from brp_gable.outcomes.survival import PartialLikelihood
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


class Smooth(NamedTuple):
    ici: Estimate | None = None
    curve: tuple[SmoothPoint, ...] = ()


def log_odds(risk: Floats) -> Floats:
    return np.asarray(logit(np.clip(risk, _NEARLY_CERTAIN, 1 - _NEARLY_CERTAIN)))


def of_status(risk: Floats, status: Status) -> Smooth:
    """Logistic, with the known patients standing for the lost."""

    def regression(columns: Floats) -> tuple[Floats, list[Floats]] | None:
        likelihood = LogisticLikelihood(status.cases.astype(np.float64), status.weights)
        fit = _with_influences(likelihood, columns)
        return fit and (fit[0], [status.measured(0, each).influence for each in fit[1]])

    return _smoothed(risk, status.design, status.rarer, regression, log_odds, expit)


def of_hazards(risk: Floats, status: Status, outcome: Survival) -> Smooth:
    """Cox's, on the events up to the horizon."""
    cut = replace(outcome, y=status.cases.astype(np.float64), weights=status.design.weights)

    def regression(columns: Floats) -> tuple[Floats, list[Floats]] | None:
        columns = columns[:, 1:]
        if (fit := regress(PartialLikelihood(cut), columns)) is None:
            return None
        sets = RiskSets(cut, columns @ fit[0])
        influences = [sets.scores(columns @ direction) for direction in fit[1]]
        level, influence = sets.baseline(columns, influences)
        return np.append(level, fit[0]), [influence, *influences]

    def log_hazard(risk: Floats) -> Floats:
        return np.asarray(np.log(np.logaddexp(0, log_odds(risk))))

    def back(log_hazard: Floats) -> Floats:
        return np.asarray(-np.expm1(-np.exp(np.minimum(log_hazard, 50))))

    return _smoothed(risk, status.design, status.rarer, regression, log_hazard, back)


def of_values(predicted: Floats, y: Floats, design: Design) -> Smooth:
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
    design: Design,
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

    def basis(values: Floats) -> Floats:
        return _spline((there(values) - centre) / spread, (knots - centre) / spread)

    columns = basis(predicted)
    if (fit := regression(columns)) is None:
        return Smooth()
    coefficients, (variances, axes) = fit[0], np.linalg.eigh(design.covariance(fit[1]))
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    ici = design.mean(np.abs(back(columns @ coefficients) - predicted)).value

    # The index can be no further from the true one than the curve is from the true curve.
    typical = basis(quantiles((np.arange(100) + 0.5) / 100))
    fitted, noise = (
        typical @ coefficients,
        np.random.default_rng(0).normal(size=(_DRAWS, len(root))),
    )
    distances = np.abs(back(fitted + noise @ root @ typical.T) - back(fitted)).mean(axis=1)
    reach = float(np.quantile(distances, 0.95))
    index = Estimate(estimate=ici, low=max(ici - reach, 0.0), high=ici + reach)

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
    columns = [np.ones(len(x)), x]
    if len(knots) > 2:
        past = [np.maximum(x - knot, 0) for knot in knots]
        *cubes, last = (each * each * each for each in past)
        slopes = [
            (cube - last) / (knots[-1] - knot) for cube, knot in zip(cubes, knots, strict=False)
        ]
        columns += [(slope - slopes[-1]) / (knots[-1] - knots[0]) for slope in slopes[:-1]]
    return np.array(columns).T
