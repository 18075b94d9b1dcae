"""A column of the outcome that holds amounts: a continuous target, or a time."""

from brp_gable.errors import DataError
from brp_gable.tables.cells import Cells
from brp_gable.tables.checks.values import check_numbers
from brp_gable.tables.numbers import Numbers, extremes
from brp_gable.tables.table import Column
from brp_gable_schemas.base import Notice
from brp_gable_schemas.tables import ColumnSummary, Role


def refuse_empty(name: str, numbers: Numbers) -> None:
    if numbers.missing.all():
        raise DataError("no_outcome", f"'{name}' is empty, so no row has an outcome.")


def read_amounts(
    cells: Cells, column: Column, numbers: Numbers, name: str, role: Role
) -> tuple[ColumnSummary, list[Notice]]:
    refuse_empty(name, numbers)
    cells.refuse_unreadable(column, numbers)
    low, high = extremes(numbers.values)
    missing = int(numbers.missing.sum())
    summary = ColumnSummary(
        name=name, role=role, type="numeric", missing=missing, min=low, max=high, unit=numbers.unit
    )
    return summary, check_numbers(cells, column, name, numbers)
