"""Every metric of a set of predictions, for each kind of outcome."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.special import expit

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.metrics import calibration, curves, ranking, smoothing
from brp_gable.metrics.design import Design
from brp_gable.metrics.followup import Status, follow_up_order
from brp_gable.metrics.intervals import Measured, explained, positive, share, symmetric
from brp_gable.metrics.smoothing import Smooth
from brp_gable.outcomes import Binary, Continuous, Outcome, PerOutcome, Survival
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.validation import Figures, HorizonFigures, Performance

# Uno's C stops where fewer are still followed: later pairs would carry weights above 100.
_LEAST_FOLLOWED = 0.1

# "benefit" is the net benefit alone, and of several horizons only the last one's.
Curves = Literal["all", "benefit", "none"]
Smoother = Callable[[Floats, Status], Smooth]
Result = tuple[Figures, Measured | None]


@dataclass(frozen=True, eq=False)
class Predictions:
    """`folds` tells which model made each; `risks` is by row and horizon."""

    outcome: Outcome
    folds: Ints
    eta: Floats
    risks: Floats
    horizons: list[float]
    thresholds: Sequence[float] | None = None

    def take(self, rows: Ints | Flags) -> "Predictions":
        return replace(
            self,
            outcome=self.outcome.take(rows),
            folds=self.folds[rows],
            eta=self.eta[rows],
            risks=self.risks[rows],
        )


def measure(
    predictions: Predictions, wanted: Curves = "all"
) -> tuple[Performance, Measured | None]:
    """The metrics, and the headline metric in a form that can be compared with another model's."""
    predictions = predictions.take(follow_up_order(predictions.outcome))
    outcome, design = predictions.outcome, Design.of(predictions.outcome)
    metrics, headline = MEASURES[outcome.spec.type](predictions, outcome, design, wanted)
    patients = None if design.groups is None else design.patients()
    counts = {"rows": len(outcome.y), "events": outcome.events, "patients": patients}
    return Performance(**dict(metrics) | counts), headline


def _given(**metrics: Estimate | None) -> dict[str, Estimate]:
    return {name: metric for name, metric in metrics.items() if metric}


def _of_risks(
    predictions: Predictions,
    score: Floats,
    risk: Floats,
    status: Status,
    wanted: Curves,
    smoother: Smoother,
    **further: Estimate | None,
) -> Result:
    auc, rarer = ranking.auc(score, status, predictions.folds), status.rarer
    brier = status.mean((status.cases - risk) ** 2)
    of_average = status.mean((status.cases - status.mean(status.cases).value) ** 2)
    smooth = smoother(risk, status) if wanted == "all" else Smooth()
    metrics = _given(
        auc=share(auc, rarer) if auc else None,
        brier=share(brier, status.design.size()),
        scaled_brier=explained(brier / of_average) if rarer else None,
        **further,
        ici=smooth.ici,
    )
    benefit = [] if wanted == "none" else curves.net_benefit(risk, status, predictions.thresholds)
    found = Figures(
        metrics=metrics,
        calibration=curves.risk_calibration(risk, status) if wanted == "all" else [],
        smooth_calibration=list(smooth.curve),
        net_benefit=benefit,
    )
    return found, auc


def _binary(predictions: Predictions, outcome: Binary, design: Design, wanted: Curves) -> Result:
    eta, status = predictions.eta, Status.of_classes(outcome.y, design)
    return _of_risks(
        predictions,
        eta,
        expit(eta),
        status,
        wanted,
        smoothing.of_status,
        calibration_slope=calibration.logistic_slope(eta, status, predictions.folds),
        calibration_intercept=calibration.calibration_intercept(eta, status),
    )


def _survival(
    predictions: Predictions, outcome: Survival, design: Design, wanted: Curves
) -> Result:
    eta, folds = predictions.eta, predictions.folds
    stands_for = Status.at(math.inf, outcome, design).weights / design.weights
    weights = (stands_for * _LEAST_FOLLOWED <= 1) * stands_for**2
    harrell = ranking.concordance(eta, outcome, folds)
    uno = ranking.concordance(eta, outcome, folds, weights)
    events = design.size(design.weights * outcome.y)
    metrics = _given(
        concordance=share(harrell, events) if harrell else None,
        uno_concordance=share(uno, events) if uno else None,
        calibration_slope=calibration.cox_slope(eta, outcome, folds, design),
    )
    scores = [eta] * len(predictions.horizons)
    smoother = partial(smoothing.of_hazards, outcome=outcome)
    horizons = _horizons(predictions, scores, design, wanted, smoother)
    return Performance(metrics=metrics, horizons=horizons, rows=len(eta)), harrell


def _competing(
    predictions: Predictions, outcome: Survival, design: Design, wanted: Curves
) -> Result:
    """No linear predictor orders the risks, so the overall metrics are the last horizon's."""
    if not predictions.horizons:
        return Figures(metrics={}), None
    risk, folds = predictions.risks[:, -1], predictions.folds
    status = Status.at(predictions.horizons[-1], outcome, design)
    wolbers = ranking.concordance(risk, outcome, folds, status.cases.astype(np.float64))
    slope = None
    if not status.is_thin:
        slope = calibration.logistic_slope(smoothing.log_odds(risk), status, folds)
    events = design.size(design.weights * status.cases)
    metrics = _given(
        concordance=share(wolbers, events) if wolbers else None, calibration_slope=slope
    )
    horizons = _horizons(
        predictions, list(predictions.risks.T), design, wanted, smoothing.of_status
    )
    return Performance(metrics=metrics, horizons=horizons, rows=len(risk)), wolbers


def _horizons(
    predictions: Predictions,
    scores: list[Floats],
    design: Design,
    wanted: Curves,
    smoother: Smoother,
) -> list[HorizonFigures]:
    found: list[HorizonFigures] = []
    each = zip(predictions.horizons, scores, predictions.risks.T, strict=True)
    for horizon, score, risk in reversed(list(each)):
        status = Status.at(horizon, predictions.outcome, design)
        if not status.is_firm:
            continue
        ratio = None
        if (expected := design.mean(risk).value) > 1e-100:
            ratio = Estimate(**{end: observed / expected for end, observed in status.rate()})
        own = "none" if status.is_thin or (wanted == "benefit" and found) else wanted
        part, _ = _of_risks(
            predictions, score, risk, status, own, smoother, observed_over_expected=ratio
        )
        counts = {"events": int(status.cases.sum()), "at_risk": design.patients(status.followed)}
        found.insert(0, HorizonFigures(**dict(part) | counts, horizon=horizon))
    return found


def _continuous(
    predictions: Predictions, outcome: Continuous, design: Design, wanted: Curves
) -> Result:
    eta, y = predictions.eta, outcome.y
    # In units of the largest error, so that neither a square nor its variance overflows.
    unit = float(np.abs(y - eta).max()) or 1.0
    error = (y - eta) / unit
    squared, absolute, bias = map(design.mean, (error**2, np.abs(error), error))
    rmse = math.sqrt(squared.value)
    r2 = headline = None
    if y.min() < y.max():
        left = squared / design.mean(((y - design.mean(y).value) / unit) ** 2)
        r2, headline = explained(left), Measured(1 - left.value, -left.influence, left.groups)
    smooth = smoothing.of_values(eta, y, design) if wanted == "all" else Smooth()
    metrics = _given(
        r2=r2,
        rmse=positive(unit * rmse, unit * squared.error / (2 * rmse or 1)),
        mae=positive(unit * absolute.value, unit * absolute.error),
        calibration_slope=calibration.linear_slope(eta, y, predictions.folds, design),
        calibration_intercept=symmetric(unit * bias.value, unit * bias.error),
        ici=smooth.ici,
    )
    found = Figures(
        metrics=metrics,
        calibration=curves.value_calibration(eta, y, design) if wanted == "all" else [],
        smooth_calibration=list(smooth.curve),
    )
    return found, headline


MEASURES = PerOutcome[Callable[[Predictions, Any, Design, Curves], Result]](
    "metrics",
    binary=_binary,
    continuous=_continuous,
    survival=_survival,
    competing_risks=_competing,
)
