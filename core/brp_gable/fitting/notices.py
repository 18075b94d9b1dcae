"""A fit's warnings about its predictors."""

from collections.abc import Sequence

import numpy as np

from brp_gable.dataset import Dataset
from brp_gable.fitting.evidence import as_evidence
from brp_gable.outcomes.weighting import mean, total_weight, variance, weighted
from brp_gable.text.values import listed
from brp_gable_schemas.base import Notice

MOST_APART = 3
_SURE = 3.3  # Standard errors: one chance in a thousand.


def about_each(names: Sequence[str], code: str, predicate: str) -> list[Notice]:
    """A warning for each of a few predictors, and one for many."""
    if len(names) <= MOST_APART:
        return [Notice.about(name, code, predicate) for name in names]
    quoted = listed([f"'{name}'" for name in names], most=50)
    return [
        Notice(code=code, message=f"Each of {len(names)} predictors {predicate} They are {quoted}.")
    ]


def informative_gaps(data: Dataset) -> list[Notice]:
    """By a score test of each predictor's gaps against the outcome."""
    outcome = as_evidence(data.outcome)
    weights = outcome.weights
    residual = outcome.likelihood().loss(np.zeros(len(data)))[1]
    residual = residual / weighted(np.ones(len(data)), weights)
    scores = weighted(residual - mean(residual, weights), weights)
    squares = total_weight(len(data), weights) * variance(residual, weights)
    names = []
    for predictor in data.predictors:
        gaps = np.isnan(predictor.values)
        share = min(mean(gaps, weights), 1.0)
        error = np.sqrt(squares * share * (1 - share))
        if abs(scores[gaps].sum()) > _SURE * error > 0:
            names.append(predictor.name)
    predicate = (
        "has gaps that go with the outcome. Filling them gives their risk to patients who truly "
        "have the filled value: set `missing` to indicator."
    )
    return about_each(names, "informative_gaps", predicate)
