"""Levels from low to high: as `ordered` lists them, as the file ranks them, or as titres rise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from brp_gable.dataset import Predictor
from brp_gable.errors import DataError
from brp_gable.tables.cells import Cells, Levels
from brp_gable.tables.checks.codes import titre_order
from brp_gable.tables.events import positions_of
from brp_gable.tables.table import Column
from brp_gable_schemas.base import Level


def in_order(
    cells: Cells, column: Column, predictor: Predictor, given: Sequence[Level] | None
) -> Predictor:
    levels = predictor.levels or ()
    order = given if given is not None else column.order or titre_order(levels)
    if order is None or not levels:
        return predictor
    coded = Levels(predictor.values, levels, dict(predictor.value_labels or {}))
    ranked = [position for position in positions_of(order, coded) if position is not None]
    if sorted(ranked) != list(range(len(levels))):
        if given is None:
            return predictor
        unlisted = ~np.isin(predictor.values, ranked) & ~np.isnan(predictor.values)
        fault = f"lacks the level in {cells.place(unlisted)}" if unlisted.any() else "has one twice"
        message = f"`ordered` must list each level of '{predictor.name}' once, but {fault}."
        raise DataError("invalid_options", message)
    rank = np.append(np.argsort(ranked), np.nan)
    values = rank[np.fmin(predictor.values, len(levels)).astype(np.intp)]
    return replace(predictor, values=values, levels=tuple(levels[k] for k in ranked), ordered=True)
