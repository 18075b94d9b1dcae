"""The range around a prediction, from how far it moves when the model is built again."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from functools import cached_property
from operator import mul
from typing import Any

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.outcomes.link import Link
from brp_gable.scoring.average import average_patient
from brp_gable_schemas.document import ModelDocument, Stability

NORMAL_QUANTILE = 1.959964
_NO_HAZARD = 1e-12


class Ranges:
    def __init__(self, document: ModelDocument, stability: Stability, link: Link) -> None:
        self._link, self._residual = link, stability.residual_variance
        self._average = average_patient(document).contributions
        # The variance is the sum of the squares of these rows' products with z.
        sizes, directions = np.linalg.eigh(stability.covariance)
        self._root = (directions[:, sizes > 0] * np.sqrt(sizes[sizes > 0])).T.tolist()
        steps = stability.baseline_variance or [(0, 0.0)]
        self._times, self._added = zip(*steps, strict=True)
        self._document = document

    def variance(self, contributions: Mapping[str, Floats], rows: int) -> Floats:
        """Of each row's linear predictor."""
        z = np.array([np.ones(rows), *(contributions[k] - v for k, v in self._average.items())])
        return np.asarray(
            np.square(np.reshape(self._root, (-1, len(z))) @ z).sum(axis=0) + self._residual
        )

    def _baseline_variance(self, horizon: float) -> Any:
        added = float(self._added[max(bisect_right(self._times, horizon) - 1, 0)])
        if (entry := self._link.entry) is None:
            return added
        times, hazards, squares, least = self._sums
        first, last = (np.searchsorted(times, time, side="right") for time in (entry, horizon))
        rise = np.maximum(hazards[last] - hazards[first], _NO_HAZARD * hazards[-1])
        return np.where(
            first, np.maximum((squares[last] - squares[first]) / rise**2 - least, 0), added
        )

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats, float]:
        """For Aalen's variance of the hazard after an entry, which rests on fewer events.

        The events are taken as spread evenly over the baseline's steps. The last is the variance
        that the covariance already holds.
        """
        baseline, training = self._document.baseline, self._document.training
        assert baseline is not None
        tied = max((training and training.events) or 0, len(baseline.times)) / len(baseline.times)
        hazards = np.append(0.0, baseline.cumulative_hazard)
        squares = np.cumsum(np.diff(hazards, prepend=0) ** 2) / tied
        least = float((squares[hazards > 0] / hazards[hazards > 0] ** 2).min(initial=1))
        return np.array(baseline.times), hazards, squares, least

    def add_to(self, answer: dict[str, Any]) -> None:
        """For one patient, in plain Python, which is quicker here than NumPy."""
        eta, shares = answer["linear_predictor"], answer["contributions"]
        z = [1.0, *[shares.get(term, 0.0) - average for term, average in self._average.items()]]
        variance = self._residual
        for row in self._root:
            variance += (along := sum(map(mul, row, z))) * along
        for at in answer.get("risks", [answer]):
            horizon = at.get("horizon", 0)
            half = NORMAL_QUANTILE * math.sqrt(variance + self._baseline_variance(horizon))
            at["low"], at["high"] = (
                self._link.one(eta - half, horizon),
                self._link.one(eta + half, horizon),
            )

    def bounds(self, eta: Floats, variance: Floats, horizon: float | None) -> tuple[Floats, Floats]:
        times = [] if horizon is None else [horizon]
        half = NORMAL_QUANTILE * np.sqrt(variance + sum(map(self._baseline_variance, times)))
        low, high = (self._link.predict(end, times).ravel() for end in (eta - half, eta + half))
        return low, high
