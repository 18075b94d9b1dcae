"""The log of an alias's predictions, the outcomes sent later, and their performance."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import Field

from brp_gable_schemas.base import Notice, Schema, Share
from brp_gable_schemas.table_options import ReadingOptions, Where
from brp_gable_schemas.tables import PredictFileOptions
from brp_gable_schemas.validation import ScoredPeriod, Validation

Mode = Literal["silent", "live"]
PeriodLength = Literal["day", "week", "month", "quarter", "year"]


class MonitoringRequest(Schema):
    mode: Mode = Field(description="In `silent` mode CDS Hooks answers no card.")
    keep_days: Annotated[int, Field(strict=True, ge=1, le=36_500)] | None = Field(
        default=None, description="The age at which a row is erased: as it was, or at first 400."
    )


class Monitoring(Schema):
    alias: str
    mode: Mode
    keep_days: int
    started_at: datetime
    warnings: list[Notice] = Field(default=[])


class LoggedFileOptions(PredictFileOptions):
    """What `POST /models/{id}/predict-file` takes beside the table."""

    log: bool = Field(
        default=False,
        description="Add the rows to the called alias's log, by `id_column` and `as_of`.",
    )
    summary: bool = Field(
        default=False, description="Answer with JSON that holds a `summary` beside the `csv`."
    )


class OutcomesOptions(ReadingOptions):
    """What `POST /aliases/{name}/outcomes` takes beside the table."""

    id_column: str = Field(default="patient_id", description="The column of the patients' ids.")
    model_id: str | None = Field(
        default=None,
        description="The outcomes count from this model's first prediction for each patient, and "
        "not from the alias's first.",
    )
    target: str | None = Field(default=None, description="The binary or continuous outcome.")
    time: str | None = Field(default=None, description="The time since the first prediction.")
    start: str | None = Field(default=None, description="For a table of stays: their start.")
    end: str | None = Field(
        default=None,
        description="In place of `time`: the date of the event, last contact or a stay's end.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How `end` is written, where its dates leave it open."
    )
    event: str | None = Field(default=None, description="The event flag of a survival outcome.")
    positive: str | bool | float | None = Field(
        default=None, description="The value that means the event."
    )
    competing: list[str | bool | float] | None = Field(
        default=None, min_length=1, description="Values of `event` that rule the event out."
    )
    where: Where | None = Field(
        default=None,
        description="Use only the rows with these values, by column, or that meet this formula.",
    )


class OutcomesReceipt(Schema):
    """Counts only. No id is ever repeated."""

    rows: int = Field(description="Rows read.")
    matched: int = Field(description="Patients, or stays, whose outcome was stored.")
    replaced: int = Field(description="Those of them who had another outcome before.")
    unknown: int = Field(description="Patients for whom the log has no first prediction.")
    events: int | None = Field(description="Among the matched; null for a continuous outcome.")
    warnings: list[Notice]


class PerformanceQuery(Schema):
    model_id: str | None = Field(default=None, description="By default the alias's present model.")
    period: PeriodLength = "month"
    horizons: list[Annotated[float, Field(ge=0)]] | None = Field(
        default=None, min_length=1, max_length=20, description="By default, the model's own."
    )
    thresholds: list[Share] | None = Field(
        default=None, min_length=1, max_length=50, description="Risks at which to give net benefit."
    )


class GapShare(Schema):
    feature: str
    share: float = Field(description="Of the patients, at the first call for each.")
    training_share: float | None = Field(
        description="Null unless the model learnt from its missing values, or saw empty windows."
    )


class Logged(Schema):
    """What the log holds. A row is one patient in one call."""

    logged: int = Field(description="Rows.")
    shown: int = Field(description="Rows whose prediction the caller was given.")
    no_prediction: dict[str, int] = Field(description="Rows without a prediction, by the reason.")
    without_id: int = Field(description="Predictions that no outcome can find.")
    first_predictions: int = Field(
        description="One for each patient. Only these are judged, unless the model has a schedule."
    )
    awaiting_outcome: int = Field(description="Patients with a prediction that has no outcome yet.")
    gaps: list[GapShare] = Field(description="Empty with too few patients.")


class Period(Logged, ScoredPeriod):
    """The patients whose first prediction was made in it. With too few it has no metrics."""

    start: date = Field(description="In UTC.")


class LoggedModel(Schema):
    model_id: str
    logged: int
    first_at: datetime
    last_at: datetime


class MonitoredPerformance(Logged, Validation):
    """One model's logged predictions. `rows` counts those that were judged."""

    alias: str
    model_id: str
    periods: list[Period]
    models: list[LoggedModel] = Field(description="Each model that the log has, oldest first.")
