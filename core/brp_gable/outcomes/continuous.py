"""An amount: linear regression."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.errors import DataError
from brp_gable.frames import cells_of
from brp_gable.kernels.types import GAUSSIAN
from brp_gable.outcomes.base import Outcome, Wording
from brp_gable.outcomes.family import Family
from brp_gable.outcomes.likelihood import Likelihood
from brp_gable.outcomes.link import Link
from brp_gable_schemas.document import (
    ContinuousOutcome,
)


class GaussianFamily(Family):
    code = GAUSSIAN
    has_dispersion = True

    def __init__(self, y: Floats) -> None:
        super().__init__(y)
        self.centre, self.scale = float(y.mean()), float(y.std())

    def minus_two_loglik(self, loss: float) -> float:
        variance = max(2 * loss / len(self.y), (1e-10 * self.scale) ** 2)  # A perfect fit's floor.
        return len(self.y) * math.log(variance)

    def noise_variance(self, eta: Floats) -> float:
        return float(max(np.mean((self.y - eta) ** 2), 1e-6 * self.y.var()))

    def loss_within(self, cell: Ints) -> float:
        centred = self.y - self.centre
        means = np.bincount(cell, centred) / np.bincount(cell)
        return float(np.square(centred - means[cell]).sum() / 2)


@dataclass(frozen=True, eq=False)
class SquaredError:
    y: Floats

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        error = eta - self.y
        return float(error @ error) / 2, error

    def information(self, eta: Floats, columns: Floats) -> Floats:
        return columns.T @ columns

    def weights(self, eta: Floats) -> Floats:
        return np.ones(len(eta))


class IdentityLink(Link):
    name, is_risk, formula = "value", False, "prediction = score"

    def predict(self, eta: Floats, horizons: list[float]) -> Floats:
        return eta

    def answer(self, eta: float, horizons: list[float]) -> dict[str, Any]:
        return {self.name: eta}

    def effect(self, coefficient: float) -> float:
        return coefficient


@dataclass(frozen=True, eq=False)
class Continuous(Outcome):
    spec: ContinuousOutcome

    link, headline_metric = IdentityLink, "r2"
    wording = Wording(
        title="Linear model of {name}, intercept {intercept:.6g}",
        prediction="Expected value of",
        regression="linear regression",
        multiplied=None,
        effect="adds its amount to the prediction",
        counted="rows",
    )

    @classmethod
    def from_y(cls, y: Any, spec: ContinuousOutcome) -> Self:
        with suppress(TypeError, ValueError):
            if np.isfinite(values := cells_of(y).astype(np.float64)).all():
                return cls(values, spec)
        raise DataError("invalid_outcome", "y must be one finite number for each row.")

    def check(self) -> None:
        if len(self.y) == 0 or self.y.min() == self.y.max():
            message = f"'{self.spec.target}' is constant, so there is nothing to predict."
            raise DataError("constant_outcome", message)

    def family(self) -> Family:
        return GaussianFamily(self.y)

    def likelihood(self) -> Likelihood:
        return SquaredError(self.y)

    @property
    def events(self) -> None:
        return None

    @property
    def effective_size(self) -> int:
        return len(self.y)
