"""The values that a model needs of a patient."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from brp_gable_schemas.base import Level, Number, PlainNumber, Schema, optional
from brp_gable_schemas.history import Definition


class _Feature(Schema):
    name: str
    unit: str | None = optional()
    label: str | None = optional()
    na_values: list[Level] | None = optional()
    missing_share: Number | None = optional(
        gt=0, lt=1, description="Of the training rows. A missing value then stays missing."
    )
    definition: Definition | None = optional(description="How a history gives the value.")
    formula: str | None = optional(description="How other features give the value.")
    empty_share: Number | None = optional(
        ge=0, le=1, description="With a definition: the training rows whose window gave nothing."
    )


class NumericFeature(_Feature):
    type: Literal["numeric"] = "numeric"
    min: PlainNumber | None = optional(description="In training. A published model has had none.")
    max: PlainNumber | None = optional()
    range: tuple[PlainNumber, PlainNumber] | None = optional(description="As its source states it.")
    fill: PlainNumber | None = optional()

    @model_validator(mode="after")
    def _range_is_ordered(self) -> Self:
        if (self.min is None) != (self.max is None):
            raise ValueError("give both min and max, or neither")
        if (self.min or 0) > (self.max or 0):
            raise ValueError("min is above max")
        if self.range and self.range[0] > self.range[1]:
            raise ValueError("a range goes from low to high")
        return self

    @property
    def limits(self) -> tuple[float, float] | None:
        """A value beyond these gets a warning."""
        seen = None if self.min is None or self.max is None else (self.min, self.max)
        return self.range or seen


class CategoricalFeature(_Feature):
    type: Literal["categorical"] = "categorical"
    levels: list[Level] = Field(min_length=1)
    fill: Level | None = optional()
    value_labels: dict[str, str] | None = optional(
        description="Codes of the source file, each with the level that it stands for."
    )

    @model_validator(mode="after")
    def _levels_are_consistent(self) -> Self:
        if len(set(self.levels)) < len(self.levels):
            raise ValueError("a level is listed twice")
        if self.fill is not None and self.fill not in self.levels:
            raise ValueError("fill is not one of the levels")
        return self


Feature = Annotated[NumericFeature | CategoricalFeature, Field(discriminator="type")]
