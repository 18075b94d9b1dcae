"""Conditions, and the one way in which they are written as text."""

import json
from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from brp_gable_schemas.base import Level, Schema

Operator = Literal["<=", ">", "=="]
LEVEL_OPERATORS = {"=="}  # The others compare numbers.


def value_text(value: str | float) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return repr(float(value)).removesuffix(".0")


class Condition(Schema):
    feature: str
    op: Operator
    value: Level

    @model_validator(mode="after")
    def _cutoff_is_a_number(self) -> Self:
        if self.op not in LEVEL_OPERATORS and isinstance(self.value, str):
            raise ValueError(f"'{self.op}' needs a number")
        return self

    @property
    def text(self) -> str:
        return f"{self.feature} {self.op} {value_text(self.value)}"


Conditions = Annotated[list[Condition], Field(min_length=1)]


def rule_text(conditions: Iterable[Condition]) -> str:
    return " AND ".join(condition.text for condition in conditions)
