"""What the library's functions take: a model or an estimator, outcomes, and columns to group by."""

import math
from typing import Any

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.dataset import Predictor
from brp_gable.errors import DataError
from brp_gable.model import Model
from brp_gable.outcomes import Binary, Continuous, Outcome, Survival
from brp_gable.scoring.frames import Cells, cells_of
from brp_gable_schemas.document import BinaryOutcome, SurvivalOutcome


def model_of(source: Any) -> Model:
    model = getattr(source, "model_", source)
    if not isinstance(model, Model):
        raise DataError("invalid_model", "Give a Model or a fitted estimator.")
    return model


def outcome_for(model: Model, y: Any, rows: int) -> Outcome:
    """`y` as the estimators take it, read by the labels that the model was fitted with."""
    spec = model.document.outcome
    outcome: Outcome
    if isinstance(spec, SurvivalOutcome):
        outcome = _survival(y, spec)
    elif isinstance(spec, BinaryOutcome):
        outcome = Binary(_classes(cells_of(y), spec), spec)
    else:
        outcome = Continuous(_numbers(y, "y"), spec)
    if len(outcome.y) != rows:
        raise DataError("invalid_outcome", f"X has {rows} rows, and y has {len(outcome.y)}.")
    return outcome


def _numbers(column: Any, name: str) -> Floats:
    try:
        values = cells_of(column).astype(np.float64)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise DataError("invalid_outcome", f"{name} must be one finite number for each row.")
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


def _survival(y: Any, spec: SurvivalOutcome) -> Survival:
    fields = getattr(getattr(y, "dtype", None), "names", None) or ()
    if len(fields) != 2 or y.dtype[0].kind != "b":
        raise DataError(
            "invalid_outcome",
            "y must be a structured array of a boolean event and a time, as "
            "sksurv.util.Surv.from_arrays makes it.",
        )
    time = _numbers(y[fields[1]], "The time")
    if (time < 0).any():
        raise DataError("negative_time", "y has a negative time. Correct or remove it.")
    return Survival(y[fields[0]].astype(np.float64), time, spec)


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
