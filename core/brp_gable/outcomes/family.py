"""Where the three outcomes differ for a fit. The search and the lasso are written against this."""

import math
from typing import ClassVar

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.kernels.elementary import COX, GAUSSIAN, LOGISTIC
from brp_gable.kernels.sample import Response
from brp_gable.outcomes.base import Binary, Outcome, Survival
from brp_gable_schemas.document import Baseline


class Family:
    code: ClassVar[int]
    has_intercept = True
    can_separate = True

    def __init__(self, y: Floats) -> None:
        # The lasso sees (y - centre) / scale; the search sees (y - centre) / unit.
        self.y, self.centre, self.scale = y, 0.0, 1.0
        self.time_index: Ints = np.zeros(0, dtype=np.int64)

    @property
    def unit(self) -> float:
        """The search's tolerances are absolute, and would swallow an outcome in tiny units."""
        return min(1.0, self.scale)

    @property
    def response(self) -> Response:
        return Response(self.code, (self.y - self.centre) / self.unit, self.time_index)

    def divisor(self, counted: Ints) -> float:
        """What the loss of the counted rows is divided by, and their weight in cross-validation."""
        return float(np.count_nonzero(counted))

    def deaths(self, counted: Ints) -> Floats:
        """The events of each time, at its last row."""
        return np.zeros(0)

    def saturated_loss(self, deaths: Floats) -> float:
        return 0.0

    def null_intercept(self) -> float:
        return 0.0

    def minus_two_loglik(self, loss: float) -> float:
        """-2 log-likelihood, up to a constant."""
        return 2 * loss

    def loss_within(self, cell: Ints) -> float:
        """The part of the loss that a fit by cells leaves out."""
        return 0.0

    def baseline(self, eta: Floats) -> Baseline | None:
        return None


class Gaussian(Family):
    code = GAUSSIAN
    can_separate = False

    def __init__(self, y: Floats) -> None:
        super().__init__(y)
        self.centre, self.scale = float(y.mean()), float(y.std())

    def minus_two_loglik(self, loss: float) -> float:
        variance = max(2 * loss / len(self.y), (1e-10 * self.scale) ** 2)  # A perfect fit's floor.
        return len(self.y) * math.log(variance)

    def loss_within(self, cell: Ints) -> float:
        centred = self.y - self.centre
        means = np.bincount(cell, centred) / np.bincount(cell)
        return float(np.square(centred - means[cell]).sum() / 2)


class Logistic(Family):
    code = LOGISTIC

    def null_intercept(self) -> float:
        return math.log(self.y.sum() / (len(self.y) - self.y.sum()))


class Cox(Family):
    code = COX
    has_intercept = False

    def __init__(self, y: Floats, time: Floats) -> None:
        super().__init__(y)
        self.time = time
        changes = time[1:] != time[:-1]
        self.time_index = np.concatenate(([0], np.cumsum(changes)))
        self.last_rows = np.append(np.flatnonzero(changes), len(time) - 1)

    def divisor(self, counted: Ints) -> float:
        return float((self.y * counted[: len(self.y)]).sum())

    def deaths(self, counted: Ints) -> Floats:
        deaths = np.zeros(len(counted))
        deaths[self.last_rows] = np.bincount(self.time_index, self.y * counted[: len(self.y)])
        return deaths

    def saturated_loss(self, deaths: Floats) -> float:
        tied = deaths[deaths > 1]
        return float((tied * np.log(tied)).sum())

    def baseline(self, eta: Floats) -> Baseline:
        """Breslow's estimate, at the mean linear predictor."""
        reference = float(eta.mean())
        deaths = np.bincount(self.time_index, self.y)
        rows = self.last_rows[deaths > 0][::-1]
        at_risk = np.cumsum(np.exp(np.clip(eta - reference, -650, 650)))[rows]
        return Baseline(
            reference=reference,
            max_time=float(self.time[0]),
            times=self.time[rows].tolist(),
            cumulative_hazard=np.cumsum(deaths[deaths > 0][::-1] / at_risk).tolist(),
        )


def kernel_order(outcome: Outcome) -> Ints:
    """The order in which the kernels take the rows: for survival, by falling time."""
    if isinstance(outcome, Survival):
        return np.argsort(-outcome.time, kind="stable")
    return np.arange(len(outcome.y))


def family_of(outcome: Outcome) -> Family:
    """For an outcome whose rows are in `kernel_order`."""
    if isinstance(outcome, Survival):
        return Cox(outcome.y, outcome.time)
    return Logistic(outcome.y) if isinstance(outcome, Binary) else Gaussian(outcome.y)
