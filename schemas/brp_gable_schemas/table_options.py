"""The options that say how to read a table, and what its columns mean."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from brp_gable_schemas.base import Level, Schema
from brp_gable_schemas.history import CandidateOptions, Duration, HistoryLayout

OutcomeType = Literal["binary", "continuous", "survival", "competing_risks"]

Where = dict[str, bool | Level | list[Level]] | str


class ReadingOptions(Schema):
    """How a file's bytes become cells."""

    sheet: str | None = Field(default=None, description="The workbook sheet to read.")
    encoding: str | None = Field(default=None, description="A text file's encoding, e.g. cp1252.")
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark, where the file leaves it open."
    )
    na_values: list[str | float] | dict[str, list[str | float]] | None = Field(
        default=None, description="Further values that mean missing: for all columns, or by column."
    )


class CohortOptions(HistoryLayout, ReadingOptions):
    """How a table of patients is read, and joined with their history."""

    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How dates are written, where they leave it open."
    )
    start: str | None = Field(default=None, description="When follow-up or a stay starts.")
    end: str | None = Field(
        default=None, description="The time of the event, or else of last contact or discharge."
    )
    every: Duration | None = Field(
        default=None, description="Predict at `start`, and again this often until `end`, as in 6h."
    )


class EventOptions(CohortOptions):
    event: str | None = Field(
        default=None, description="The flag of whether follow-up or a stay ends in the event."
    )
    positive: str | bool | float | None = Field(
        default=None, description="The value that means the event."
    )
    within: Duration | None = Field(
        default=None, description="With `every`: predict the event within this time, as in 24h."
    )


class MatchOptions(CohortOptions):
    """How a file that is named, coded or measured otherwise is read for a finished model."""

    columns: dict[str, str] | None = Field(
        default=None, description="The file's column for each of the model's, as hgb=Hb."
    )
    levels: dict[str, dict[str, Level]] | None = Field(
        default=None,
        description='The model\'s level for each of the file\'s, as {"sex": {"1": "M", "2": "F"}}.',
    )
    units: dict[str, Annotated[str, Field(min_length=1)]] | None = Field(
        default=None, description="The file's units, as hgb=g/L. They are converted to the model's."
    )
    time_unit: str | None = Field(
        default=None, description="The file's unit of follow-up. Horizons stay in the model's."
    )


class FeatureOptions(CandidateOptions, EventOptions):
    """What is said of predictors. With a history, a name may also be one of its codes."""

    exclude: list[str] | None = Field(default=None, description="Use all columns but these.")
    units: dict[str, str] | None = Field(default=None, description="Units, by column.")
    labels: dict[str, str] | None = Field(default=None, description="Readable names, by column.")


class OutcomeColumns(EventOptions):
    """Where a table has the outcome. A finished model looks where its own table had it."""

    target: str | None = Field(default=None, description="The binary or continuous outcome.")
    time: str | list[str] | None = Field(
        default=None,
        description="The follow-up time of a survival outcome: "
        "one column, or two of which each row has one filled.",
    )
    entry: str | None = Field(
        default=None,
        description="The time, on the scale of `time`, at which a patient came under observation; "
        "or with `start`, its date.",
    )
    competing: list[str | bool | float] | None = Field(
        default=None, min_length=1, description="Values of `event` that rule the event out."
    )
    snooze: Duration | None = Field(
        default=None, description="With `every`: how long a patient's alert silences the next."
    )
    groups: str | None = Field(
        default=None, description="The column that tells which rows are one patient's."
    )
    site: str | None = Field(default=None, description="The column that names the hospital.")
    weights: str | None = Field(default=None, description="The column of sampling weights.")
    where: Where | None = Field(
        default=None,
        description="Use only the rows with these values, by column, or that meet this formula.",
    )

    @field_validator("time")
    @classmethod
    def _one_column_is_a_text(cls, time: str | list[str] | None) -> str | list[str] | None:
        if isinstance(time, list) and len(time) not in (1, 2):
            raise ValueError("name one column or two")
        return time[0] if isinstance(time, list) and len(time) == 1 else time


class TableOptions(FeatureOptions, OutcomeColumns):
    """What a table's columns mean."""

    outcome_type: OutcomeType | None = Field(
        default=None, description="The kind of outcome, where the values leave it open."
    )
    temporal: str | None = Field(
        default=None,
        description="The column of each row's date. Each period is then scored by a fit on what "
        "was known before it.",
    )
    features: list[str] | None = Field(default=None, description="Use only these predictors.")
    categorical: list[str] | None = Field(
        default=None, description="Numeric columns whose values are codes."
    )
    ordered: dict[str, list[Level]] | None = Field(
        default=None, description="Levels from low to high, by column."
    )
    time_unit: str | None = Field(default=None, description="The unit of time, e.g. months.")
