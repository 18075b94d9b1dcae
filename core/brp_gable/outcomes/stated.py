"""The links of published models, which give what their papers state and nothing in between."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.errors import DataError
from brp_gable.outcomes.link import Horizons, Link
from brp_gable.outcomes.survival import CoxLink
from brp_gable_schemas.document import ModelDocument
from brp_gable_schemas.rules import value_text


def _listed(horizons: Iterable[float] | float) -> list[float]:
    return list(horizons) if isinstance(horizons, Iterable) else [horizons]


def _stated(horizons: list[float], stated: list[float]) -> list[float]:
    if not all(time in stated for time in horizons):
        times = ", ".join(map(value_text, stated))
        message = f"The model's source states risks only at these `horizons`: {times}."
        raise DataError("invalid_horizon", message)
    return horizons


class StatedCoxLink(CoxLink):
    def horizons(self, horizons: Horizons) -> list[float]:
        if horizons is None:
            return self.default_horizons
        return _stated(_listed(horizons), self.baseline.times)


class TableLink(Link):
    """A total that the table lacks gives NaN in a column, and nothing in an answer."""

    def __init__(self, document: ModelDocument, own: type[Link]) -> None:
        super().__init__(document)
        self.bands, self.times = document.risk_table or [], document.horizons or []
        # Without any risks there is no time to choose, though a validation may rank by one.
        vars(self).update(name=own.name, is_risk=own.is_risk, has_horizons=bool(self.times))
        self._is_over_time = own.has_horizons
        self.formula = f"{own.name} = what the table states for the total"
        # Each band's ends as linear predictors, with its predictions.
        self.stretches: list[tuple[float, float, list[float]]] = []
        for band in self.bands:
            ends = [document.intercept + (document.point_worth or 1) * end for end in band.ends]
            self.stretches.append((min(ends), max(ends), band.risks))

    def horizons(self, horizons: Horizons) -> list[float]:
        if not self._is_over_time:
            return super().horizons(horizons)
        if horizons is None:
            return self.times
        return _stated(_listed(horizons), self.times) if self.bands else _listed(horizons)

    def predict(self, eta: Floats, horizons: list[float]) -> Floats:
        stated = np.full((len(eta), len(horizons) or 1), np.nan)
        for low, high, risks in self.stretches:
            chosen = [risks[self.times.index(time)] for time in horizons] or risks[:1]
            stated[(low < eta) & (eta < high)] = chosen
        return stated if horizons else stated[:, 0]

    def answer(self, eta: float, horizons: list[float]) -> dict[str, Any]:
        for low, high, risks in self.stretches:
            if low < eta < high and self.has_horizons:
                by_time = dict(zip(self.times, risks, strict=True))
                return {"risks": [{"horizon": time, "risk": by_time[time]} for time in horizons]}
            if low < eta < high:
                return {self.name: risks[0]}
        return {}

    def columns(self, eta: Floats, horizons: list[float]) -> dict[str, Floats]:
        names = self.column_names(horizons)
        return dict(zip(names, np.atleast_2d(self.predict(eta, horizons).T), strict=False))

    def column_names(self, horizons: list[float]) -> list[str]:
        if not self.bands:
            return []
        return [f"risk_{value_text(time)}" for time in horizons] or [self.name]

    def effect(self, coefficient: float) -> None:
        """A point has no one ratio."""
