"""What one point adds to the linear predictor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.fitting.methods.compact.sampling import SAMPLE_WEIGHT
from brp_gable.fitting.methods.compact.terms import values_of
from brp_gable.fitting.rules import Rule
from brp_gable.fitting.training import TrainingData
from brp_gable.outcomes.likelihood import Loss, regress
from brp_gable.outcomes.weighting import mean, variance


@dataclass(frozen=True, eq=False)
class _Expected:
    """The loss if the outcomes were those that a reference model expects."""

    observed: Loss
    residuals: Floats  # The observed loss's gradient at that model.

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        loss, gradient = self.observed.loss(eta)
        return loss - float(self.residuals @ eta), gradient - self.residuals

    def information(self, eta: Floats, columns: Floats) -> Floats:
        return self.observed.information(eta, columns)


def closest_worth(
    data: TrainingData, points: Mapping[Rule, int], worth: float, eta: Floats
) -> float:
    """Patients with one total still differ, so their mean risk lies nearer the middle.

    The observed outcomes would overrate the items, which were chosen on them.
    """
    family = data.family
    observed = data.outcome.rescaled(family.centre, family.scale).likelihood()
    residuals = observed.loss((eta - family.centre) / family.scale)[1]
    return _solved(data, points, worth, _Expected(observed, residuals), 0.0)


def refitted_worth(data: TrainingData, points: Mapping[Rule, int], worth: float) -> float:
    """On all rows, where a sample chose the items."""
    likelihood = data.outcome.rescaled(data.family.centre, data.family.scale).likelihood()
    return _solved(data, points, worth, likelihood, SAMPLE_WEIGHT)


def _solved(
    data: TrainingData, points: Mapping[Rule, int], worth: float, loss: Loss, ridge: float
) -> float:
    if not points:
        return 0.0
    family, weights = data.family, data.outcome.weights
    total = np.array([*points.values()]) @ values_of(data, [*points])
    spread = math.sqrt(variance(total, weights))
    design = np.column_stack([np.ones(len(data)), (total - mean(total, weights)) / spread])
    start = np.array([family.null_intercept(), worth * spread / family.scale])
    # Cox's loss ignores the intercept, which the ridge then holds still.
    fit = regress(loss, design, design @ start, np.array([not family.has_intercept, ridge]))
    change = float(fit[0][1]) * family.scale / spread if fit else 0.0
    return max(worth + change, worth / 4)
