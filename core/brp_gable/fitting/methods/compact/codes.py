"""Predictors with many levels, such as diagnoses: each level's effect, shrunk to its neighbours'.

Codes such as ICD's have a hierarchy in their first characters. Each tier has a random effect, so a
rare code takes after its chapter. A column for each level would be too slow, so the effects are
backfitted, in turns with the rest of the smooth model.
"""

import re

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.dataset import Predictor
from brp_gable.text.values import level_text

MANY_LEVELS = 16
_GUESSED_VARIANCE = 0.01


def has_many_levels(predictor: Predictor) -> bool:
    return len(predictor.levels or ()) > MANY_LEVELS and not predictor.ordered


def _tiers(predictor: Predictor) -> list[Ints]:
    """From the coarsest to the levels themselves: each level's group."""
    texts = [level_text(level) for level in predictor.levels or ()]
    groups = {len(texts): np.arange(len(texts))}
    if np.mean([bool(re.match("[A-Za-z]?[0-9]", text)) for text in texts]) > 0.9:
        for letters in (1, 2, 3):
            names, group = np.unique([text[:letters] for text in texts], return_inverse=True)
            if 1 < len(names) < len(texts) / 1.5:
                groups[len(names)] = group
    return [groups[count] for count in sorted(groups)]


class CodeEffects:
    def __init__(self, predictor: Predictor) -> None:
        self._known = ~np.isnan(predictor.values)
        self._level = predictor.values[self._known].astype(np.intp)
        self._tiers = _tiers(predictor)
        self._effects = [np.zeros(tier.max() + 1) for tier in self._tiers]
        self._variances = [_GUESSED_VARIANCE] * len(self._tiers)
        self.freedom = 0.0

    @property
    def by_level(self) -> Floats:
        return np.asarray(sum(map(np.take, self._effects, self._tiers)))

    def update(self, gradient: Floats, weights: Floats, noise: float) -> Floats:
        """A Newton step for each tier, and MacKay's for its variance. Gives the change by row."""
        change = np.zeros(len(gradient))
        self.freedom = 0.0
        for k, (tier, effects) in enumerate(zip(self._tiers, self._effects, strict=True)):
            group, ridge = tier[self._level], noise / self._variances[k]
            slope, weight = (
                np.bincount(group, each[self._known], len(effects))
                for each in (gradient + weights * change, weights)
            )
            step = np.clip(-(slope + ridge * effects) / (weight + ridge), -1, 1)
            effects += step
            change[self._known] += step[group]
            freedom = float((weight / (weight + ridge)).sum())
            self._variances[k] = float(effects @ effects + _GUESSED_VARIANCE / 10) / (freedom + 1)
            self.freedom += freedom
        return change
