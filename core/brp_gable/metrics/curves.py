"""Calibration and decision curves. No point rests on a few patients."""

from bisect import bisect
from collections.abc import Sequence

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.metrics.design import Design
from brp_gable.metrics.followup import Status
from brp_gable.metrics.intervals import Measured, student, symmetric
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.validation import CalibrationPoint, NetBenefitPoint

_PREFERRED_GROUP = 30
_MOST_GROUPS = 10
# Those that guidelines use come first, so that a finer one never takes their place.
CUSTOMARY_THRESHOLDS = (0.1, 0.2, 0.05, 0.3, 0.5, 0.15, 0.075, 0.02, 0.01, 0.03, 0.25, 0.4)
_GRID = [step / 1000 for step in (1, 2, 5, *range(10, 300, 10), *range(300, 1000, 25))]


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


def _groups(predicted: Floats, design: Design) -> list[Flags]:
    wanted = min(max(design.patients() // _PREFERRED_GROUP, 3), _MOST_GROUPS)
    edges = quantile_edges(predicted, wanted)
    labels = np.searchsorted(edges, predicted, side="left")
    groups = (labels == label for label in range(len(edges) + 1))
    return [members for members in groups if design.patients(members) >= SMALLEST_GROUP]


def risk_calibration(risk: Floats, status: Status) -> list[CalibrationPoint]:
    return [
        CalibrationPoint(
            rows=len(own.cases), predicted=own.design.mean(risk[rows]).value, observed=own.rate()
        )
        for rows in _groups(risk, status.design)
        if (own := status.take(rows)).is_firm
    ]


def value_calibration(predicted: Floats, y: Floats, design: Design) -> list[CalibrationPoint]:
    groups = [(rows, design.take(rows)) for rows in _groups(predicted, design)]
    return [
        CalibrationPoint(
            rows=len(own.weights),
            predicted=own.mean(predicted[rows]).value,
            observed=student(own.mean(y[rows]), own.size()),
        )
        for rows, own in groups
    ]


def net_benefit(
    risk: Floats, status: Status, thresholds: Sequence[float] | None = None
) -> list[NetBenefitPoint]:
    """Of treating those whose risk reaches each threshold."""
    design = status.design
    if design.patients() < SMALLEST_GROUP:
        return []
    overall, points = status.mean(status.cases).value, []
    for threshold in sorted(set(thresholds)) if thresholds else _spaced_thresholds(risk, design):
        if found := benefit_at(threshold, risk, status):
            benefit = symmetric(found.value, found.error)
            treat_all = (overall - threshold) / (1 - threshold)
            points.append(NetBenefitPoint(threshold=threshold, model=benefit, treat_all=treat_all))
    return points


def benefit_at(threshold: float, risk: Floats, status: Status) -> Measured | None:
    """None if only a few are treated, or too few of them were followed."""
    design = status.design
    if not len(rows := np.flatnonzero(risk >= threshold)):
        return Measured(0.0, np.zeros(len(risk)), design.groups)
    treated = status.take(rows)
    if treated.design.patients() < SMALLEST_GROUP or not treated.is_firm:
        return None
    shares = design.weights / design.weights.sum()
    rate, own = treated.mean(treated.cases), shares[rows]
    share, gain = float(own.sum()), (rate.value - threshold) / (1 - threshold)
    influence = -share * gain * shares
    influence[rows] += gain * own + share / (1 - threshold) * rate.influence
    return Measured(share * gain, influence, design.groups)


def _spaced_thresholds(risk: Floats, design: Design) -> list[float]:
    """The step between two of them tells the outcomes of those between, so none holds a few."""
    order = np.argsort(risk)
    candidates = list(dict.fromkeys([*CUSTOMARY_THRESHOLDS, *_GRID]))
    groups = None if design.groups is None else design.groups[order]

    def holds_few(start: int, stop: int) -> bool:
        patients = stop - start if groups is None else len(np.unique(groups[start:stop]))
        return 0 < patients < SMALLEST_GROUP

    chosen, cuts = [], [0, len(risk)]
    for threshold, cut in zip(candidates, np.searchsorted(risk[order], candidates), strict=True):
        place = bisect(cuts, cut, hi=len(cuts) - 1)
        if not (holds_few(cuts[place - 1], cut) or holds_few(cut, cuts[place])):
            chosen.append(threshold)
            cuts.insert(place, int(cut))
    return sorted(chosen)
