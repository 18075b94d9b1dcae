"""Whether two models predict the same outcome."""

from collections.abc import Iterator
from typing import Any

from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import OutcomeSpec
from brp_gable_schemas.rules import value_text


def shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(shown, value))
    return "none" if value is None else value_text(value)


def outcome_changes(old: OutcomeSpec, new: OutcomeSpec) -> Iterator[Notice]:
    before, after = (outcome.model_dump(exclude={"label"}) for outcome in (old, new))
    for key in ["type"] if before["type"] != after["type"] else before | after:
        # A survival model need not say which value meant the event.
        unstated = key == "positive" and not (key in before and key in after)
        if before.get(key) != after.get(key) and not unstated:
            change = f"from {shown(before.get(key))} to {shown(after.get(key))}"
            code = "unit_changed" if key.endswith("unit") else "outcome_changed"
            yield Notice(code=code, message=f"The outcome's {key} changes {change}.")
