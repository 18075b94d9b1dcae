"""What the library's functions take: a model or an estimator, outcomes, and columns to group by."""

import math
from typing import Any

import numpy as np

from brp_gable.arguments import column_at, survival_from
from brp_gable.arrays import Floats
from brp_gable.dataset import Predictor
from brp_gable.errors import DataError
from brp_gable.frames import Cells, cells_of, is_frame
from brp_gable.model import Model
from brp_gable.outcomes.base import Binary, Continuous, Outcome
from brp_gable_schemas.document import BinaryOutcome, SurvivalOutcome


def model_of(source: Any) -> Model:
    model = getattr(source, "model_", source)
    if not isinstance(model, Model):
        raise DataError("invalid_model", "Give a Model or a fitted estimator.")
    return model


def named_table(source: Any, X: Any) -> Any:
    """An estimator takes a bare array, in the order of its fit. A `Model` needs names."""
    names = getattr(source, "_names", None)
    has_names = is_frame(X) and all(isinstance(name, str) for name in X.columns)
    if names is None or has_names or len(getattr(X, "shape", ())) != 2:
        return X
    if X.shape[1] != len(names):
        raise DataError(
            "invalid_table", f"X has {X.shape[1]} columns, and the fit had {len(names)}."
        )
    return {name: column_at(X, position) for position, name in enumerate(names)}


def outcome_for(model: Model, y: Any, rows: int) -> Outcome:
    """`y` as the estimators take it, read by the labels that the model was fitted with."""
    spec = model.document.outcome
    outcome: Outcome
    if isinstance(spec, SurvivalOutcome):
        outcome = survival_from(y, spec)
    elif isinstance(spec, BinaryOutcome):
        outcome = Binary(_classes(cells_of(y), spec), spec)
    else:
        outcome = Continuous(_numbers(y), spec)
    if len(outcome.y) != rows:
        raise DataError("invalid_outcome", f"X has {rows} rows, and y has {len(outcome.y)}.")
    return outcome


def _numbers(column: Any) -> Floats:
    try:
        values = cells_of(column).astype(np.float64)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise DataError("invalid_outcome", "y must be one finite number for each row.")
    return values


def _classes(cells: Cells, spec: BinaryOutcome) -> Floats:
    labels = {spec.positive: 1.0, spec.negative: 0.0}
    y = np.array([labels.get(cell, np.nan) for cell in cells.tolist()])
    if np.isnan(y).any():
        raise DataError(
            "invalid_outcome",
            f"y must hold only the model's labels, {spec.negative!r} and {spec.positive!r}.",
        )
    return y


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
