"""The one reader: from a file's bytes to typed columns and an outcome."""

from typing import TYPE_CHECKING

from brp_gable.lazy import loaded_on_use

if TYPE_CHECKING:
    from brp_gable.tables.for_model import columns_for, prepare_table_for, understand_for
    from brp_gable.tables.predictions import predict_file
    from brp_gable.tables.preparation import (
        PreparedTable,
        Understanding,
        inspect_table,
        prepare_table,
        understand,
    )
    from brp_gable.tables.reading import read_table
    from brp_gable.tables.table import Table


__all__ = [
    "PreparedTable",
    "Table",
    "Understanding",
    "columns_for",
    "inspect_table",
    "predict_file",
    "prepare_table",
    "prepare_table_for",
    "read_table",
    "understand",
    "understand_for",
]

# The API checks limits with this package, and starts faster without Polars.
__getattr__ = loaded_on_use(
    __name__,
    for_model="columns_for prepare_table_for understand_for",
    predictions="predict_file",
    preparation="PreparedTable inspect_table prepare_table Understanding understand",
    reading="read_table",
    table="Table",
)
