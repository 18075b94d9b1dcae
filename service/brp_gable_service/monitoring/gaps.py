"""How often each feature is missing in a log, and whether that has changed."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from brp_gable.model import Model
from brp_gable_schemas.base import Notice
from brp_gable_schemas.display import percent
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.monitoring import GapShare

LEAST_CHANGE = 0.05


class Gaps(NamedTuple):
    """Of so many patients, how many lacked the feature at each position."""

    patients: int
    lacking: Counter[int]

    @classmethod
    def of(cls, missing: pl.Series) -> "Gaps":
        lacking: Counter[int] = Counter()
        for positions, count in missing.value_counts().iter_rows():
            lacking.update({int(at): count for at in positions.split(",") if at})
        return cls(len(missing), lacking)

    def shares(self, model: Model) -> list[GapShare]:
        return [
            GapShare(
                feature=feature.name,
                share=self.lacking[at] / self.patients,
                training_share=feature.missing_share,
            )
            for at, feature in enumerate(model.features)
            if self.patients >= SMALLEST_GROUP
        ]


def changes(model: Model, periods: dict[str, Gaps]) -> Iterator[Notice]:
    """The latest period of some size against those before it, or else all against the training."""
    in_all = _together(list(periods.values()))
    sizeable = [at for at, gaps in enumerate(periods.values()) if gaps.patients >= SMALLEST_GROUP]
    last = max(sizeable, default=0)
    before = _together(list(periods.values())[:last])
    for at, overall in enumerate(in_all.shares(model)):
        predicate = None
        if before.patients >= SMALLEST_GROUP:
            name, latest = list(periods.items())[last]
            now, then = latest.lacking[at] / latest.patients, before.lacking[at] / before.patients
            if _differ(now, then, overall.share, 1 / latest.patients + 1 / before.patients):
                predicate = f"{percent(now)} of the patients of {name}, and {percent(then)} before"
        trained = overall.training_share
        if not predicate and trained and _differ(overall.share, trained, trained, 1 / in_all[0]):
            predicate = (
                f"{percent(overall.share)} of the patients, and {percent(trained)} in training"
            )
        if predicate:
            advice = "Check the mapping, and whether the habits of testing have changed."
            yield Notice.about(
                overall.feature, "gaps_changed", f"was missing in {predicate}. {advice}"
            )


def _together(parts: list[Gaps]) -> Gaps:
    lacking: Counter[int] = sum((part.lacking for part in parts), Counter())
    return Gaps(sum(part.patients for part in parts), lacking)


def _differ(now: float, then: float, usual: float, inverse_size: float) -> bool:
    by_chance = 3 * math.sqrt(usual * (1 - usual) * inverse_size)
    return abs(now - then) > max(by_chance, LEAST_CHANGE)
