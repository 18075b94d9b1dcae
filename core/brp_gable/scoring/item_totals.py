"""The totals that the items of a published score can add up to."""

import math
from itertools import product

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.scoring.scorer import Scorer
from brp_gable_schemas.features import CategoricalFeature
from brp_gable_schemas.risk_table import POINT_DECIMALS
from brp_gable_schemas.terms import FormulaTerm

_MOST_PATIENTS = 2**14  # Made up, to try each combination of values.


def item_totals(scorer: Scorer) -> list[float]:
    """All that a patient can have. Of very tangled items, also some that nobody has."""
    totals = np.zeros(1)
    for items in _sharing_features(scorer.document.formula_terms):
        for gains in _gains(scorer, items):
            totals = np.unique(np.add.outer(totals, gains).round(POINT_DECIMALS))
    return list(totals.tolist())


def _sharing_features(items: list[FormulaTerm]) -> list[list[FormulaTerm]]:
    groups: list[list[FormulaTerm]] = []
    for item in items:
        joined = [g for g in groups if any({*other.features} & {*item.features} for other in g)]
        groups = [group for group in groups if group not in joined]
        groups.append([*(other for group in joined for other in group), item])
    return groups


def _gains(scorer: Scorer, items: list[FormulaTerm]) -> list[Floats]:
    """What the items can add together, or failing that what each can add."""
    names = {name for item in items for name in item.features}
    tried = {name: _telling_values(scorer, name) for name in names}
    if not 0 < math.prod(map(len, tried.values())) <= _MOST_PATIENTS:
        return [np.array([0, item.points]) for item in items]
    values = dict(zip(tried, np.array([*product(*tried.values())]).T, strict=True))
    gains = [scorer.activation(item, values) * (item.points or 0) for item in items]
    return [np.unique(np.sum(gains, axis=0))]


def _telling_values(scorer: Scorer, name: str) -> list[float]:
    """Each level, or each cutoff and a value on either side. Empty if an item computes with it."""
    if isinstance(feature := scorer.features[name].feature, CategoricalFeature):
        return [*map(float, range(len(feature.levels)))]
    if not (ends := sorted(scorer.formulas.cutoffs(name) or ())):
        return []
    between = np.convolve([ends[0] - 1, *ends, ends[-1] + 1], [0.5, 0.5], "valid")
    return [*ends, *between.tolist()]
