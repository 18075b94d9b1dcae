"""The terms that add up to a linear predictor."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from brp_gable_schemas.base import Number, PlainNumber, Schema, optional
from brp_gable_schemas.risk_table import POINT_DECIMALS
from brp_gable_schemas.rules import Conditions, rule_text, value_text


class LinearTerm(Schema):
    id: str
    kind: Literal["linear"] = "linear"
    feature: str
    lower: PlainNumber
    upper: PlainNumber
    coefficient: Number
    sd: Number = Field(ge=0)
    mean: Number | None = optional()

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        if self.lower > self.upper:
            raise ValueError("lower is above upper")
        return self

    @property
    def text(self) -> str:
        return f"clip({self.feature}, {value_text(self.lower)}, {value_text(self.upper)})"

    @property
    def features(self) -> list[str]:
        return [self.feature]

    @property
    def importance(self) -> float:
        return abs(self.coefficient) * self.sd

    @property
    def reach(self) -> float:
        """The most that the term can add to a linear predictor or take from it."""
        return abs(self.coefficient) * max(-self.lower, self.upper, self.sd, abs(self.mean or 0))


class RuleTerm(Schema):
    id: str
    kind: Literal["rule"] = "rule"
    text: str
    conditions: Conditions
    coefficient: Number
    support: Number = Field(ge=0, le=1)
    found_in: int | None = optional(ge=0, description="Bootstrap samples that found the rule.")
    points: int | None = optional(ge=-100, le=100, description="In a score: the item's points.")

    @model_validator(mode="after")
    def _text_agrees_with_conditions(self) -> Self:
        if self.text != (expected := rule_text(self.conditions)):
            raise ValueError(f"text disagrees with the conditions, which say: {expected}")
        return self

    @property
    def features(self) -> list[str]:
        return list(dict.fromkeys(condition.feature for condition in self.conditions))

    @property
    def importance(self) -> float:
        return abs(self.coefficient) * math.sqrt(self.support * (1 - self.support))

    @property
    def reach(self) -> float:
        return abs(self.coefficient)


class FormulaTerm(Schema):
    """A part of a published score, which adds its coefficient times the value of its formula.

    With `points` it is an item: a test, whose value is 1 or 0. Only `recalibrate` measures
    `mean` and `sd`.
    """

    id: str
    kind: Literal["formula"] = "formula"
    text: str = Field(description="The formula, as it was written.")
    features: list[str] = Field(min_length=1, description="The names in it.")
    coefficient: Number
    points: PlainNumber | None = optional(ge=-1000, le=1000)
    mean: Number | None = optional(description="Of the formula's value.")
    sd: Number | None = optional(ge=0)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.points is not None and self.points != round(self.points, POINT_DECIMALS):
            raise ValueError(f"points have at most {POINT_DECIMALS} decimals")
        if (self.mean is None) != (self.sd is None):
            raise ValueError("give both mean and sd, or neither")
        return self

    @property
    def support(self) -> float | None:
        """The share of patients who meet an item."""
        return self.mean if self.points else None

    @property
    def importance(self) -> float | None:
        return None if self.sd is None else abs(self.coefficient) * self.sd

    @property
    def reach(self) -> float:
        """The scorer checks the formula's own value, patient by patient."""
        return abs(self.coefficient) * max(1, self.sd or 0, abs(self.mean or 0))


Term = Annotated[LinearTerm | RuleTerm | FormulaTerm, Field(discriminator="kind")]
Rule = RuleTerm | FormulaTerm  # What a patient meets or does not: a rule, or a score's item.
