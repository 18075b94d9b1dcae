"""Calibration curves. No point rests on a few patients."""

from itertools import pairwise

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import Status
from brp_gable.metrics.intervals import student
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.validation import CalibrationPoint

_PREFERRED_GROUP = 30
_MOST_GROUPS = 10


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


def _groups(predicted: Floats, design: StudyDesign) -> list[Ints]:
    wanted = min(max(design.patients() // _PREFERRED_GROUP, 3), _MOST_GROUPS)
    edges = [-np.inf, *quantile_edges(predicted, wanted), np.inf]
    groups = ((low < predicted) & (predicted <= high) for low, high in pairwise(edges))
    return [np.flatnonzero(rows) for rows in groups if design.patients(rows) >= SMALLEST_GROUP]


def risk_calibration(risk: Floats, status: Status) -> list[CalibrationPoint]:
    return [
        CalibrationPoint(
            rows=len(own.cases), predicted=own.cohort_mean(risk[rows]), observed=own.rate()
        )
        for rows in _groups(risk, status.design)
        if (own := status.take(rows)).is_firm
    ]


def value_calibration(predicted: Floats, y: Floats, design: StudyDesign) -> list[CalibrationPoint]:
    groups = [(rows, design.take(rows)) for rows in _groups(predicted, design)]
    return [
        CalibrationPoint(
            rows=len(own.weights),
            predicted=own.mean(predicted[rows]).value,
            observed=student(own.mean(y[rows]), own.size()),
        )
        for rows, own in groups
    ]
