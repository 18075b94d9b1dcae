"""Rows that are not different patients, which validation would count on both sides of a split."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from brp_gable.arrays import Floats
from brp_gable.dataset import Dataset
from brp_gable.tables.cells import Cells
from brp_gable.tables.checks.identifiers import names_the_patient
from brp_gable.tables.table import Column
from brp_gable_schemas.base import Notice

_WHY = (
    "The method takes each row for another patient, so repeated ones make a model look better "
    "than it is."
)
_FIRST_COLUMNS = 6


def repeated_patients(cells: Cells, column: Column) -> list[Notice]:
    if not names_the_patient(column):
        return []
    ids = cells.texts(column).filter(~cells.numbers(column).missing)
    if not max(10, len(ids) / 50) < (patients := ids.n_unique()) < len(ids):
        return []
    predicate = f"has {patients} different values in {len(ids)} rows. {_WHY}"
    return [Notice.about(column.name, "repeated_patients", predicate)]


def repeated_rows(data: Dataset) -> list[Notice]:
    """Coarse columns repeat by chance, so compare with the same columns, each shuffled."""
    columns = [data.outcome.y, *(predictor.values for predictor in data.predictors)]
    if data.outcome.follow_up is not None:
        columns.insert(0, data.outcome.follow_up)
    least = max(3, len(data) / 50)
    if _repeats(columns[:_FIRST_COLUMNS]) < least or (count := _repeats(columns)) < least:
        return []
    rng = np.random.default_rng(0)
    if count < 20 * _repeats([rng.permutation(values) for values in columns]):
        return []
    message = f"{count} of {len(data)} rows repeat another in every column that is used. {_WHY}"
    return [Notice(code="repeated_rows", message=message)]


def _repeats(columns: Sequence[Floats]) -> int:
    frame = pl.DataFrame({str(position): values for position, values in enumerate(columns)})
    return frame.height - frame.hash_rows().n_unique()
