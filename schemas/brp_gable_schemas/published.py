"""A published score or equation, as `define` takes it."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from brp_gable_schemas.base import Level, Number, PlainNumber, Schema, optional
from brp_gable_schemas.history import Definition
from brp_gable_schemas.outcomes import BinaryOutcome, ContinuousOutcome, SurvivalOutcome

MOST_PARTS = 200
Totals = Annotated[str, BeforeValidator(str)]  # In Python, a key may be a number.
Horizon = Annotated[float, Field(gt=0)]


class ScoreInput(Schema):
    """A number, unless it has `levels`."""

    label: str | None = optional()
    unit: str | None = optional()
    range: tuple[PlainNumber, PlainNumber] | None = optional(
        description="The lowest and the highest value for which the score is meant."
    )
    levels: list[Level] | None = optional(min_length=1)
    na_values: list[Level] | None = optional()
    definition: Definition | None = optional(description="How a history gives the value.")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.range and self.levels:
            raise ValueError("give a range or levels, not both")
        return self


class PublishedScore(Schema):
    name: str | None = optional(max_length=200)
    source: str | None = optional(max_length=2000, description="A citation.")
    outcome: BinaryOutcome | ContinuousOutcome | SurvivalOutcome = Field(
        discriminator="type", description="A binary one is coded 1 and 0, unless it says otherwise."
    )
    inputs: dict[str, ScoreInput] = Field(min_length=1, max_length=MOST_PARTS)
    points: dict[str, PlainNumber] | None = optional(
        min_length=1, max_length=MOST_PARTS, description="Each test, with what it adds if it holds."
    )
    risks: dict[Totals, Number | dict[Horizon, Number]] | None = optional(
        max_length=1000,
        description="For each total, or a band such as 3-5: a fraction, an amount, or for survival "
        "a fraction by horizon.",
    )
    linear_predictor: str | None = optional(
        description="A formula for the log odds, the amount, or the log of the relative hazard."
    )
    baseline_survival: dict[Horizon, Annotated[Number, Field(gt=0, le=1)]] | None = optional(
        min_length=1, max_length=1000, description="By horizon, at a linear predictor of 0."
    )

    @field_validator("outcome", mode="before")
    @classmethod
    def _coded_as_usual(cls, outcome: Any) -> Any:
        if isinstance(outcome, dict) and outcome.get("type") == "binary":
            return outcome if "positive" in outcome else {"positive": 1, "negative": 0} | outcome
        return outcome

    @model_validator(mode="after")
    def _parts_belong_together(self) -> Self:
        is_survival, is_equation = isinstance(self.outcome, SurvivalOutcome), not self.points
        if is_equation == (self.linear_predictor is None):
            raise ValueError("give either `points` or `linear_predictor`")
        if is_equation and self.risks is not None:
            raise ValueError("`risks` are those of a total, so they need `points`")
        if (is_equation and is_survival) != (self.baseline_survival is not None):
            raise ValueError("a survival equation needs `baseline_survival`, and no other has it")
        stated = [*(self.risks or {}).values()]
        if any(isinstance(each, dict) != is_survival for each in stated):
            raise ValueError(
                '`risks` are given by horizon, as {"5": 0.1}, for survival and no other'
            )
        if len({frozenset(each) for each in stated if isinstance(each, dict)}) > 1:
            raise ValueError("all `risks` need the same horizons")
        return self


class ScoreTrial(Schema):
    """A score that is being typed, and perhaps a patient to try it on."""

    score: dict[str, Any]
    patient: dict[str, Any] | None = None
