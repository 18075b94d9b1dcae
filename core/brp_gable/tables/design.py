"""The columns that place a row in its study: `where`, its patient, hospital, weight and date."""

from typing import Any

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.errors import DataError
from brp_gable.tables import events
from brp_gable.tables.cells import Cells
from brp_gable.tables.checks.patients import numbered_ids
from brp_gable.tables.dates import read_dates
from brp_gable.tables.formulas import rows_meeting
from brp_gable.tables.table import Column, Table
from brp_gable.text.values import level_text
from brp_gable_schemas.table_options import OutcomeColumns, TableOptions
from brp_gable_schemas.tables import ColumnSummary, ColumnType, Role

_TYPES: dict[Role, ColumnType] = {"weights": "numeric", "temporal": "date"}


class DesignColumns:
    """`arrays` are an `Outcome`'s. Only the rows `in_use` need have a value."""

    def __init__(self, cells: Cells, options: TableOptions, in_use: Flags) -> None:
        self._cells, self._in_use = cells, in_use
        self.columns: dict[str, ColumnSummary] = {}
        self.arrays: dict[str, Any] = {}
        if options.weights is not None:
            self.arrays["weights"] = self._weights(self._column(options.weights, "weights"))
            self._in_use = in_use & (self.arrays["weights"] > 0)
        if options.groups is not None:
            self.arrays["groups"] = self._groups(self._column(options.groups, "groups"))
        if options.site is not None:
            self.arrays["sites"] = self._sites(self._column(options.site, "site"))
        if options.temporal is not None:
            self.arrays["dates"] = self._dates(options.temporal, options)
        self.weighed = self._in_use

    def _column(self, name: str, role: Role) -> Column:
        column = self._cells.table.require(name, f"`{role}`")
        if (earlier := self.columns.get(column.name)) and earlier.role == "weights":
            raise DataError("invalid_options", f"`weights` and `{role}` name the same column.")
        kind = _TYPES.get(role, "categorical")
        self.columns[column.name] = ColumnSummary(name=column.name, role=role, type=kind, missing=0)
        return column

    def _refuse(self, code: str, column: Column, rows: Flags, fault: str, remedy: str) -> None:
        if (rows := rows & self._in_use).any():
            message = f"'{column.name}' is {fault} in {self._cells.place(rows)}. {remedy}"
            raise DataError(code, message)

    def _weights(self, column: Column) -> Floats:
        numbers, remedy = self._cells.numbers(column), "A weight must be a number, 0 or more."
        self._cells.refuse_ambiguous(column, numbers)
        faults = {
            "not a number": numbers.unreadable | numbers.bounds,
            "missing": np.isnan(numbers.values),
            "negative": numbers.values < 0,
        }
        for fault, rows in faults.items():
            self._refuse("invalid_weight", column, rows, fault, remedy)
        if not numbers.values[self._in_use].any():
            raise DataError("invalid_weight", f"Every weight in '{column.name}' is zero.")
        return numbers.values

    def _groups(self, column: Column) -> Ints:
        remedy = "`groups` needs each row's patient."
        self._refuse("missing_values", column, ~self._cells.filled(column), "missing", remedy)
        groups = numbered_ids(self._cells.texts(column))
        self._need_two(column, groups, "groups", "patients")
        return groups

    def _sites(self, column: Column) -> Any:
        levels = self._cells.levels(column, self._cells.numbers(column))
        remedy = "`site` needs each row's hospital."
        self._refuse("missing_values", column, np.isnan(levels.positions), "missing", remedy)
        positions = np.nan_to_num(levels.positions).astype(np.intp)
        self._need_two(column, positions, "site", "hospitals")
        return np.array([level_text(level) for level in levels.levels])[positions]

    def _dates(self, name: str, options: TableOptions) -> Floats:
        column = self._cells.table.require(name, "`temporal`")
        if options.start is None:
            self._column(name, "temporal")
        elif column is not self._cells.table.find(options.start):
            message = "Follow-up counts from `start`, so `temporal` must name that column."
            raise DataError("invalid_options", message)
        dates = read_dates(self._cells, column, options.date_order)
        if dates.scale != "calendar":
            message = f"'{column.name}' counts from an unknown day. Write `temporal` as dates."
            raise DataError("not_a_date", message)
        remedy = "`temporal` needs each row's date."
        self._refuse("missing_values", column, np.isnan(dates.days), "missing", remedy)
        return dates.days

    def _need_two(self, column: Column, labels: Ints, option: str, things: str) -> None:
        if np.ptp(labels[self._in_use]) == 0:
            message = f"'{column.name}' has only one value, and `{option}` needs several {things}."
            raise DataError("one_group", message)


def selected_rows(table: Table, options: OutcomeColumns) -> Flags:
    cells, keep = Cells(table, options), np.ones(len(table), dtype=bool)
    if isinstance(options.where, str):
        return rows_meeting(options.where, cells, options.date_order)
    for name, wanted in (options.where or {}).items():
        column = table.require(name, "`where`")
        levels = cells.levels(column, cells.numbers(column))
        found = [
            events.position_of(value, levels) if levels.levels else None
            for value in (wanted if isinstance(wanted, list) else [wanted])
        ]
        if None in found:
            message = f"No row of '{name}' has a value that `where` gives for it."
            raise DataError("no_rows", f"{message} It has {events.values_of(levels)}.")
        keep &= np.isin(levels.positions, np.array(found))
    if not keep.any():
        raise DataError("no_rows", "No row has all the values that `where` gives.")
    return keep
