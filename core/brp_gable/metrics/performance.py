"""Every metric of a set of predictions, for each kind of outcome."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from scipy.special import expit

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.metrics import calibration, curves, ranking
from brp_gable.metrics.calibration import Smooth
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import Status, follow_up_order
from brp_gable.metrics.intervals import Measured, explained, positive, share, symmetric
from brp_gable.metrics.stays import over_stays
from brp_gable.metrics.thresholds import at_thresholds
from brp_gable.outcomes import Binary, Continuous, Outcome, PerOutcome, Survival
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.validation import Figures, HorizonFigures, Performance

# Uno's C stops where fewer are still followed: later pairs would carry weights above 100.
_LEAST_FOLLOWED = 0.1

# "benefit" is the net benefit and the alerts alone, and of several horizons only the last one's.
Curves = Literal["all", "benefit", "none"]
Smoother = Callable[[Floats, Status], Smooth]
Result = tuple[Figures, Measured | None]
Part = TypeVar("Part", bound=Figures)
_RANKING = ("auc", "concordance", "uno_concordance")


@dataclass(frozen=True, eq=False)
class Predictions:
    """`folds` tells which model made each; `risks` is by row and horizon."""

    outcome: Outcome
    folds: Ints
    eta: Floats
    risks: Floats
    horizons: list[float]
    thresholds: Sequence[float] | None = None
    # Of a published score. They rank its patients, and `risks` has its table's own figures.
    totals: Floats | None = None
    only_ranks: bool = False

    def as_plain(self) -> "Predictions":
        return replace(self, totals=None, only_ranks=False)

    def of_risks(self, risks: Floats) -> "Predictions":
        """Other predictions for the same rows, which are alike at every horizon."""
        by_horizon = np.tile(risks[:, None], len(self.horizons))
        return replace(self.as_plain(), eta=calibration.log_odds(risks), risks=by_horizon)

    def take(self, rows: Ints | Flags) -> "Predictions":
        rows = np.arange(len(self.eta))[rows]
        return replace(
            self,
            outcome=self.outcome.take(rows),
            folds=self.folds[rows],
            eta=self.eta[rows],
            risks=self.risks.take(rows, axis=0),
            totals=None if self.totals is None else self.totals[rows],
        )

    @cached_property
    def design(self) -> StudyDesign:
        return StudyDesign.of(self.outcome)

    @cached_property
    def ranks(self) -> Ints:
        return ranking.ranks_in_folds(self.eta if self.totals is None else self.totals, self.folds)

    def at(self, horizon: float | None) -> "Risks":
        """A binary outcome has no horizon. The rows must be in `follow_up_order`."""
        if horizon is None:
            status = Status.of_classes(self.outcome.y, self.design)
            risk = expit(self.eta) if self.totals is None else self.risks[:, 0]
            return Risks(risk, self.ranks, status, self.folds)
        risk = self.risks[:, self.horizons.index(horizon)].copy()
        by_risk = self.outcome.competing_outcome  # Then no linear predictor orders the risks.
        ranks = ranking.ranks_in_folds(risk, self.folds) if by_risk else self.ranks
        return Risks(risk, ranks, Status.at(horizon, self.outcome, self.design), self.folds)


class Risks(NamedTuple):
    """Each row's risk of one event by one time, beside what happened."""

    risk: Floats
    ranks: Ints
    status: Status
    folds: Ints


class Metric(NamedTuple):
    """One that is shown, and that can also be paired with a comparator's."""

    measured: Measured
    estimate: Estimate


def risk_metrics(risks: Risks) -> dict[str, Metric]:
    risk, ranks, status, folds = risks
    found, rarer = {}, status.rarer
    if auc := ranking.auc(ranks, status, folds):
        found["auc"] = Metric(auc, share(auc, rarer))
    brier = status.mean((status.cases - risk) ** 2)
    found["brier"] = Metric(brier, share(brier, status.design.size()))
    if rarer:
        of_average = status.mean((status.cases - status.mean(status.cases).value) ** 2)
        scaled = (brier / of_average).complement
        found["scaled_brier"] = Metric(scaled, explained(scaled))
    return found


def value_metrics(predictions: Predictions) -> dict[str, Metric]:
    y, design, (error, unit) = predictions.outcome.y, predictions.design, _errors(predictions)
    found, squared = {}, design.mean(error**2)
    if y.min() < y.max():
        r2 = (squared / design.mean(((y - design.mean(y).value) / unit) ** 2)).complement
        found["r2"] = Metric(r2, explained(r2))
    root = math.sqrt(squared.value)
    rmse = replace(squared, value=root, influence=squared.influence / (2 * root or 1))
    for name, each in {"rmse": rmse, "mae": design.mean(np.abs(error))}.items():
        found[name] = Metric(each * unit, positive(unit * each.value, unit * each.error))
    return found


def _errors(predictions: Predictions) -> tuple[Floats, float]:
    """In units of the largest, so that neither a square nor its variance overflows."""
    errors = predictions.outcome.y - predictions.eta
    unit = float(np.abs(errors).max()) or 1.0
    return errors / unit, unit


def measure(
    predictions: Predictions, wanted: Curves = "all"
) -> tuple[Performance, Measured | None]:
    """The metrics, and the headline metric in a form that can be compared with another model's."""
    predictions = predictions.take(follow_up_order(predictions.outcome))
    outcome, design = predictions.outcome, predictions.design
    wanted = "none" if predictions.only_ranks else wanted
    metrics, headline = MEASURES[outcome.spec.type](predictions, outcome, wanted)
    if outcome.steps is not None and (schedule := outcome.spec.schedule) and metrics.alerts:
        by_stay = over_stays(
            metrics.alerts, expit(predictions.eta), outcome.steps, schedule, design
        )
        metrics = metrics.model_copy(update={"alerts": by_stay})
    patients = None if design.groups is None else design.patients()
    counts = {"rows": len(outcome.y), "events": outcome.events, "patients": patients}
    found = Performance(**dict(metrics) | counts)
    if predictions.only_ranks and not outcome.link.is_risk:
        ranked, headline = value_concordance(predictions)
        return ranking_alone(found).model_copy(update={"metrics": ranked}), headline
    return ranking_alone(found) if predictions.only_ranks else found, headline


def ranking_alone(found: Performance, but_at: float | None = None) -> Performance:
    parts = [at if at.horizon == but_at else _ranking_of(at) for at in found.horizons]
    return _ranking_of(found).model_copy(update={"horizons": parts})


def _ranking_of(figures: Part) -> Part:
    metrics = {name: each for name, each in figures.metrics.items() if name in _RANKING}
    return figures.model_copy(update=dict(Figures(metrics=metrics)))


def value_concordance(predictions: Predictions) -> tuple[dict[str, Estimate], Measured | None]:
    design, order = predictions.design, predictions.ranks.astype(np.float64)
    found = ranking.value_concordance(order, predictions.outcome.y, design)
    return {"value_concordance": share(found, design.size())} if found else {}, found


def _given(pairable: dict[str, Metric], **further: Estimate | None) -> dict[str, Estimate]:
    metrics = {name: each.estimate for name, each in pairable.items()} | further
    return {name: metric for name, metric in metrics.items() if metric}


def _of_risks(
    risks: Risks,
    thresholds: Sequence[float] | None,
    wanted: Curves,
    smoother: Smoother,
    **further: Estimate | None,
) -> Result:
    risk, status, metrics = risks.risk, risks.status, risk_metrics(risks)
    smooth = smoother(risk, status) if wanted == "all" else Smooth()
    benefits, alerts = ([], []) if wanted == "none" else at_thresholds(risk, status, thresholds)
    found = Figures(
        metrics=_given(metrics, **further, ici=smooth.ici),
        calibration=curves.risk_calibration(risk, status) if wanted == "all" else [],
        smooth_calibration=list(smooth.curve),
        net_benefit=benefits,
        alerts=alerts,
    )
    return found, metrics["auc"].measured if "auc" in metrics else None


def _binary(predictions: Predictions, outcome: Binary, wanted: Curves) -> Result:
    eta, risks = predictions.eta, predictions.at(None)
    return _of_risks(
        risks,
        predictions.thresholds,
        wanted,
        calibration.smooth_risks,
        calibration_slope=calibration.logistic_slope(eta, risks.status, predictions.folds),
        calibration_intercept=calibration.calibration_intercept(eta, risks.status),
    )


def _survival(predictions: Predictions, outcome: Survival, wanted: Curves) -> Result:
    design, folds = predictions.design, predictions.folds
    stands_for = Status.at(math.inf, outcome, design).weights / design.weights
    weights = (stands_for * _LEAST_FOLLOWED <= 1) * stands_for**2
    harrell, uno = ranking.concordances(predictions.ranks, outcome, folds, [1.0, weights])
    events = design.size(design.weights * outcome.y)
    metrics = _given(
        {},
        concordance=share(harrell, events) if harrell else None,
        uno_concordance=share(uno, events) if uno else None,
        calibration_slope=calibration.cox_slope(predictions.eta, outcome, folds, design),
    )
    horizons = _horizons(predictions, wanted, partial(calibration.smooth_hazards, outcome=outcome))
    return Performance(metrics=metrics, horizons=horizons, rows=len(folds)), harrell


def _competing(predictions: Predictions, outcome: Survival, wanted: Curves) -> Result:
    """No linear predictor orders the risks, so the overall metrics are the last horizon's."""
    if not predictions.horizons:
        return Figures(metrics={}), None
    risk, ranks, status, folds = predictions.at(predictions.horizons[-1])
    (wolbers,) = ranking.concordances(ranks, outcome, folds, [status.cases.astype(np.float64)])
    slope = None
    if not status.is_thin:
        slope = calibration.logistic_slope(calibration.log_odds(risk), status, folds)
    events = status.design.size(status.design.weights * status.cases)
    metrics = _given(
        {}, concordance=share(wolbers, events) if wolbers else None, calibration_slope=slope
    )
    horizons = _horizons(predictions, wanted, calibration.smooth_risks)
    return Performance(metrics=metrics, horizons=horizons, rows=len(risk)), wolbers


def _horizons(predictions: Predictions, wanted: Curves, smoother: Smoother) -> list[HorizonFigures]:
    found: list[HorizonFigures] = []
    design, thresholds = predictions.design, predictions.thresholds
    for horizon in reversed(predictions.horizons):
        risks = predictions.at(horizon)
        if not (status := risks.status).is_firm:
            continue
        ratio = None
        if (expected := status.cohort_mean(risks.risk)) > 1e-100:
            ratio = Estimate(**{end: observed / expected for end, observed in status.rate()})
        own = "none" if status.is_thin or (wanted == "benefit" and found) else wanted
        part, _ = _of_risks(risks, thresholds, own, smoother, observed_over_expected=ratio)
        counts = {"events": int(status.cases.sum()), "at_risk": design.patients(status.followed)}
        found.insert(0, HorizonFigures(**dict(part) | counts, horizon=horizon))
    return found


def _continuous(predictions: Predictions, outcome: Continuous, wanted: Curves) -> Result:
    eta, y, design = predictions.eta, outcome.y, predictions.design
    metrics, (errors, unit) = value_metrics(predictions), _errors(predictions)
    bias = design.mean(errors)
    smooth = calibration.smooth_values(eta, y, design) if wanted == "all" else Smooth()
    found = Figures(
        metrics=_given(
            metrics,
            calibration_slope=calibration.linear_slope(eta, y, predictions.folds, design),
            calibration_intercept=symmetric(unit * bias.value, unit * bias.error),
            ici=smooth.ici,
        ),
        calibration=curves.value_calibration(eta, y, design) if wanted == "all" else [],
        smooth_calibration=list(smooth.curve),
    )
    return found, metrics["r2"].measured if "r2" in metrics else None


MEASURES = PerOutcome[Callable[[Predictions, Any, Curves], Result]](
    "metrics",
    binary=_binary,
    continuous=_continuous,
    survival=_survival,
    competing_risks=_competing,
)
