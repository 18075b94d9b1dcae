"""The differences between two sets of predictions for the same rows.

Each row's influences on the two metrics are subtracted, so what both get right cancels.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import expit

from brp_gable.arrays import Floats
from brp_gable.metrics import curves, ranking
from brp_gable.metrics.design import Design
from brp_gable.metrics.followup import Status, follow_up_order
from brp_gable.metrics.intervals import Measured, symmetric
from brp_gable.metrics.performance import Predictions
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.validation import BenefitDifference, Differences, Figures, Performance

Measures = dict[str, Measured | None]


def difference(ours: Measured | None, theirs: Measured | None) -> Estimate | None:
    if ours is None or theirs is None:
        return None
    paired = ours - theirs
    return symmetric(paired.value, paired.error)


def differences(
    predictions: tuple[Predictions, Predictions], shown: tuple[Performance, Performance]
) -> Iterator[Differences]:
    """Overall, and then by horizon. Only what both of `shown` give is compared."""
    order = follow_up_order(predictions[0].outcome)
    pair = [each.take(order) for each in predictions]
    outcome, design = pair[0].outcome, Design.of(pair[0].outcome)
    if not outcome.link.is_risk:
        yield Differences(metrics=_shared(shown, *(_of_values(each, design) for each in pair)))
    elif not outcome.link.has_horizons:
        risks = [(each.eta, expit(each.eta)) for each in pair]
        yield _of_risks(pair[0], risks, Status.of_classes(outcome.y, design), shown)
    else:
        yield Differences(metrics={})
    for own, other in zip(shown[0].horizons, shown[1].horizons, strict=True):
        at = pair[0].horizons.index(own.horizon)
        # With competing risks no linear predictor orders the risks.
        risks = [(e.risks[:, at] if outcome.rival else e.eta, e.risks[:, at]) for e in pair]
        found = _of_risks(pair[0], risks, Status.at(own.horizon, outcome, design), (own, other))
        yield found.model_copy(update={"horizon": own.horizon})


def _shared(
    shown: tuple[Figures, Figures], ours: Measures, theirs: Measures
) -> dict[str, Estimate]:
    names = (name for name in ours if all(name in each.metrics for each in shown))
    return {name: found for name in names if (found := difference(ours[name], theirs[name]))}


def _of_risks(
    rows: Predictions,
    scores_and_risks: list[tuple[Floats, Floats]],
    status: Status,
    shown: tuple[Figures, Figures],
) -> Differences:
    of_average = status.mean((status.cases - status.mean(status.cases).value) ** 2)
    measures: list[Measures] = []
    for score, risk in scores_and_risks:
        brier = status.mean((status.cases - risk) ** 2)
        scaled = _saved(brier / of_average) if status.rarer else None
        auc = ranking.auc(score, status, rows.folds)
        measures.append({"auc": auc, "brier": brier, "scaled_brier": scaled})
    ours, theirs = ({point.threshold for point in each.net_benefit} for each in shown)
    benefits = []
    for threshold in sorted(ours & theirs):
        both = (curves.benefit_at(threshold, risk, status) for _, risk in scores_and_risks)
        if found := difference(*both):
            benefits.append(BenefitDifference(threshold=threshold, difference=found))
    return Differences(metrics=_shared(shown, *measures), net_benefit=benefits)


def _of_values(predictions: Predictions, design: Design) -> Measures:
    error = predictions.outcome.y - predictions.eta
    unit = float(np.abs(error).max()) or 1.0  # So that no square overflows.
    squared = design.mean((error / unit) ** 2)
    root = math.sqrt(squared.value)
    rmse = replace(squared, value=unit * root, influence=unit * squared.influence / (2 * root or 1))
    return {"rmse": rmse, "mae": design.mean(np.abs(error))}


def _saved(left: Measured) -> Measured:
    return replace(left, value=1 - left.value, influence=-left.influence)
