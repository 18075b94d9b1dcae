"""The range around a prediction, from how far it moves when the model is built again."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from typing import Any

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.outcomes.link import Link
from brp_gable.scoring.average import average_patient
from brp_gable_schemas.document import ModelDocument, Stability

NORMAL_QUANTILE = 1.959964


class Ranges:
    def __init__(self, document: ModelDocument, stability: Stability, link: Link) -> None:
        self._link, self._residual = link, stability.residual_variance
        self._average = average_patient(document).contributions
        self._covariance = np.array(stability.covariance)
        steps = stability.baseline_variance or [(0, 0.0)]
        self._times, self._added = zip(*steps, strict=True)

    def variance(self, contributions: Mapping[str, Any], ones: Any = 1.0) -> Any:
        """Of one patient's linear predictor; or of columns, with a column of `ones`."""
        z = np.array([ones, *[contributions.get(k, 0.0) - v for k, v in self._average.items()]])
        return np.maximum((self._covariance.dot(z) * z).sum(axis=0), 0) + self._residual

    def _baseline_variance(self, horizon: float) -> float:
        return float(self._added[max(bisect_right(self._times, horizon) - 1, 0)])

    def add_to(self, answer: dict[str, Any]) -> None:
        eta, link = answer["linear_predictor"], self._link
        variance = float(self.variance(answer["contributions"]))
        if not link.has_horizons:
            half = NORMAL_QUANTILE * math.sqrt(variance)
            answer["low"] = link.answer(eta - half, [])[link.name]
            answer["high"] = link.answer(eta + half, [])[link.name]
        for risk in answer.get("risks", ()):
            time = risk["horizon"]
            half = NORMAL_QUANTILE * math.sqrt(variance + self._baseline_variance(time))
            risk["low"] = link.answer(eta - half, [time])["risks"][0]["risk"]
            risk["high"] = link.answer(eta + half, [time])["risks"][0]["risk"]

    def bounds(self, eta: Floats, variance: Floats, horizon: float | None) -> tuple[Floats, Floats]:
        times = [] if horizon is None else [horizon]
        half = NORMAL_QUANTILE * np.sqrt(variance + sum(map(self._baseline_variance, times)))
        low, high = (self._link.predict(end, times).ravel() for end in (eta - half, eta + half))
        return low, high
