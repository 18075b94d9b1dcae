"""Why a patient's prediction differs from the average patient's.

The terms that test the same features make one reason, so that a reason is a fact about the patient.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.outcomes.link import Link
from brp_gable.scoring.average import average_patient
from brp_gable_schemas.document import CategoricalFeature, Feature, ModelDocument, Term
from brp_gable_schemas.rules import value_text

_LEAST_CHANGE = 1e-7  # In a linear predictor, from which a slope can be taken.


class Fact:
    """One feature's value in words."""

    def __init__(self, feature: Feature) -> None:
        self.name = feature.label or feature.name
        self.unit = f" {feature.unit}" if feature.unit else ""
        levels = feature.levels if isinstance(feature, CategoricalFeature) else []
        self.levels = [level if isinstance(level, str) else value_text(level) for level in levels]
        self.verb, self.missing = " is", "missing"
        if feature.formula and levels:
            self.verb, self.levels = ":", ["no", "yes"]
        if feature.definition:
            self.verb, self.missing = ":", "no value"
            if feature.definition.summary == "any":
                self.levels = ["yes" if level else "no" for level in levels]

    def text(self, value: float, is_assumed: bool) -> str:
        if value != value:
            return f"{self.name}{self.verb} {self.missing}"
        shown = self.levels[int(value)] if self.levels else f"{value:.7g}"
        return f"{self.name}{self.verb} {'taken as ' if is_assumed else ''}{shown}{self.unit}"


class Reasons:
    def __init__(self, document: ModelDocument, link: Link) -> None:
        self._link = link
        # The features of each reason, by its place among the effects.
        self.features = [*dict.fromkeys(map(_tested, document.all_terms))]
        places = {features: place for place, features in enumerate(self.features)}
        self.average: list[float] = []  # The average patient's linear predictors.
        # A sum for each cause and reason, which starts at minus the average patient's.
        self._starts: list[float] = []
        self._sum_of_term = {"intercept": -1}  # A last one, which is dropped.
        for model in filter(None, (document, document.rival)):
            average, first = average_patient(model), len(self._starts)
            self.average.append(average.linear_predictor)
            self._starts += [0.0] * len(places)
            for term in model.terms:
                place = self._sum_of_term[term.id] = first + places[_tested(term)]
                self._starts[place] -= average.contributions[term.id]
        used = {name for features in places for name in features}
        self.facts = {each.name: Fact(each) for each in document.features if each.name in used}
        self._words = [(features, features[0], features[1:]) for features in self.features]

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

    def effects(self, contributions: Mapping[str, Any], slopes: Any) -> list[Any]:
        """From each term's contribution: numbers for a patient, or columns."""
        sums, sum_of_term = [*self._starts, 0.0], self._sum_of_term
        for term, share in contributions.items():
            sums[sum_of_term[term]] += share
        sums.pop()
        if len(self.average) == 1:
            return sums
        return _weighted(sums, *slopes)

    def of_patient(
        self,
        values: Mapping[str, float],
        assumed: Collection[str],
        contributions: Mapping[str, float],
        slopes: list[float] | None,
        times: Mapping[str, str],
    ) -> list[dict[str, Any]]:
        facts, reasons = {}, []
        for name, fact in self.facts.items():
            facts[name] = fact.text(values[name], name in assumed)
        for name, time in times.items():
            if name in facts:
                facts[name] += f", {time}"
        effects = self.effects(contributions, slopes)
        sizes = [*map(abs, effects)]
        for place in sorted(range(len(sizes)), key=sizes.__getitem__, reverse=True):
            features, first, others = self._words[place]
            text = facts[first]
            for name in others:
                text = f"{text} and {facts[name]}"
            reasons.append({"features": [*features], "text": text, "effect": effects[place]})
        return reasons


def _tested(term: Term) -> tuple[str, ...]:
    return tuple(sorted(term.features))


def _weighted(sums: list[Any], own_slope: Any, other_slope: Any) -> list[Any]:
    half = len(sums) // 2
    pairs = zip(sums[:half], sums[half:], strict=True)
    return [own * own_slope + other * other_slope for own, other in pairs]
