"""From a table and its options to the data of a fit, with an account of every column."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from brp_gable.arrays import Ints
from brp_gable.dataset import Dataset, Predictor, two_values
from brp_gable.errors import DataError
from brp_gable.features.definitions import is_generated
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.steps import in_order
from brp_gable.tables.cells import Cells, unit_of
from brp_gable.tables.checks import condensed
from brp_gable.tables.checks.leakage import leaks, tells_the_end
from brp_gable.tables.checks.patients import (
    Patients,
    find_patients,
    grouped,
    refuse_pooled_endpoints,
    refuse_split_records,
    repeated_patients,
    repeated_rows,
)
from brp_gable.tables.checks.values import many_missing
from brp_gable.tables.design import selected_rows
from brp_gable.tables.formulas import (
    derivation_of,
    names_in,
    read_derived,
    read_operand,
    with_formulas,
)
from brp_gable.tables.naming import (
    check_outcome_options,
    named_by_the_fit,
    named_columns,
    outcome_names,
    rejoined,
)
from brp_gable.tables.numbers import extremes
from brp_gable.tables.outcome import ReadOutcome, read_outcome
from brp_gable.tables.predictors import (
    Reading,
    describe_column,
    left_out,
    read_predictor,
    read_summary,
)
from brp_gable.tables.table import Column, Table, quoted, tidy_name
from brp_gable_schemas.base import Notice
from brp_gable_schemas.history import HistoryLayout, formulas_among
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
    table = with_formulas(table, formulas_among(options.definitions))
    read = read_outcome(table, options)
    read.outcome.check()
    patients = find_patients(Cells(table, options), read.columns)
    columns = _Columns(Cells(table, options, read.keep), options, read, patients)
    outcome, repeats = grouped(read.outcome, patients, read.keep)
    if patients:
        _check_records(columns, patients, read)
    if not columns.predictors:
        reasons = [f"{c.name} ({c.reason})" for c in columns.summaries if c.reason]
        unused = f" Left out: {quoted(reasons)}." if reasons else ""
        raise DataError("no_predictors", f"The table has no usable predictor.{unused}")
    data = Dataset(tuple(columns.predictors), outcome, table.layout)
    used = _rows_used(data, options, columns.cells)
    summary = TableSummary(
        rows=len(table),
        rows_used=len(used.y),
        events=used.events,
        source=table.source,
        columns=columns.summaries,
    )
    gravest = [*leaks(data.predictors, data.outcome), *repeats]
    gravest += repeated_rows(data) if outcome.groups is None else []
    notices = [*gravest, *table.notices, *read.notices, *columns.notices]
    return PreparedTable(data, summary, condensed(notices))


def _check_records(columns: "_Columns", patients: Patients, read: ReadOutcome) -> None:
    if read.outcome.follow_up is not None:
        refuse_pooled_endpoints(columns.cells, patients, read.keep)
    whole = Cells(columns.cells.table, columns.cells.options)
    refuse_split_records(whole, patients, columns.wanted, read.keep, read.selected & ~read.keep)


def inspect_table(table: Table, options: TableOptions) -> Inspection:
    """What a fit would make of the table. With no outcome named, a bad column is only reported."""
    if outcome_names(options):
        found = prepare_table(table, options)
        outcome = found.dataset.outcome.spec
        return Inspection(**dict(found.summary), outcome=outcome, warnings=found.warnings)
    table = with_formulas(table, formulas_among(options.definitions))
    keep, patients = selected_rows(table, options), find_patients(Cells(table, options), ())
    columns = _Columns(Cells(table, options, keep), options, None, patients)
    return Inspection(
        rows=len(table),
        rows_used=len(columns.cells),
        source=table.source,
        columns=columns.summaries,
        warnings=condensed([*repeated_patients(patients, keep), *table.notices, *columns.notices]),
    )


def _missing_policy(options: TableOptions) -> str:
    return getattr(options, "missing", "indicator")


def _rows_used(data: Dataset, options: TableOptions, cells: Cells) -> Outcome:
    """The fit fills or drops. Here the rows are counted, and a refusal can name its row."""
    if _missing_policy(options) not in ("drop", "error"):
        return data.outcome
    complete = np.ones(len(data), dtype=bool)
    for predictor in data.predictors:
        missing = np.isnan(predictor.values)
        if _missing_policy(options) == "error" and missing.any():
            raise DataError(
                "missing_values",
                f"'{predictor.name}' is missing in {cells.place(missing)}. Fill it in, or set "
                "`missing` to indicator, impute or drop.",
            )
        complete &= ~missing
    return data.outcome.take(complete)


class _Stays(NamedTuple):
    """Reads a stay's row once. Repeated for each prediction, a name would pass for a category."""

    cells: Cells
    own_row: Ints  # Of each prediction, among `cells`.
    first: Ints  # Each stay's first prediction.
    outcome: Outcome

    @classmethod
    def of(cls, cells: Cells, read: ReadOutcome) -> "_Stays":
        steps, numbers = read.outcome.steps, cells.table.row_numbers
        assert steps is not None
        is_new = pl.Series(np.where(read.keep, numbers, -1)).is_first_distinct().to_numpy()
        once, order = read.keep & is_new, in_order(steps)
        first = order[np.diff(steps["stay"][order], prepend=-1) > 0]
        own_row = np.cumsum(once[read.keep]) - 1
        return cls(
            Cells(cells.table, cells.options, once), own_row, first, read.outcome.take(first)
        )

    def spread(self, reading: Reading) -> Reading:
        """Over each stay's predictions."""
        if reading.predictor is None:
            return reading
        predictor = reading.predictor.take(self.own_row)
        return replace(reading, predictor=predictor, missing=int(np.isnan(predictor.values).sum()))

    def checked(self, reading: Reading, asked_for: bool) -> Reading:
        """Leaves out a column that was filled in when the stay ended."""
        if (predictor := reading.predictor) is None:
            return reading
        if (how := tells_the_end(predictor.take(self.first), self.outcome)) is None:
            return reading
        done = "It is used because `features` lists it."
        if not asked_for:
            done = "It was left out. If it is known at the start, list it in `features`."
        why = Notice.about(predictor.name, "reveals_the_end", f"{how}. {done}")
        if asked_for:
            return replace(reading, notices=[*reading.notices, why])
        return replace(reading, predictor=None, why=why)


class _Columns:
    """Goes through the columns that are not the outcome. Without one, it refuses none."""

    def __init__(
        self,
        cells: Cells,
        options: TableOptions,
        read: ReadOutcome | None,
        patients: Patients | None,
    ) -> None:
        options = rejoined(options, cells.table.has)
        outcome = read.columns if read else {}
        self.cells, self.lenient = cells, not outcome
        self.stays = _Stays.of(cells, read) if read and read.outcome.steps is not None else None
        self.models_missing = _missing_policy(options) == "indicator"
        self.identifiers: Sequence[Column] = patients.columns if patients else ()
        layout = cells.table.layout or HistoryLayout()
        self.keys = [cells.table.find(name) for name in (layout.id_column, layout.as_of) if name]
        self.wanted: list[Column] = []  # The predictors, and what would be one if it had values.
        self.predictors: list[Predictor] = []
        self.notices: list[Notice] = []
        self._by_start: dict[bytes, list[Predictor]] = {}
        for name, option in named_columns(options):
            cells.table.require(name, option)
        self.features, formulas = self._named(options.features), formulas_among(options.definitions)
        # `features` chooses among the table's own columns, unless it names a derived one.
        if self.features and self.features.keys().isdisjoint(derived := self._named(formulas)):
            self.features |= derived
        self.excluded = {
            column.name
            for name in options.exclude or ()
            for column in cells.table.require_all(name, "`exclude`")
        }
        self.orders = {self._find(key): order for key, order in (options.ordered or {}).items()}
        where = options.where.items() if isinstance(options.where, dict) else ()
        self.fixed = self._named(name for name, value in where if np.size(value) == 1)
        self.coded = self._named(options.categorical)
        if taken := self.features.keys() & outcome.keys():
            used = outcome[taken.pop()]
            message = f"'{used.name}' is given as `{used.role}`, so it cannot be in `features`."
            raise DataError("invalid_options", message)
        self.units = {self._find(key): unit for key, unit in (options.units or {}).items()}
        self.labels = {self._find(key): label for key, label in (options.labels or {}).items()}
        in_rules = self._named(name for name, _ in named_by_the_fit(options))
        # A model spells a name as its user did, whatever letter case the export had.
        in_formulas = self._named(filter(cells.table.has, names_in(formulas)))
        self.spellings = in_formulas | self.features | in_rules
        if taken := in_formulas.keys() & outcome.keys():
            used = outcome[taken.pop()]
            message = f"'{used.name}' is given as `{used.role}`, so no formula can use it."
            raise DataError("invalid_formula", message)
        self.derivation = derivation_of(cells, self._operand)
        others = [column for column in cells.table.columns if column.name not in outcome]
        with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
            each = pool.map if len(cells) >= _ROWS_FOR_THREADS else map
            found = {
                column.name: self._summarise(column, *reading)
                for column, reading in zip(others, each(self._read, others), strict=True)
            }
        for column in (column for column in others if column.definition):
            found[column.name] = found[column.name].model_copy(update={"is_summary": True})
        found |= outcome
        self.summaries = [found[column.name] for column in cells.table.columns]
        found_inputs = self.derivation.found
        self.predictors = [p if p.formula else found_inputs.get(p.name, p) for p in self.predictors]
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
        elif column.name in self.fixed:
            why = Notice.about(name, "in_where", "chooses the rows, through `where`.")
        elif column in self.keys:
            why = Notice.about(name, "joins_history", "joins the table with its history.")
        elif column.definition:
            return "predictor", read_summary(self.cells, column, name, column.definition)
        elif column.is_namesake and not self.features:
            predicate = (
                "shares its name with another column, and was ignored. To use it, rename it."
            )
            why = Notice.about(name, "duplicate_column", predicate)
            return "predictor", replace(describe_column(self.cells, column), why=why)
        elif column in self.identifiers and not self.features:
            return "predictor", left_out(name, describe_column(self.cells, column), "identifier")
        else:
            asked_for, coded = column.name in self.features, column.name in self.coded
            try:
                order = self.orders.get(column.name)
                if column.formula is not None:
                    is_recoded = coded or order is not None
                    reading = read_derived(self.cells, column, self.derivation, is_recoded)
                elif self.stays:
                    own = read_predictor(self.stays.cells, column, name, asked_for, coded, order)
                    reading = self.stays.spread(own)
                else:
                    reading = read_predictor(self.cells, column, name, asked_for, coded, order)
                return "predictor", self.stays.checked(
                    reading, asked_for
                ) if self.stays else reading
            except DataError as error:
                if not self.lenient:
                    raise
                role, why = (
                    "unreadable",
                    Notice(code=error.code, message=error.message, feature=name),
                )
        described = Reading("numeric", 0) if column.formula else describe_column(self.cells, column)
        return role, replace(described, why=why)

    def _operand(self, cells: Cells, column: Column, _: str) -> Predictor:
        name, coded = self.spellings.get(column.name, column.name), column.name in self.coded
        operand = read_operand(cells, column, name, coded, self.orders.get(column.name))
        return self._described(column, operand)

    def _described(self, column: Column, predictor: Predictor) -> Predictor:
        label = self.labels.get(column.name, column.label or predictor.label)
        unit = unit_of(predictor.name, predictor.unit, self.units.get(column.name))
        return replace(predictor, unit=unit, label=label)

    def _summarise(self, column: Column, role: Role, reading: Reading) -> ColumnSummary:
        name, definition = self.spellings.get(column.name, column.name), column.definition
        if role == "predictor" and (reading.predictor or reading.type == "empty"):
            self.wanted += [] if column.is_namesake or definition or column.formula else [column]
        if role != "predictor" and reading.why:
            self.notices += [reading.why] if role == "unreadable" else []
            return _unused(name, role, reading, reading.why)
        # Of the many summaries that a fit tries, it is no news that some are empty or alike.
        notices = [] if definition and is_generated(name, definition) else self.notices
        if reading.predictor is None or (twin := self._twin(reading.predictor)):
            why = reading.why or Notice.about(
                name, "duplicate_column", f"repeats '{twin}', and was ignored."
            )
            notices.append(why)
            return _unused(name, "left_out", reading, why)
        self.predictors.append(self._described(column, reading.predictor))
        notices += reading.notices
        notices += many_missing(
            name, reading.missing, len(self.cells), learnt_from=self.models_missing
        )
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
        low, high = extremes(values)
        if predictor.is_an_amount or not two_values(values):
            return summary.model_copy(update={"min": low, "max": high, "unit": predictor.unit})
        levels = (low, high)
    if levels is None:
        return summary
    coded = {"type": "categorical", "levels": list(levels), "ordered": predictor.ordered or None}
    return summary.model_copy(update=coded)
