"""Where a model came from, and how it performed. No prediction depends on it."""

from typing import Literal

from pydantic import Field, JsonValue

from brp_gable_schemas.base import Estimate, Number, Schema, optional


class HeadlineValidation(Schema):
    method: Literal["cross_validation", "hold_out"]
    folds: int | None = optional(ge=1)
    metrics: dict[str, Estimate]


class Training(Schema):
    """Where the terms came from. No prediction depends on it."""

    rows: int = Field(ge=0, description="Rows that the model was fitted on.")
    events: int | None = optional(ge=0)
    options: dict[str, JsonValue] = Field(default_factory=dict)
    penalty: Number | None = optional()
    software_version: str | None = optional()


class Parent(Schema):
    """The model that was recalibrated."""

    id: str | None = optional(max_length=64, description="In the service that recalibrated it.")
    name: str | None = optional(max_length=200)
    sha256: str = Field(pattern="^[0-9a-f]{64}$", description="Of its document, as written here.")


class Recalibration(Schema):
    """How the model was made from its parent. The numbers are already in the coefficients."""

    parent: Parent
    rows: int = Field(ge=0)
    events: int | None = optional(ge=0)
    update: Literal["level", "level_and_slope"]
    slope: Number = Field(gt=0, description="The factor on each of the parent's coefficients.")
    competing_slope: Number | None = optional(gt=0, description="The same for competing events.")
    prevalence: Number | None = optional(gt=0, lt=1)
    software_version: str | None = optional()
