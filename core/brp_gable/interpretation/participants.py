"""Who the patients are: the numbers of a study's first table."""

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.dataset import Dataset, Predictor
from brp_gable.metrics.design import Design
from brp_gable_schemas.interpretation import SMALLEST_GROUP, LevelCount, Participants, Quartiles

MOST_LEVELS = 12


def participants(data: Dataset) -> Participants:
    """Of the rows as they were sampled, whatever their weights."""
    outcome, design = data.outcome, Design.of(data.outcome)
    numeric = {p.name: _quartiles(p.values, design) for p in data.predictors if not p.levels}
    return Participants(
        quartiles={name: found for name, found in numeric.items() if found},
        levels={p.name: _level_counts(p, design) for p in data.predictors if p.levels},
        follow_up=None if outcome.follow_up is None else _quartiles(outcome.follow_up, design),
        target=_quartiles(outcome.y, design) if outcome.events is None else None,
    )


def listable(kinds: Ints, smallest: int, most: int | None, groups: Ints | None) -> Ints:
    """Which of the distinct kinds to list, commonest first. The rest is no small group either."""
    _, counts = np.unique(kinds, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    if groups is None:
        listed = order[counts[order] >= smallest][:most]
        rest = counts.sum() - counts[listed].sum()
    else:
        kind, patient = np.unique([np.unique(kinds, return_inverse=True)[1], groups], axis=1)
        listed = order[np.bincount(kind, minlength=len(counts))[order] >= smallest][:most]
        rest = len(np.unique(patient[~np.isin(kind, listed)]))
    return listed[:-1] if 0 < rest < smallest else listed


def _quartiles(values: Floats, design: Design) -> Quartiles | None:
    known = ~np.isnan(values)
    if design.patients(known) < 4 * SMALLEST_GROUP:
        return None
    lower, median, upper = np.quantile(values[known], [0.25, 0.5, 0.75]).tolist()
    return lower, median, upper


def _level_counts(predictor: Predictor, design: Design) -> list[LevelCount]:
    levels, known = predictor.levels or (), ~np.isnan(predictor.values)
    codes = predictor.values[known].astype(np.intp)
    present, counts = np.unique(codes, return_counts=True)
    return [
        LevelCount(level=levels[present[at]], patients=int(counts[at]))
        for at in sorted(listable(codes, SMALLEST_GROUP, MOST_LEVELS, design.take(known).groups))
    ]
