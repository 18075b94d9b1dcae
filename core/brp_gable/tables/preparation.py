"""From a table and its options to the data of a fit, with an account of every column."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from brp_gable.dataset import Dataset, Predictor, two_values
from brp_gable.errors import DataError
from brp_gable.outcomes import Outcome
from brp_gable.tables.cells import Cells
from brp_gable.tables.checks.leakage import leaks
from brp_gable.tables.checks.repeats import repeated_patients, repeated_rows
from brp_gable.tables.checks.values import many_missing
from brp_gable.tables.naming import named_columns, outcome_names, rejoined
from brp_gable.tables.outcome import check_outcome_options, read_outcome
from brp_gable.tables.predictors import Reading, describe_column, read_predictor
from brp_gable.tables.table import Column, Table, quoted, tidy_name
from brp_gable_schemas.base import Notice, whole_as_int
from brp_gable_schemas.options import Options
from brp_gable_schemas.table_options import TableOptions
from brp_gable_schemas.tables import ColumnSummary, Inspection, Role, TableSummary

_ROWS_FOR_THREADS = 50_000


@dataclass(frozen=True, eq=False)
class PreparedTable:
    dataset: Dataset
    summary: TableSummary
    warnings: list[Notice]


def prepare_table(table: Table, options: TableOptions) -> PreparedTable:
    check_outcome_options(options)
    read = read_outcome(table, options)
    read.outcome.check()
    columns = _Columns(Cells(table, options, read.keep), options, read.columns, lenient=False)
    if not columns.predictors:
        reasons = [f"{c.name} ({c.reason})" for c in columns.summaries if c.reason]
        left_out = f" Left out: {quoted(reasons)}." if reasons else ""
        raise DataError("no_predictors", f"The table has no usable predictor.{left_out}")
    data = Dataset(tuple(columns.predictors), read.outcome)
    used = _rows_used(data, options, columns.cells)
    summary = TableSummary(
        rows=len(table),
        rows_used=len(used.y),
        events=used.events,
        source=table.source,
        columns=columns.summaries,
    )
    gravest = [*leaks(data.predictors, data.outcome), *repeated_rows(data)]
    return PreparedTable(data, summary, [*gravest, *table.notices, *read.notices, *columns.notices])


def inspect_table(table: Table, options: TableOptions) -> Inspection:
    """What a fit would make of the table. With no outcome named, a bad column is only reported."""
    if outcome_names(options):
        found = prepare_table(table, options)
        outcome = found.dataset.outcome.spec
        return Inspection(**dict(found.summary), outcome=outcome, warnings=found.warnings)
    columns = _Columns(Cells(table, options), options, {}, lenient=True)
    return Inspection(
        rows=len(table),
        rows_used=len(table),
        source=table.source,
        columns=columns.summaries,
        warnings=[*table.notices, *columns.notices],
    )


def _rows_used(data: Dataset, options: TableOptions, cells: Cells) -> Outcome:
    """The fit fills or drops. Here the rows are counted, and a refusal can name its row."""
    if not isinstance(options, Options) or options.missing == "impute":
        return data.outcome
    complete = np.ones(len(data), dtype=bool)
    for predictor in data.predictors:
        missing = np.isnan(predictor.values)
        if options.missing == "error" and missing.any():
            raise DataError(
                "missing_values",
                f"'{predictor.name}' is missing in {cells.place(missing)}. Fill it in, or set "
                "`missing` to impute or drop.",
            )
        complete &= ~missing
    return data.outcome.take(complete)


class _Columns:
    """Goes through the columns that are not the outcome."""

    def __init__(
        self, cells: Cells, options: TableOptions, outcome: dict[str, ColumnSummary], lenient: bool
    ) -> None:
        options = rejoined(options, cells.table.find)
        self.cells, self.lenient = cells, lenient
        self.predictors: list[Predictor] = []
        self.notices: list[Notice] = []
        self._by_start: dict[bytes, list[Predictor]] = {}
        for name, option in named_columns(options):
            cells.table.require(name, option)
        self.features = self._named(options.features)
        self.excluded = self._named(options.exclude)
        self.coded = self._named(options.categorical)
        if self.features.keys() & outcome.keys():
            raise DataError("invalid_options", "An outcome column cannot be one of the `features`.")
        self.units = {self._find(key): unit for key, unit in (options.units or {}).items()}
        self.labels = {self._find(key): label for key, label in (options.labels or {}).items()}
        in_rules = self._named(n for n, by in named_columns(options) if by == "`candidate_rules`")
        # A model spells a name as its user did, whatever letter case the export had.
        self.spellings = self.features | in_rules
        others = [column for column in cells.table.columns if column.name not in outcome]
        with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
            each = pool.map if len(cells) >= _ROWS_FOR_THREADS else map
            found = {
                column.name: self._summarise(column, *reading)
                for column, reading in zip(others, each(self._read, others), strict=True)
            }
        found |= outcome
        self.summaries = [found[column.name] for column in cells.table.columns]
        if self.features:
            order = {self.spellings[name]: place for place, name in enumerate(self.features)}
            self.predictors.sort(key=lambda predictor: order[predictor.name])

    def _find(self, name: str) -> str:
        return self.cells.table.require(name, "an option").name

    def _named(self, names: Iterable[str] | None) -> dict[str, str]:
        return {self._find(name): tidy_name(name) for name in names or ()}

    def _read(self, column: Column) -> tuple[Role, Reading]:
        """The part that does not depend on the other columns."""
        name = self.spellings.get(column.name, column.name)
        role: Role = "left_out"
        if column.name in self.excluded:
            why = Notice.about(name, "excluded", "is listed in `exclude`.")
        elif self.features and column.name not in self.features:
            why = Notice.about(name, "not_in_features", "is not listed in `features`.")
        else:
            asked_for, coded = column.name in self.features, column.name in self.coded
            try:
                return "predictor", read_predictor(self.cells, column, name, asked_for, coded)
            except DataError as error:
                if not self.lenient:
                    raise
                role, why = (
                    "unreadable",
                    Notice(code=error.code, message=error.message, feature=name),
                )
        return role, replace(describe_column(self.cells, column), why=why)

    def _summarise(self, column: Column, role: Role, reading: Reading) -> ColumnSummary:
        name = self.spellings.get(column.name, column.name)
        self.notices += repeated_patients(self.cells, column)
        if role != "predictor" and reading.why:
            self.notices += [reading.why] if role == "unreadable" else []
            return _unused(name, role, reading, reading.why)
        if reading.predictor is None or (twin := self._twin(reading.predictor)):
            why = reading.why or Notice.about(
                name, "duplicate_column", f"repeats '{twin}', and was ignored."
            )
            self.notices.append(why)
            return _unused(name, "left_out", reading, why)
        label = self.labels.get(column.name, column.label)
        self.predictors.append(
            replace(reading.predictor, unit=self.units.get(column.name), label=label)
        )
        self.notices += [*reading.notices, *many_missing(name, reading.missing, len(self.cells))]
        return summarise_predictor(reading.predictor)

    def _twin(self, predictor: Predictor) -> str | None:
        """The earlier predictor with the same values, if there is one."""
        values = predictor.values
        start = np.nan_to_num(values[:: max(1, len(values) // 500)]).tobytes()
        alike = self._by_start.setdefault(start, [])
        for other in alike:
            if other.levels == predictor.levels and np.array_equal(other.values, values, True):
                return other.name
        alike.append(predictor)
        return None


def _unused(name: str, role: Role, reading: Reading, why: Notice) -> ColumnSummary:
    return ColumnSummary(
        name=name,
        role=role,
        type=reading.type,
        missing=reading.missing,
        reason=why.code,
        detail=why.message,
    )


def summarise_predictor(predictor: Predictor) -> ColumnSummary:
    """A predictor with two values is categorical in every model, so it is shown as that."""
    values, levels = predictor.values, predictor.levels
    missing = int(np.count_nonzero(np.isnan(values)))
    summary = ColumnSummary(name=predictor.name, role="predictor", type="numeric", missing=missing)
    if levels is None and missing < len(values):
        low, high = whole_as_int(np.fmin.reduce(values)), whole_as_int(np.fmax.reduce(values))
        if not two_values(values):
            return summary.model_copy(update={"min": low, "max": high})
        levels = (low, high)
    if levels is None:
        return summary
    return summary.model_copy(update={"type": "categorical", "levels": list(levels)})


Understanding, understand = PreparedTable, prepare_table  # Released names.
