"""What a model predicts."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, StrictBool

from brp_gable_schemas.base import Level, Schema, optional
from brp_gable_schemas.history import Schedule


class BinaryOutcome(Schema):
    type: Literal["binary"] = "binary"
    target: str
    positive: StrictBool | Level
    negative: StrictBool | Level
    label: str | None = optional(description="A readable name for the target.")
    schedule: Schedule | None = optional(description="Then `target` says how a stay ends.")


class ContinuousOutcome(Schema):
    schedule: ClassVar[None] = None
    type: Literal["continuous"] = "continuous"
    target: str
    unit: str | None = optional()
    label: str | None = optional(description="A readable name for the target.")


class TimeToEvent(Schema):
    schedule: ClassVar[None] = None
    type: str
    time: str
    event: str
    entry: str | None = optional(description="The column of delayed entry, on the scale of `time`.")
    time_unit: str | None = optional()
    positive: StrictBool | Level | None = optional(description="The value that meant the event.")
    label: str | None = optional(description="A readable name for the event.")


class SurvivalOutcome(TimeToEvent):
    type: Literal["survival"] = "survival"


class CompetingRisksOutcome(TimeToEvent):
    type: Literal["competing_risks"] = "competing_risks"
    competing: list[StrictBool | Level] = Field(
        min_length=1, description="The values that meant a competing event."
    )

    @property
    def rival(self) -> SurvivalOutcome:
        """The competing events, as an outcome of their own."""
        shared = self.model_dump(include={"time", "event", "entry", "time_unit"})
        return SurvivalOutcome(**shared, label="a competing event")


OutcomeSpec = Annotated[
    BinaryOutcome | ContinuousOutcome | SurvivalOutcome | CompetingRisksOutcome,
    Field(discriminator="type"),
]
