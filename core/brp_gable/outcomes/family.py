"""An outcome as the kernels take it. The search and the lasso are written against this."""

from typing import ClassVar

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels.types import Response
from brp_gable.outcomes.weighting import Weights, total_weight, weighted
from brp_gable_schemas.document import Baseline


class Family:
    code: ClassVar[int]
    has_intercept = True
    has_dispersion = False  # Whether the noise has a variance of its own, and so a unit.

    def __init__(self, y: Floats, row_weights: Weights = None) -> None:
        self.row_weights, self.total_weight = row_weights, total_weight(len(y), row_weights)
        # The lasso sees (y - centre) / scale; the search sees (y - centre) / unit.
        self.y, self.centre, self.scale = y, 0.0, 1.0
        self.time_index: Ints = np.zeros(0, dtype=np.int64)

    @property
    def unit(self) -> float:
        """The search's tolerances are absolute, and would swallow an outcome in tiny units."""
        return min(1.0, self.scale)

    @property
    def response(self) -> Response:
        weights = weighted(np.ones(len(self.y)), self.row_weights)
        return Response(self.code, (self.y - self.centre) / self.unit, weights, self.time_index)

    def divisor(self, counted: Floats) -> float:
        """What the loss of some rows is divided by, and their weight in cross-validation.

        `counted` has those rows' weights, and 0 for the others.
        """
        return float(counted.sum())

    def deaths(self, counted: Floats) -> Floats:
        """The events of each time, at its last row."""
        return np.zeros(0)

    def saturated_loss(self, deaths: Floats) -> float:
        return 0.0

    def null_intercept(self) -> float:
        return 0.0

    def minus_two_loglik(self, loss: float) -> float:
        """-2 log-likelihood, up to a constant."""
        return 2 * loss

    def noise_variance(self, eta: Floats) -> float:
        """What a loss is divided by to be a log-likelihood."""
        return 1.0

    def loss_within(self, cell: Ints) -> float:
        """The part of the loss that a fit by cells leaves out."""
        return 0.0

    def baseline(self, eta: Floats) -> Baseline | None:
        return None
