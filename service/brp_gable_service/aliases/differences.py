"""What an alias's callers would notice if it moved from one model to another."""

from collections.abc import Iterator
from typing import Any

from brp_gable import Model
from brp_gable.scoring.values import Unreadable
from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import CategoricalFeature, Feature
from brp_gable_schemas.rules import value_text


def differences(old: Model, new: Model) -> list[Notice]:
    return [*_of_outcome(old, new), *_of_features(old, new)]


def _shown(value: Any) -> str:
    return "none" if value is None else value_text(value)


def _of_outcome(old: Model, new: Model) -> Iterator[Notice]:
    before, after = (model.document.outcome.model_dump(exclude={"label"}) for model in (old, new))
    for key in ["type"] if before["type"] != after["type"] else before | after:
        # A survival model need not say which value meant the event.
        unstated = key == "positive" and not (key in before and key in after)
        if before.get(key) != after.get(key) and not unstated:
            change = f"from {_shown(before.get(key))} to {_shown(after.get(key))}"
            code = "unit_changed" if key.endswith("unit") else "outcome_changed"
            yield Notice(code=code, message=f"The outcome's {key} changes {change}.")


def _of_features(old: Model, new: Model) -> Iterator[Notice]:
    known = {feature.name: feature for feature in old.features}
    for feature in new.features:
        for code, predicate in _changes(known.get(feature.name), feature, new):
            yield Notice(code=code, message=f"'{feature.name}' {predicate}.", feature=feature.name)


def _changes(before: Feature | None, after: Feature, new: Model) -> Iterator[tuple[str, str]]:
    if before is None:
        yield "new_feature", "is needed, and was not before"
        return
    if before.unit != after.unit:
        yield "unit_changed", f"changes its unit from {_shown(before.unit)} to {_shown(after.unit)}"
    if isinstance(before, CategoricalFeature):
        lost = [level for level in before.levels if not _accepts(new, after.name, level)]
        if lost:
            yield "levels_lost", f"no longer takes {', '.join(map(value_text, lost))}"
    elif isinstance(after, CategoricalFeature):
        yield "levels_lost", "took any number, and now takes only its levels"


def _accepts(model: Model, feature: str, value: str | float) -> bool:
    try:
        model.scorer.inputs[feature].reader.read(value)
    except Unreadable:
        return False
    return True
