"""Every metric of a set of predictions, for each kind of outcome."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.metrics import calibration, curves, ranking
from brp_gable.metrics.followup import Censoring, Status
from brp_gable.metrics.intervals import Measured, mean_of, positive, share, symmetric
from brp_gable.outcomes import Binary, Continuous, Outcome, PerOutcome, Survival
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.validation import Figures, HorizonFigures, Performance

# Uno's C stops where fewer are still followed: later pairs would carry weights above 100.
_LEAST_FOLLOWED = 0.1


@dataclass(frozen=True, eq=False)
class Predictions:
    """`folds` tells which model made each; `risks` is by row and horizon."""

    outcome: Outcome
    folds: Ints
    eta: Floats
    risks: Floats
    horizons: list[float]

    def take(self, rows: Ints | Flags) -> "Predictions":
        return replace(
            self,
            outcome=self.outcome.take(rows),
            folds=self.folds[rows],
            eta=self.eta[rows],
            risks=self.risks[rows],
        )


def measure(predictions: Predictions) -> tuple[Performance, Measured | None]:
    """The metrics, and the headline metric in a form that can be compared with another model's."""
    outcome = predictions.outcome
    metrics, headline = MEASURES[outcome.spec.type](predictions, outcome)
    counts = {"rows": len(outcome.y), "events": outcome.events}
    return Performance(**dict(metrics) | counts), headline


def _given(**metrics: Estimate | None) -> dict[str, Estimate]:
    return {name: metric for name, metric in metrics.items() if metric}


def _risk_metrics(
    risk: Floats, status: Status, predictions: Predictions, **further: Estimate | None
) -> tuple[Figures, Measured | None]:
    cases, controls = status.cases * status.weights, status.controls * status.weights
    auc = ranking.auc(predictions.eta, cases, controls, predictions.folds)
    rarer = int(min(status.cases.sum(), status.controls.sum()))
    brier = mean_of(status.weights * (status.cases - risk) ** 2)
    found = Figures(
        metrics=_given(
            auc=share(auc, rarer) if auc else None, brier=share(brier, len(risk)), **further
        ),
        calibration=curves.risk_calibration(risk, status),
        net_benefit=curves.net_benefit(risk, status),
    )
    return found, auc


def _binary(predictions: Predictions, outcome: Binary) -> tuple[Figures, Measured | None]:
    return _risk_metrics(
        expit(predictions.eta),
        Status.of_classes(outcome.y),
        predictions,
        calibration_slope=calibration.logistic_slope(predictions.eta, outcome.y, predictions.folds),
        calibration_intercept=calibration.calibration_intercept(predictions.eta, outcome.y),
    )


def _survival(predictions: Predictions, outcome: Survival) -> tuple[Figures, Measured | None]:
    eta, folds, censoring = predictions.eta, predictions.folds, Censoring(outcome)
    followed = censoring.followed_until(outcome.time)
    weights = (followed >= _LEAST_FOLLOWED) / np.maximum(followed, _LEAST_FOLLOWED) ** 2
    harrell = ranking.concordance(eta, outcome, folds)
    uno = ranking.concordance(eta, outcome, folds, weights)
    metrics = _given(
        concordance=share(harrell, outcome.effective_size) if harrell else None,
        uno_concordance=share(uno, outcome.effective_size) if uno else None,
        calibration_slope=calibration.cox_slope(eta, outcome, folds),
    )
    horizons = _horizons(predictions, outcome, censoring)
    return Performance(metrics=metrics, horizons=horizons, rows=len(eta)), harrell


def _horizons(
    predictions: Predictions, outcome: Survival, censoring: Censoring
) -> list[HorizonFigures]:
    found = []
    for horizon, risk in zip(predictions.horizons, predictions.risks.T, strict=True):
        status = Status.at(horizon, outcome, censoring)
        if (rate := status.overall_rate()) is None:
            continue
        ratio = None
        if (expected := risk.mean()) > 1e-100:
            ratio = Estimate(**{end: observed / expected for end, observed in rate.estimate})
        part, _ = _risk_metrics(risk, status, predictions, observed_over_expected=ratio)
        events = int(status.cases.sum())
        found.append(HorizonFigures(**dict(part), horizon=horizon, events=events))
    return found


def _continuous(predictions: Predictions, outcome: Continuous) -> tuple[Figures, Measured | None]:
    eta, y = predictions.eta, outcome.y
    # In units of the largest error, so that neither a square nor its variance overflows.
    unit = float(np.abs(y - eta).max()) or 1.0
    error = (y - eta) / unit
    squared, absolute, bias = mean_of(error**2), mean_of(np.abs(error)), mean_of(error)
    rmse = math.sqrt(squared.value)
    r2 = explained = None
    if y.min() < y.max():
        spread = mean_of(((y - y.mean()) / unit) ** 2)
        ratio = squared.value / spread.value
        explained = Measured(
            1 - ratio, (ratio * spread.influence - squared.influence) / spread.value
        )
        left = positive(ratio, explained.error)
        r2 = Estimate(estimate=1 - ratio, low=1 - (left.high or 0), high=1 - (left.low or 0))
    metrics = _given(
        r2=r2,
        rmse=positive(unit * rmse, unit * squared.error / (2 * rmse or 1)),
        mae=positive(unit * absolute.value, unit * absolute.error),
        calibration_slope=calibration.linear_slope(eta, y, predictions.folds),
        calibration_intercept=symmetric(unit * bias.value, unit * bias.error),
    )
    return Figures(metrics=metrics, calibration=curves.value_calibration(eta, y)), explained


MEASURES = PerOutcome[Callable[[Predictions, Any], tuple[Figures, Measured | None]]](
    "metrics", binary=_binary, continuous=_continuous, survival=_survival
)
