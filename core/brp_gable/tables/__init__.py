"""The one reader: from a file's bytes to typed columns and an outcome."""

from brp_gable.tables.for_model import columns_for, dataset_for, understand_for
from brp_gable.tables.outcome import check_outcome_options
from brp_gable.tables.reading import check_header, read_table, table_from_rows
from brp_gable.tables.table import Table
from brp_gable.tables.understanding import Understanding, inspect_table, understand

__all__ = [
    "Table",
    "Understanding",
    "check_header",
    "check_outcome_options",
    "columns_for",
    "dataset_for",
    "inspect_table",
    "read_table",
    "table_from_rows",
    "understand",
    "understand_for",
]
