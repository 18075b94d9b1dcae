"""From a linear predictor to a probability, a value or a risk."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.errors import DataError
from brp_gable_schemas.document import Baseline, ModelDocument
from brp_gable_schemas.rules import value_text

Horizons = Iterable[float] | float | None
LARGEST_EXPONENT = 700.0


def exp_or_none(exponent: float) -> float | None:
    return math.exp(exponent) if exponent < LARGEST_EXPONENT else None


class Link:
    """The link of a continuous outcome. `predict` serves columns, `answer` one patient."""

    name = "value"

    def horizons(self, horizons: Horizons) -> list[float]:
        if horizons is not None and np.size(np.asarray(horizons)):
            raise DataError("invalid_horizon", "Only a survival model takes horizons.")
        return []

    def predict(self, eta: Floats, horizons: list[float]) -> Floats:
        return eta

    def answer(self, eta: float, horizons: list[float]) -> dict[str, Any]:
        return {self.name: eta}

    def effect(self, coefficient: float) -> float | None:
        return coefficient


class LogisticLink(Link):
    name = "probability"

    def predict(self, eta: Floats, horizons: list[float]) -> Floats:
        return np.asarray(1 / (1 + np.exp(np.minimum(-eta, LARGEST_EXPONENT))))

    def answer(self, eta: float, horizons: list[float]) -> dict[str, Any]:
        return {self.name: 1 / (1 + math.exp(min(-eta, LARGEST_EXPONENT)))}

    def effect(self, coefficient: float) -> float | None:
        return exp_or_none(coefficient)


class CoxLink(Link):
    name = "risk"

    def __init__(self, baseline: Baseline, default_horizons: list[float]) -> None:
        self.baseline = baseline
        self.default_horizons = default_horizons

    def horizons(self, horizons: Horizons) -> list[float]:
        if horizons is None:
            return self.default_horizons
        chosen = list(horizons) if isinstance(horizons, Iterable) else [horizons]
        longest = self.baseline.max_time
        if not all(
            isinstance(time, float | int | Real) and 0 <= time <= longest for time in chosen
        ):
            raise DataError(
                "invalid_horizon",
                f"A horizon must lie between 0 and the longest follow-up, {value_text(longest)}.",
            )
        return chosen

    def hazard(self, horizon: float) -> float:
        steps = bisect_right(self.baseline.times, horizon)
        return self.baseline.cumulative_hazard[steps - 1] if steps else 0.0

    def relative_hazard(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta - self.baseline.reference, LARGEST_EXPONENT))

    def predict(self, eta: Floats, horizons: list[float]) -> Floats:
        hazards = [self.hazard(horizon) for horizon in horizons]
        with np.errstate(over="ignore"):
            return np.asarray(-np.expm1(-np.outer(self.relative_hazard(eta), hazards)))

    def answer(self, eta: float, horizons: list[float]) -> dict[str, Any]:
        centred = eta - self.baseline.reference
        relative = math.exp(min(centred, LARGEST_EXPONENT))
        risks = [
            {"horizon": horizon, "risk": -math.expm1(-self.hazard(horizon) * relative)}
            for horizon in horizons
        ]
        return {"relative_hazard": exp_or_none(centred), "risks": risks}

    def effect(self, coefficient: float) -> float | None:
        return exp_or_none(coefficient)


def link_for(document: ModelDocument) -> Link:
    if document.baseline is not None:
        return CoxLink(document.baseline, document.horizons or [])
    return LogisticLink() if document.outcome.type == "binary" else Link()
