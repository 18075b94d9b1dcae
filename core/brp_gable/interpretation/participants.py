"""Who the patients are: the numbers of a study's first table."""

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.dataset import Dataset, Predictor
from brp_gable_schemas.interpretation import SMALLEST_GROUP, LevelCount, Participants, Quartiles

MOST_LEVELS = 12


def participants(data: Dataset) -> Participants:
    numeric = {each.name: _quartiles(each.values) for each in data.predictors if not each.levels}
    outcome = data.outcome
    return Participants(
        quartiles={name: found for name, found in numeric.items() if found},
        levels={each.name: _level_counts(each) for each in data.predictors if each.levels},
        follow_up=None if outcome.follow_up is None else _quartiles(outcome.follow_up),
        target=_quartiles(outcome.y) if outcome.events is None else None,
    )


def listable(counts: Ints, smallest: int, most: int | None) -> Ints:
    """The positions of the groups to list, largest first. The rest is no small group either."""
    order = np.argsort(-counts, kind="stable")
    listed = order[counts[order] >= smallest][:most]
    return listed[:-1] if 0 < counts.sum() - counts[listed].sum() < smallest else listed


def _quartiles(values: Floats) -> Quartiles | None:
    known = values[~np.isnan(values)]
    if len(known) < 4 * SMALLEST_GROUP:
        return None
    lower, median, upper = np.quantile(known, [0.25, 0.5, 0.75]).tolist()
    return lower, median, upper


def _level_counts(predictor: Predictor) -> list[LevelCount]:
    levels = predictor.levels or ()
    counts = np.bincount(predictor.values[~np.isnan(predictor.values)].astype(np.intp))
    return [
        LevelCount(level=levels[at], patients=int(counts[at]))
        for at in sorted(listable(counts, SMALLEST_GROUP, MOST_LEVELS))
    ]
