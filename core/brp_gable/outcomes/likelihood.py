"""An outcome's loss: a `Family` for the kernels, and a `Likelihood` in NumPy for small fits."""

from typing import ClassVar, Protocol

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels.types import Response
from brp_gable.outcomes.weighting import Weights, total_weight, weighted
from brp_gable_schemas.document import Baseline

_CACHED_CELLS = 2**16


class Family:
    """The search and the lasso are written against this."""

    code: ClassVar[int]
    has_intercept = True
    has_dispersion = False  # Whether the noise has a variance of its own, and so a unit.

    def __init__(self, y: Floats, row_weights: Weights = None) -> None:
        self.row_weights, self.total_weight = row_weights, total_weight(len(y), row_weights)
        # The lasso sees (y - centre) / scale; the search sees (y - centre) / unit.
        self.y, self.centre, self.scale = y, 0.0, 1.0
        self.time_index: Ints = np.zeros(0, dtype=np.int64)
        self.entry_row: Ints = np.zeros(0, dtype=np.uint32)

    @property
    def unit(self) -> float:
        """The search's tolerances are absolute, and would swallow an outcome in tiny units."""
        return min(1.0, self.scale)

    @property
    def response(self) -> Response:
        weights = weighted(np.ones(len(self.y)), self.row_weights)
        y = (self.y - self.centre) / self.unit
        return Response(self.code, y, weights, self.time_index, self.entry_row)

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


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """A few rows at a time, so that their scaled copy stays in the processor's cache."""
    gram, roots = np.zeros((columns.shape[1],) * 2), np.sqrt(weights)[:, None]
    rows = max(_CACHED_CELLS // max(len(gram), 1), 2 * len(gram))
    for start in range(0, len(columns), rows):
        scaled = columns[start : start + rows] * roots[start : start + rows]
        gram += scaled.T @ scaled
    return gram


class Loss(Protocol):
    """A row counts as often as its weight says, so the weights' scale is the loss's."""

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        """The loss and its gradient in eta."""

    def information(self, eta: Floats, columns: Floats) -> Floats:
        """The loss's Hessian in the coefficients of the columns."""


class Likelihood(Loss, Protocol):
    def weights(self, eta: Floats) -> Floats:
        """Each row's information on its own linear predictor."""


def regress(
    likelihood: Loss, columns: Floats, offset: Floats | float = 0.0, ridge: Floats | float = 0.0
) -> tuple[Floats, Floats] | None:
    """Coefficients and their covariance, by Newton's method; None if they are not finite.

    The columns should be of about unit scale.
    """
    coefficients = np.zeros(columns.shape[1])
    ridge, eta = coefficients + ridge, np.zeros(len(columns)) + offset
    objective, gradient = likelihood.loss(eta)
    for _ in range(40):
        information = likelihood.information(eta, columns) + np.diag(ridge)
        if np.linalg.eigvalsh(information)[0] < 1e-8:
            return None
        covariance = np.linalg.inv(information).astype(np.float64)
        step = -covariance @ (gradient @ columns + ridge * coefficients)
        if np.abs(step).max() < 1e-7:
            return coefficients + step, covariance
        for _ in range(40):
            trial = eta + columns @ step
            loss, gradient = likelihood.loss(trial)
            loss += float(ridge @ (coefficients + step) ** 2) / 2
            if loss <= objective + 1e-12 * abs(objective):
                break
            step /= 2
        coefficients, eta, objective = coefficients + step, trial, loss
    return None
