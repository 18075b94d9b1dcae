"""A predictor that is a summary of a patient's history, and how two tables hold such histories."""

import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    StringConstraints,
    model_validator,
)

from brp_gable_schemas.base import Level, Schema, optional

SummaryName = Literal["newest", "lowest", "highest", "mean", "change", "sum", "count", "any"]
HistoryRole = Literal[
    "patient_id", "time", "code", "value", "text_value", "unit", "system", "available"
]
COUNTING = ("count", "any")  # These need no value, and give 0 for an empty window.
ID_COLUMNS = ("patient_id", "subject_id", "person_id")
AS_OF_COLUMN = "prediction_time"
_WINDOW = re.compile("([1-9][0-9]{0,4})(min|h|d)")
_WINDOW_UNITS = {"min": "minutes", "h": "hours", "d": "days"}


def _checked_window(written: str) -> str:
    window = "".join(written.lower().split())
    if window != "all" and not _WINDOW.fullmatch(window):
        raise ValueError("write a window as 90min, 24h, 30d or all")
    return window


def _checked_duration(written: str) -> str:
    duration = "".join(written.lower().split())
    if not _WINDOW.fullmatch(duration):
        raise ValueError("write a duration as 30min, 6h or 2d")
    return duration


def _checked_zone(name: str) -> str:
    if name not in available_timezones():
        raise ValueError("name a time zone such as Europe/Berlin or UTC")
    return name


Window = Annotated[str, AfterValidator(_checked_window)]
Duration = Annotated[str, AfterValidator(_checked_duration)]
Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000)]
Codes = Annotated[list[Text], Field(min_length=1, max_length=5000)]


def window_parts(window: str) -> tuple[int, str] | None:
    """Such as 24 and "hours". None for all of the history."""
    found = _WINDOW.fullmatch(window)
    return found and (int(found[1]), _WINDOW_UNITS[found[2]])


def window_length(window: str) -> timedelta | None:
    parts = window_parts(window)
    return parts and timedelta(**{parts[1]: parts[0]})


def window_micros(window: str) -> int | None:
    length = window_length(window)
    return length // timedelta(microseconds=1) if length else None


def window_text(window: str) -> str:
    """Such as "24 hours" or "1 day"."""
    amount, unit = window_parts(window) or (1, "history")
    return f"{amount} {unit.removesuffix('s' * (amount == 1))}"


class Schedule(Schema):
    """A prediction at each step of a stay, of the event in the time that follows."""

    start: str = Field(description="The column of a stay's start.")
    end: str = Field(description="The column of its end, which is the time of any event.")
    every: Duration
    within: Duration
    snooze: Duration | None = optional(description="How long an alert silences the next.")


class Coding(Schema):
    system: str
    code: str


class Definition(Schema):
    """A fit adds the keys after `window`, from what the history says of the codes."""

    summary: SummaryName
    codes: Codes = Field(description="E11* is every code that begins so.")
    window: Window = Field(examples=["24h"])
    unit: Text | None = optional(description="Values are converted to it.")
    other_units: list[str] | None = optional(description="Further units that the fit saw.")
    texts: StrictBool = Field(
        default=False, exclude_if=lambda texts: not texts, description="The values are no numbers."
    )
    na_values: list[Level] | None = optional()
    label: str | None = optional(description="What the codes stand for.")
    codings: list[Coding] | None = optional(description="The codes as FHIR names them.")

    @model_validator(mode="after")
    def _texts_have_no_order(self) -> Self:
        if self.texts and (self.summary != "newest" or self.unit):
            raise ValueError("texts have no unit, and no summary but newest")
        return self


class FormulaDefinition(Schema):
    formula: str = Field(description="Over columns, summaries and other formulas: hr / sbp.")


def _as_its_keys_say(given: Any) -> Any:
    """So that a fault is told once, and not for each kind of definition."""
    if isinstance(given, Definition | FormulaDefinition):
        return given
    is_formula = isinstance(given, dict) and "formula" in given
    return (FormulaDefinition if is_formula else Definition).model_validate(given)


AnyDefinition = Annotated[Definition | FormulaDefinition, BeforeValidator(_as_its_keys_say)]


def summaries_among(definitions: Mapping[str, AnyDefinition] | None) -> dict[str, Definition]:
    return {n: each for n, each in (definitions or {}).items() if isinstance(each, Definition)}


def formulas_among(definitions: Mapping[str, AnyDefinition] | None) -> dict[str, str]:
    given = (definitions or {}).items()
    return {name: each.formula for name, each in given if isinstance(each, FormulaDefinition)}


class HistoryLayout(Schema):
    """How a cohort and its history are joined. A model remembers that of its fit."""

    id_column: str | None = optional(
        description="The cohort's id column. By default patient_id, subject_id or person_id."
    )
    as_of: str | None = optional(
        description="The cohort's column with the time of prediction. By default prediction_time."
    )
    history_columns: dict[HistoryRole, str] | None = optional(
        description="Other names of the history's columns, as in time=charttime."
    )
    time_zone: Annotated[str, AfterValidator(_checked_zone)] | None = optional(
        description="The zone of times that state none, if others do."
    )


class CandidateOptions(Schema):
    """Which predictors are built from a history."""

    windows: list[Window] | None = optional(
        min_length=1, max_length=20, description="Windows in which to summarise each common code."
    )
    summaries: list[SummaryName] | None = optional(
        min_length=1,
        description="By default newest, lowest, highest, mean and change for numbers, newest for "
        "texts, and any for a code without values. There are also sum and count.",
    )
    codes: Codes | None = optional(description="Offer only these. E11* is all that begin so.")
    definitions: dict[Text, AnyDefinition] | None = optional(
        description="Predictors of your own, by name: each a formula, or else a summary, codes "
        "and a window."
    )


class CodeSummary(Schema):
    """What a history holds of one code, in the windows before the predictions."""

    code: str
    label: str | None = optional()
    kind: Literal["numbers", "texts", "no_values"]
    rows: int
    patient_share: float = Field(description="Of the cohort's patients.")
    units: list[str] = Field(description="The commonest first.")
    offered: bool = Field(description="Whether a fit with these options builds predictors of it.")
