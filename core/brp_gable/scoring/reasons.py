"""Why a patient's prediction differs from the average patient's.

The terms that test the same features make one reason, so that a reason is a fact about the patient.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.outcomes.link import Link
from brp_gable.scoring.average import average_patient
from brp_gable_schemas.document import CategoricalFeature, Feature, ModelDocument
from brp_gable_schemas.rules import value_text

_LEAST_CHANGE = 1e-7  # In a linear predictor, from which a slope can be taken.


class Fact:
    """One feature's value in words."""

    def __init__(self, feature: Feature) -> None:
        self.name = feature.label or feature.name
        self.unit = f" {feature.unit}" if feature.unit else ""
        levels = feature.levels if isinstance(feature, CategoricalFeature) else []
        self.levels = [level if isinstance(level, str) else value_text(level) for level in levels]

    def text(self, value: float, is_assumed: bool) -> str:
        if value != value:
            return f"{self.name} is missing"
        shown = self.levels[int(value)] if self.levels else f"{value:.7g}"
        return f"{self.name} is {'taken as ' if is_assumed else ''}{shown}{self.unit}"


class _Part(NamedTuple):
    """The terms of one reason in one of the linear predictors."""

    features: tuple[str, ...]
    cause: int
    terms: list[str]
    average: float


class Reasons:
    def __init__(self, document: ModelDocument, link: Link) -> None:
        self._link = link
        self._parts: list[_Part] = []
        self.average: list[float] = []  # The average patient's linear predictors.
        for cause, model in enumerate(filter(None, (document, document.rival))):
            average = average_patient(model)
            self.average.append(average.linear_predictor)
            grouped: dict[tuple[str, ...], list[str]] = {}
            for term in model.terms:
                grouped.setdefault(tuple(sorted(term.features)), []).append(term.id)
            for features, ids in grouped.items():
                share = sum(average.contributions[name] for name in ids)
                self._parts.append(_Part(features, cause, ids, share))
        used = {name for part in self._parts for name in part.features}
        self.facts = {each.name: Fact(each) for each in document.features if each.name in used}

    def slopes(self, scores: Floats, horizons: list[float]) -> Floats:
        """By row and cause: what a unit of each linear predictor is worth in a reason's effect.

        With two, their Shapley values share the change in the first horizon's risk between them.
        """
        if scores.ndim == 1:
            return np.ones((len(scores), 1))
        if not horizons:
            return np.zeros(scores.shape)
        change = scores - self.average
        change[np.abs(change) < _LEAST_CHANGE] = _LEAST_CHANGE
        corners = self.average + change * np.array([[[0, 0]], [[1, 0]], [[0, 1]], [[1, 1]]])
        risks = self._link.predict(corners.reshape(-1, 2), horizons[:1]).reshape(4, -1)
        return np.asarray(risks.T @ np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) / (2 * change))

    def effects(self, contributions: Mapping[str, Any], slopes: Any) -> dict[tuple[str, ...], Any]:
        """By features, from each term's contribution: numbers for a patient, or columns."""
        effects: dict[tuple[str, ...], Any] = {}
        for features, cause, terms, average in self._parts:
            share = -average
            for term in terms:
                if term in contributions:
                    share += contributions[term]
            share *= slopes[cause]
            effects[features] = (
                effects[features] + share if cause and features in effects else share
            )
        return effects

    def of_patient(
        self,
        values: Mapping[str, float],
        assumed: Collection[str],
        contributions: Mapping[str, float],
        slopes: list[float],
    ) -> list[dict[str, Any]]:
        facts = {
            name: fact.text(values[name], name in assumed) for name, fact in self.facts.items()
        }
        reasons = []
        for features, effect in self.effects(contributions, slopes).items():
            text = (
                " and ".join(map(facts.__getitem__, features))
                if features[1:]
                else facts[features[0]]
            )
            reasons.append({"features": [*features], "text": text, "effect": effect})
        reasons.sort(key=_size, reverse=True)
        return reasons


def _size(reason: dict[str, Any]) -> float:
    return abs(reason["effect"])  # type: ignore[no-any-return]
