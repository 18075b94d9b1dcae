"""A points score as a card: the bands of each feature, and the prediction for each total."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from brp_gable.scoring.conditions import OPERATORS
from brp_gable.scoring.item_totals import item_totals
from brp_gable.scoring.scorer import Scorer
from brp_gable_schemas.base import whole_as_int
from brp_gable_schemas.document import CategoricalFeature, RuleTerm

# Deciding whether a total can be reached is NP-hard, so the search for them has a limit.
MOST_COMBINATIONS = 2**12


class Band(NamedTuple):
    """Values of one feature that get the same points: levels, a stretch of numbers, or none."""

    points: int
    levels: tuple[int, ...] = ()  # Positions.
    above: float | None = None
    at_most: float | None = None
    is_missing: bool = False


def _items(scorer: Scorer) -> list[RuleTerm]:
    """A fitted score's. Those of a published one are formulas, which stay as they were written."""
    return [item for item in scorer.rules if isinstance(item, RuleTerm)]


def bands(scorer: Scorer) -> dict[str, list[Band]]:
    """By feature, from the items that test it alone. Each patient is in one band of each."""
    by_feature: dict[str, list[RuleTerm]] = {}
    for item in _items(scorer):
        if len(item.features) == 1:
            by_feature.setdefault(item.features[0], []).append(item)
    return {name: _bands(scorer, name, items) for name, items in by_feature.items()}


def joint_items(scorer: Scorer) -> list[RuleTerm]:
    return [item for item in _items(scorer) if len(item.features) > 1]


def _bands(scorer: Scorer, name: str, items: list[RuleTerm]) -> list[Band]:
    def points_at(value: float) -> int:
        values = {name: np.array([value])}
        return sum(item.points or 0 for item in items if scorer.activation(item, values)[0])

    wanted, found = scorer.features[name], []
    if isinstance(wanted.feature, CategoricalFeature):
        points = [points_at(float(position)) for position in range(len(wanted.feature.levels))]
        for count in sorted(set(points)):
            found.append(Band(count, tuple(at for at, own in enumerate(points) if own == count)))
    else:
        cutoffs = scorer.cutoffs(name)
        for above, at_most in zip([None, *cutoffs], [*cutoffs, None], strict=True):
            count = points_at(np.inf if at_most is None else at_most)
            if found and found[-1].points == count:
                above = found.pop().above
            found.append(Band(count, above=above, at_most=at_most))
    return found + [Band(points_at(np.nan), is_missing=True)] * wanted.models_missing


def reachable_totals(scorer: Scorer) -> list[int]:
    """The totals that some patient has, by dynamic programming over the features.

    Patients who have failed the same unfinished items have the same prospects. The totals that
    they have so far are the bits of one integer, of which bit 0 is the lowest conceivable total.
    """
    points = {item.id: item.points or 0 for item in _items(scorer)}
    unread = {item.id: set(item.features) for item in scorer.rules}
    lowest = sum(min(0, each) for each in points.values())
    by_failed: dict[frozenset[str], int] = {frozenset(): 1 << -lowest}
    while unread:
        # Finishing the items that are nearest to it keeps the combinations few.
        fewest = min(unread.values(), key=len)
        name = min(fewest)
        finished = {item for item, names in unread.items() if names == {name}}
        unread = {item: names - {name} for item, names in unread.items() if item not in finished}
        following: dict[frozenset[str], int] = defaultdict(int)
        for failing in _ways_to_fail(scorer, name):
            for failed, bits in by_failed.items():
                gain = sum(points[item] for item in finished - failed - failing)
                moved = bits << gain if gain >= 0 else bits >> -gain
                following[(failed | failing) - finished] |= moved
            if len(following) > MOST_COMBINATIONS:
                return _sums_of_lines(scorer)
        by_failed = following
    [bits] = by_failed.values()
    return [lowest + place for place in range(bits.bit_length()) if bits >> place & 1]


def _ways_to_fail(scorer: Scorer, name: str) -> set[frozenset[str]]:
    """For each value that the feature can have, the ids of the items that it rules out."""
    wanted = scorer.features[name]
    tests = [(i.id, test) for i in _items(scorer) for test in i.conditions if test.feature == name]
    if isinstance(wanted.feature, CategoricalFeature):
        values = [float(position) for position in range(len(wanted.feature.levels))]
    else:
        values = [*scorer.cutoffs(name), np.inf]
    if wanted.models_missing:
        values.append(np.nan)
    checks = [(item, OPERATORS[test.op].test, wanted.operand(test)) for item, test in tests]
    return {
        frozenset(item for item, holds, operand in checks if not holds(value, operand))
        for value in values
    }


def _sums_of_lines(scorer: Scorer) -> list[int]:
    """As if the card's lines were independent. No patient has any other total."""
    lines = [{band.points for band in each} for each in bands(scorer).values()]
    totals = {0}
    for line in lines + [{0, item.points or 0} for item in joint_items(scorer)]:
        totals = {total + points for total in totals for points in line}
    return sorted(totals)


def points_table(scorer: Scorer, horizons: list[float]) -> list[dict[str, Any]] | None:
    """The prediction for each total that a patient can have. None unless the model is a score."""
    if (worth := scorer.document.point_worth) is None:
        return None
    table = []
    totals = item_totals(scorer) if scorer.document.formula_terms else reachable_totals(scorer)
    for total in map(whole_as_int, totals):
        answer = scorer.link.answer(scorer.document.intercept + total * worth, horizons)
        risks = answer.get("risks")
        if not answer:
            table.append({"total": total})
        elif not scorer.link.is_risk:
            table.append({"total": total, "value": answer[scorer.link.name]})
        elif risks is None:
            table.append({"total": total, "risk": answer[scorer.link.name]})
        else:
            first = {"risk": risks[0]["risk"]} if risks else {}
            table.append({"total": total, **first, "risks": risks})
    return table
