"""Calibration and decision curves. No point, nor a step between two, rests on a few patients."""

import math

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.metrics.followup import Status
from brp_gable.metrics.intervals import student, symmetric
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.validation import CalibrationPoint, NetBenefitPoint

_PREFERRED_GROUP = 30
_MOST_GROUPS = 10
_THRESHOLDS = [step / 1000 for step in (1, 2, 5, *range(10, 300, 10), *range(300, 1000, 25))]


def quantile_edges(values: Floats, groups: int) -> list[float]:
    """Upper edges of all but the last of about equal groups that keep tied values together."""
    ordered = np.sort(values)
    edges, taken = [], 0
    for group in range(1, groups):
        edge = ordered[max(len(ordered) * group // groups - 1, 0)]
        count = int(np.searchsorted(ordered, edge, side="right"))
        if min(count - taken, len(ordered) - count) >= SMALLEST_GROUP:
            edges.append(float(edge))
            taken = count
    return edges


def _groups(predicted: Floats) -> list[Flags]:
    if len(predicted) < SMALLEST_GROUP:
        return []
    wanted = min(max(len(predicted) // _PREFERRED_GROUP, 3), _MOST_GROUPS)
    edges = quantile_edges(predicted, wanted)
    labels = np.searchsorted(edges, predicted, side="left")
    return [labels == label for label in range(len(edges) + 1)]


def risk_calibration(risk: Floats, status: Status) -> list[CalibrationPoint]:
    risk = risk[status.order]
    return [
        CalibrationPoint(
            rows=int(members.sum()), predicted=risk[members].mean(), observed=rate.estimate
        )
        for members in _groups(risk)
        if (rate := status.rate(members))
    ]


def value_calibration(predicted: Floats, y: Floats) -> list[CalibrationPoint]:
    return [
        CalibrationPoint(
            rows=int(members.sum()),
            predicted=predicted[members].mean(),
            observed=student(y[members]),
        )
        for members in _groups(predicted)
    ]


def net_benefit(risk: Floats, status: Status) -> list[NetBenefitPoint]:
    """Of treating those whose risk reaches each threshold."""
    overall = status.overall_rate()
    if overall is None or len(risk) < SMALLEST_GROUP:
        return []
    risk = risk[status.order]
    points, treated_before = [], len(risk)
    for threshold in _THRESHOLDS:
        members = risk >= threshold
        treated = int(np.count_nonzero(members))
        if 0 < treated < SMALLEST_GROUP or 0 < treated_before - treated < SMALLEST_GROUP:
            continue
        benefit = symmetric(0.0, 0.0)
        if treated:
            if (rate := status.rate(members)) is None:
                continue
            share, gain = treated / len(risk), (rate.value - threshold) / (1 - threshold)
            of_rate = (share / (1 - threshold)) ** 2 * rate.variance
            of_share = gain**2 * share * (1 - share) / len(risk)
            benefit = symmetric(share * gain, math.sqrt(of_rate + of_share))
        treat_all = (overall.value - threshold) / (1 - threshold)
        points.append(NetBenefitPoint(threshold=threshold, model=benefit, treat_all=treat_all))
        treated_before = treated
    return points
