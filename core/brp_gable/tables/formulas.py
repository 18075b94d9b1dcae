"""Formulas over a table's columns: the predictors that `definitions` derives, and `where`."""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from brp_gable.arrays import Flags, Floats
from brp_gable.dataset import Derivation, Predictor
from brp_gable.errors import DataError
from brp_gable.features.formulas import WHY_FAILED, Formula
from brp_gable.features.formulas.checking import Kind
from brp_gable.features.formulas.syntax import Syntax
from brp_gable.tables.cells import Cells
from brp_gable.tables.dates import local_days
from brp_gable.tables.limits import check_shape
from brp_gable.tables.predictors import (
    Reading,
    describe_column,
    read_predictor,
    read_summary,
    unless_constant,
)
from brp_gable.tables.table import Column, Table
from brp_gable_schemas.base import Level

_DATE = re.compile(r"""["'][0-9]{4}-[0-9]{2}-[0-9]{2}""")


def with_formulas(table: Table, formulas: Mapping[str, str]) -> Table:
    """With a column for each, so that options can name it. Its cells are computed when read."""
    if not formulas:
        return table
    check_shape(len(table), len(table.columns) + len(formulas), table.limits)
    empty, columns = pl.repeat(None, len(table), dtype=pl.Float64, eager=True), [*table.columns]
    for name, text in formulas.items():
        own = table.find(name)
        if own and not own.definition:
            columns[table.columns.index(own)] = replace(own, header=name, formula=text)
        else:
            columns.append(Column(name, empty, formula=text))
    return replace(table, columns=columns)


def names_in(formulas: Mapping[str, str]) -> list[str]:
    parsed = (Syntax(text, f"The formula of '{name}'") for name, text in formulas.items())
    return [name for syntax in parsed for name in syntax.names]


def read_operand(
    cells: Cells, column: Column, name: str, coded: bool = False, order: list[Level] | None = None
) -> Predictor:
    if column.definition:
        reading = read_summary(cells, column, name, column.definition)
    else:
        reading = read_predictor(cells, column, name, True, coded, order)
    if reading.type in ("date", "empty") or reading.values is None:
        fault = "is empty" if reading.type == "empty" else "holds dates, which only `where` takes"
        raise DataError("invalid_formula", f"A formula names '{name}', which {fault}.")
    return reading.values


def derivation_of(cells: Cells, read: Callable[[Cells, Column, str], Predictor]) -> Derivation:
    table = cells.table
    formulas = {
        column.name: column.formula for column in table.columns if column.formula is not None
    }

    def operand(name: str) -> Predictor | None:
        column = table.find(name)
        return read(cells, column, name) if column and column.formula is None else None

    return Derivation(formulas, operand, (column.name for column in table.columns), len(cells))


def read_derived(cells: Cells, column: Column, derivation: Derivation, coded: bool) -> Reading:
    if coded:
        message = f"'{column.name}' is a formula, which cannot be `categorical` or `ordered`."
        raise DataError("invalid_options", message)
    own = cells.numbers(column)
    predictor = derivation.predictor(column.name, cells.place)
    if not own.missing.all():
        predictor.check_repeated_by(own.values)
    missing = int(np.count_nonzero(np.isnan(predictor.values)))
    reading = Reading("categorical" if predictor.levels else "numeric", missing, values=predictor)
    return unless_constant(reading)


def derived_columns(cells: Cells) -> list[Column]:
    derivation, found = derivation_of(cells, read_operand), []
    for column in (column for column in cells.table.columns if column.formula is not None):
        values = derivation.predictor(column.name, cells.place).values
        found.append(replace(column, cells=pl.Series(values)))
    return found


def rows_meeting(text: str, cells: Cells, date_order: str | None) -> Flags:
    """A row for which the formula is missing does not meet it."""
    table, syntax, derivation = (
        cells.table,
        Syntax(text, "`where`"),
        derivation_of(cells, read_operand),
    )
    kinds: dict[str, Kind] = {column.name: "number" for column in table.columns}
    values: dict[str, Floats] = {}
    for name in syntax.names:
        if (column := table.find(name)) is None:
            continue
        kind = "numeric" if column.formula else describe_column(cells, column).type
        if kind == "date" or _is_compared_with_a_date(name, syntax):
            kinds[name], values[name] = "date", local_days(cells, column, date_order)
        elif operand := derivation.operand(column.name):
            kinds[name], values[name] = operand.kind, operand.values
    formula = Formula(text, kinds, "`where`")
    if not formula.is_test:
        raise syntax.error(0, "must be a test, such as `age >= 18`, or COLUMN=VALUE.")
    met = formula.of_columns(values, len(cells))
    if (failed := np.isinf(met)).any():
        message = f"`where` cannot be computed in {cells.place(failed)}: {WHY_FAILED}"
        raise DataError("not_computable", f"{message} Rule that out first, with `and`.")
    if not (keep := met == 1).any():
        raise DataError("no_rows", "No row meets `where`.")
    return np.asarray(keep)


def _is_compared_with_a_date(name: str, syntax: Syntax) -> bool:
    """Then it holds dates, even if they look like numbers, as 20210105 does."""
    for test in (node for node in ast.walk(syntax.root) if isinstance(node, ast.Compare)):
        sides = [syntax.written(side) for side in (test.left, *test.comparators)]
        if {name, f"`{name}`"} & {*sides} and any(map(_DATE.search, sides)):
            return True
    return False
