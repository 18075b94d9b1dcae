"""A fit's warnings about its predictors."""

from collections.abc import Sequence

import numpy as np

from brp_gable.dataset import Dataset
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
    residual = data.outcome.likelihood().loss(np.zeros(len(data)))[1]
    residual = residual - residual.mean()
    names = []
    for predictor in data.predictors:
        gaps = np.isnan(predictor.values)
        error = np.sqrt(gaps.sum() * (1 - gaps.mean())) * residual.std()
        if abs(residual[gaps].sum()) > _SURE * error > 0:
            names.append(predictor.name)
    predicate = (
        "has gaps that go with the outcome. Filling them gives their risk to patients who truly "
        "have the filled value: set `missing` to indicator."
    )
    return about_each(names, "informative_gaps", predicate)
