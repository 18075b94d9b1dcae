"""The rows that `where` keeps."""

import numpy as np

from brp_gable.arrays import Flags
from brp_gable.errors import DataError
from brp_gable.tables import events
from brp_gable.tables.cells import Cells
from brp_gable.tables.table import Table
from brp_gable_schemas.table_options import OutcomeColumns


def selected_rows(table: Table, options: OutcomeColumns) -> Flags:
    cells, keep = Cells(table, options), np.ones(len(table), dtype=bool)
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
