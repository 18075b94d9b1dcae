"""From a linear predictor to a probability, a value or a risk."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.errors import DataError
from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import ModelDocument
from brp_gable_schemas.rules import value_text

Horizons = Iterable[float] | float | None
LARGEST_EXPONENT = 700.0


def exp_or_none(exponent: float) -> float | None:
    return math.exp(exponent) if exponent < LARGEST_EXPONENT else None


class Link(ABC):
    """`predict` serves columns of patients, and `answer` one patient."""

    name: ClassVar[str]
    formula: str  # In terms of the "score", for the report.
    is_risk: ClassVar[bool]
    has_horizons: ClassVar[bool] = False
    entry: Floats | None = None  # Of all patients or of each: the time from which risks count.

    def __init__(self, document: ModelDocument) -> None:
        self.document = document
        self.lowest, self.highest = ends = document.outcome_range or (-math.inf, math.inf)
        self.out_of_range = Notice(
            code="prediction_out_of_range",
            message="The prediction is outside the range that the outcome had in training, "
            f"{' to '.join(map(value_text, ends))}, and may be impossible.",
        )

    def is_outside(self, eta: Any) -> Any:
        """Of a number or an array. Only an amount has a range, and its link is the identity."""
        return (eta < self.lowest) | (eta > self.highest)

    def horizons(self, horizons: Horizons) -> list[float]:
        if horizons is not None and np.size(np.asarray(horizons)):
            raise DataError("invalid_horizon", "Only a survival model takes horizons.")
        return []

    def since(self, entry: Any) -> "Link":
        """The link for patients who are still free of the event at a time, or each at their own."""
        raise DataError("invalid_option", "Only a model with a baseline hazard takes `entry`.")

    @abstractmethod
    def predict(self, eta: Floats, horizons: list[float]) -> Floats: ...

    @abstractmethod
    def answer(self, eta: float, horizons: list[float]) -> dict[str, Any]: ...

    def one(self, eta: float, horizon: float) -> float:
        """One patient's prediction as a number. A link without horizons ignores that."""
        return float(self.answer(eta, [])[self.name])

    def answers(self, etas: list[Any], horizons: list[float]) -> list[dict[str, Any]]:
        return [self.answer(eta, horizons) for eta in etas]

    def columns(self, eta: Floats, horizons: list[float]) -> dict[str, Floats]:
        """What a scored file gains."""
        return {self.name: self.predict(eta, horizons)}

    def effect(self, coefficient: float) -> float | None:
        """By default the ratio that the coefficient is the logarithm of."""
        return exp_or_none(coefficient)
