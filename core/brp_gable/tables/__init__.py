"""The one reader: from a file's bytes to typed columns and an outcome."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from brp_gable.tables.for_model import columns_for, understand_for
    from brp_gable.tables.predictions import predict_file
    from brp_gable.tables.preparation import Understanding, inspect_table, understand
    from brp_gable.tables.reading import read_table
    from brp_gable.tables.table import Table

__all__ = [
    "Table",
    "Understanding",
    "columns_for",
    "inspect_table",
    "predict_file",
    "read_table",
    "understand",
    "understand_for",
]

# Loaded on first use: the API checks limits with this package, and starts faster without Polars.
_HOMES = {
    "Table": "table",
    "Understanding": "preparation",
    "columns_for": "for_model",
    "inspect_table": "preparation",
    "predict_file": "predictions",
    "read_table": "reading",
    "understand": "preparation",
    "understand_for": "for_model",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
