"""The same metrics within groups of patients."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from brp_gable.arrays import Flags
from brp_gable.dataset import Predictor
from brp_gable.errors import LimitError
from brp_gable.frames import Cells
from brp_gable.metrics.curves import quantile_edges
from brp_gable.metrics.design import Design
from brp_gable.metrics.performance import Curves, Predictions
from brp_gable.text.values import level_text
from brp_gable.validation.benchmark import Benchmark, measure_part
from brp_gable_schemas.base import Notice
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.validation import Subgroup

MOST_GROUPS = 200
_MOST_CODES = 12
_RANGES = 4


def by_subgroup(
    predictions: Predictions,
    columns: Iterable[Predictor],
    wanted: Curves = "all",
    other: Benchmark | None = None,
) -> tuple[list[Subgroup], list[Notice]]:
    """Groups too small to show are left out, with a warning that does not name them."""
    groups, notices, design = [], [], Design.of(predictions.outcome)
    for column in columns:
        shown = 0
        for name, members in _groups(column):
            if design.patients(members) < SMALLEST_GROUP:
                continue
            groups.append((column.name, name, members))
            shown += int(members.sum())
            if len(groups) > MOST_GROUPS:
                raise LimitError(
                    "too_many_subgroups",
                    f"The limit is {MOST_GROUPS} subgroups, and '{column.name}' passes it. "
                    "Give `subgroups` fewer columns, or columns with fewer levels.",
                )
        if hidden := len(column.values) - shown:
            message = (
                f"Groups of '{column.name}' with fewer than {SMALLEST_GROUP} patients are not "
                f"shown. They hold {hidden:,} of the rows."
            )
            notices.append(Notice(code="small_subgroups", message=message, feature=column.name))
    subgroups = [
        Subgroup(column=column, group=name, **measure_part(predictions, other, members, wanted))
        for column, name, members in groups
    ]
    return subgroups, notices


def _groups(column: Predictor) -> Iterator[tuple[str, Flags]]:
    values, missing = column.values, np.isnan(column.values)
    distinct, counts = np.unique(values[~missing], return_counts=True)
    if column.levels is not None or len(distinct) <= _MOST_CODES:
        for code in distinct[counts >= SMALLEST_GROUP]:
            level = code if column.levels is None else column.levels[int(code)]
            yield level_text(level), values == code
    else:
        edges = quantile_edges(values[~missing], _RANGES)
        for low, high in zip([-np.inf, *edges], [*edges, np.inf], strict=True):
            limits = [(">", low), ("<=", high)]
            name = " and ".join(f"{op} {value_text(at)}" for op, at in limits if np.isfinite(at))
            yield name or "(given)", (values > low) & (values <= high)
    if missing.sum() >= SMALLEST_GROUP:
        yield "(missing)", missing


def grouping(name: str, cells: Cells) -> Predictor:
    """A column of numbers stays one; in any other, each distinct text is a level."""
    if cells.dtype != object:
        return Predictor(name, np.where(np.isfinite(cells), cells, np.nan))
    given = [None if _is_missing(cell) else cell for cell in cells.tolist()]
    if all(cell is None or isinstance(cell, int | float | np.number) for cell in given):
        return grouping(name, np.array(given, dtype=np.float64))
    levels = sorted({str(cell) for cell in given if cell is not None})
    codes = {level: float(code) for code, level in enumerate(levels)}
    values = [math.nan if cell is None else codes[str(cell)] for cell in given]
    return Predictor(name, np.array(values), tuple(levels))


def _is_missing(cell: Any) -> bool:
    return cell is None or str(cell) in ("nan", "<NA>", "NaT", "")
