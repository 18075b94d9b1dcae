"""A points score as a card: the bands of each feature, and the prediction for each total."""

from typing import Any, NamedTuple

import numpy as np

from brp_gable.scoring.scorer import Scorer
from brp_gable_schemas.document import CategoricalFeature, RuleTerm


class Band(NamedTuple):
    """Values of one feature that get the same points: levels, a stretch of numbers, or a gap."""

    points: int
    levels: tuple[int, ...] = ()  # Positions.
    above: float | None = None
    at_most: float | None = None
    is_gap: bool = False


def bands(scorer: Scorer) -> dict[str, list[Band]]:
    """By feature, from the items that test it alone. Each patient is in one band of each."""
    by_feature: dict[str, list[RuleTerm]] = {}
    for item in scorer.rules:
        if len(item.features) == 1:
            by_feature.setdefault(item.features[0], []).append(item)
    return {name: _bands(scorer, name, items) for name, items in by_feature.items()}


def joint_items(scorer: Scorer) -> list[RuleTerm]:
    return [item for item in scorer.rules if len(item.features) > 1]


def _bands(scorer: Scorer, name: str, items: list[RuleTerm]) -> list[Band]:
    def points_at(value: float) -> int:
        values = {name: np.array([value])}
        return sum(item.points or 0 for item in items if scorer.activation(item, values)[0])

    wanted, found = scorer.inputs[name], []
    if isinstance(wanted.feature, CategoricalFeature):
        points = [points_at(float(position)) for position in range(len(wanted.feature.levels))]
        for count in sorted(set(points)):
            found.append(Band(count, tuple(at for at, own in enumerate(points) if own == count)))
    else:
        tests = (test for item in items for test in item.conditions)
        cutoffs = sorted({float(value) for test in tests for value in test.values})
        for above, at_most in zip([None, *cutoffs], [*cutoffs, None], strict=True):
            count = points_at(np.inf if at_most is None else at_most)
            if found and found[-1].points == count:
                above = found.pop().above
            found.append(Band(count, above=above, at_most=at_most))
    return found + [Band(points_at(np.nan), is_gap=True)] * wanted.keeps_gaps


def points_table(scorer: Scorer, horizons: list[float]) -> list[dict[str, Any]] | None:
    """Each total that the card's lines can add up to. None unless the model is a score."""
    if (worth := scorer.document.point_worth) is None:
        return None
    lines = [{band.points for band in each} for each in bands(scorer).values()]
    totals = {0}
    for line in lines + [{0, item.points or 0} for item in joint_items(scorer)]:
        totals = {total + points for total in totals for points in line}
    table = []
    for total in sorted(totals):
        answer = scorer.link.answer(scorer.document.intercept + total * worth, horizons)
        risks = answer.get("risks")
        if not scorer.link.is_risk:
            table.append({"total": total, "value": answer[scorer.link.name]})
        elif risks is None:
            table.append({"total": total, "risk": answer[scorer.link.name]})
        else:
            first = {"risk": risks[0]["risk"]} if risks else {}
            table.append({"total": total, **first, "risks": risks})
    return table
