"""The limits on a table, and what was understood of one."""

from typing import Literal

from pydantic import BaseModel, Field

from brp_gable_schemas.base import Level, Notice, PlainNumber, Schema, optional
from brp_gable_schemas.display import printable
from brp_gable_schemas.document import OutcomeSpec
from brp_gable_schemas.history import CodeSummary, HistoryLayout
from brp_gable_schemas.options import PredictionOptions
from brp_gable_schemas.table_options import MatchOptions

Format = Literal["csv", "xlsx", "xls", "parquet", "json", "sas7bdat", "xpt", "spss", "stata"]
Role = Literal[
    "target",
    "time",
    "entry",
    "event",
    "groups",
    "site",
    "weights",
    "temporal",
    "predictor",
    "left_out",
    "unreadable",
]
ColumnType = Literal["numeric", "categorical", "text", "date", "empty"]


class TableLimits(BaseModel):
    """How large a table may be. The service and the command have each field as a setting."""

    max_upload_bytes: int = Field(default=2**30, ge=1, description="The size of a table's file.")
    max_decompressed_bytes: int = Field(
        default=2**31, ge=1, description="The size of a compressed file, once unpacked."
    )
    max_reading_memory_bytes: int = Field(
        default=2**33, ge=1, description="The memory to open a binary file or large JSON."
    )
    max_rows: int = Field(default=5_000_000, ge=1, description="Rows in a table.")
    max_history_rows: int = Field(default=500_000_000, ge=1, description="Rows in a history.")
    max_columns: int = Field(default=5_000, ge=1, description="Columns in a table.")
    max_cells: int = Field(default=200_000_000, ge=1, description="Rows times columns.")
    max_levels: int = Field(default=1_000, ge=2, description="Levels of a categorical column.")
    max_json_depth: int = Field(default=64, ge=4, le=200, description="Nesting in JSON.")


class PredictFileOptions(PredictionOptions, MatchOptions):
    """What `POST /models/{id}/predict-file` and `brp-gable predict` take beside the table."""

    entry: str | None = Field(
        default=None,
        description="The column of the time at which each patient is still free of the event.",
    )


class Mismatch(Schema):
    """Where a file does not match a model, and the option that mends it."""

    code: str
    message: str
    option: str = Field(description="`columns`, `levels`, `units`, or one that names the outcome.")
    feature: str = Field(description="The model's name for the column.")
    column: str | None = optional(description="The file's.")
    values: list[str] | None = optional(description="The file's levels, but for rare ones.")
    choices: list[Level] = Field(default=[], description="What the option may give.")
    suggestion: str | dict[str, Level] | None = optional(
        description="The likeliest entry of the option for this feature. It is never applied."
    )


class RowCount(Notice):
    """How many rows of a scored file one message holds for."""

    kind: Literal["refused", "filled", "warned"]
    rows: int


class FileSummary(Schema):
    """What became of a file's rows. Those `warned` and `filled` are among the `scored`."""

    rows: int
    scored: int
    warned: int
    filled: int
    refused: int
    reasons: list[RowCount]
    warnings: list[Notice] = Field(description="About the file as a whole.")
    model_warnings: list[Notice] = Field(description="Those that bear on trusting a prediction.")
    mismatches: list[Mismatch]

    def __str__(self) -> str:
        counts = (
            f"Rows: {self.rows:,} read, {self.scored:,} scored ({self.warned:,} with a warning, "
            f"{self.filled:,} filled), {self.refused:,} refused."
        )
        reasons = (f"  {each.rows:,} {each.kind}: {each.message}" for each in self.reasons)
        return "\n".join(map(printable, (counts, *reasons)))


class SummarisedFile(Schema):
    summary: FileSummary
    csv: str


class Source(Schema):
    """What kind of file the table came in."""

    format: Format
    sheet: str | None = optional()
    encoding: str | None = optional()
    separator: str | None = optional()
    header_row: int | None = optional()


class ColumnSummary(Schema):
    """How one column was read. Of a column that is not in use it holds no value."""

    name: str
    role: Role
    type: ColumnType
    missing: int
    levels: list[Level] | None = optional()
    ordered: bool | None = optional(description="True if `levels` run from low to high.")
    unit: str | None = optional(description="The unit that follows the numbers in the cells.")
    is_summary: bool | None = optional(description="True if it summarises a history.")
    min: PlainNumber | None = optional()
    max: PlainNumber | None = optional()
    reason: str | None = optional(description="A stable code for why the column is not in use.")
    detail: str | None = optional(description="The same for people.")


class TableSummary(Schema):
    rows: int
    rows_used: int
    events: int | None = None
    source: Source
    columns: list[ColumnSummary]


class Inspection(TableSummary):
    outcome: OutcomeSpec | None = None
    warnings: list[Notice]
    history: HistoryLayout | None = optional(description="How a history was joined.")
    codes: list[CodeSummary] | None = optional(description="Those of the history.")
