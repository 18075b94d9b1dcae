"""What the library's functions take: a model, `X` and `y`. Nothing is guessed or left out."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.dataset import Dataset, Predictor
from brp_gable.errors import DataError
from brp_gable.features.numbers import is_bound
from brp_gable.features.values import (
    MISSING_TEXTS,
    NumberReader,
    Unreadable,
    fold_text,
    plain_value,
)
from brp_gable.frames import Cells, cells_of, is_frame
from brp_gable.model import Model
from brp_gable.outcomes import OUTCOME_TYPES, Outcome
from brp_gable.text.values import level_text
from brp_gable_schemas.base import Level
from brp_gable_schemas.history import Definition

_CODE = re.compile(r"[A-Z][0-9]{1,3}(\.?[0-9A-Z]{1,4})?")


def column_names(X: Any) -> list[str]:
    """A frame's own names if they are texts, else x0, x1, .. as in scikit-learn."""
    if is_frame(X) and all(isinstance(name, str) for name in X.columns):
        repeated = [name for name, count in Counter(X.columns).items() if count > 1]
        if repeated:
            raise DataError("duplicate_column", f"Two columns are named '{repeated[0]}'.")
        return [str(name) for name in X.columns]
    return [f"x{position}" for position in range(X.shape[1])]


def column_at(X: Any, position: int) -> Any:
    return X.iloc[:, position] if hasattr(X, "iloc") else X[:, position]


def dataset_from(
    X: Any,
    outcome: Outcome,
    categorical: Iterable[Any] | None = None,
    ordered: Mapping[str, Sequence[Any]] | None = None,
    definitions: Mapping[str, Definition] | None = None,
) -> Dataset:
    """`X` is a frame or a 2-D array; `categorical` has names, positions or a flag for each."""
    names = column_names(X)
    if X.shape[0] != len(outcome.y):
        raise DataError(
            "invalid_table",
            f"X and y have inconsistent numbers of samples: {X.shape[0]} and {len(outcome.y)}.",
        )
    coded = _coded_names(names, categorical)
    orders = dict(ordered or {})
    if unknown := orders.keys() - names:
        raise DataError("unknown_column", f"`ordered` lists '{unknown.pop()}', which X lacks.")
    defined = definitions or {}
    if defined and defined.keys().isdisjoint(names):
        raise DataError("unknown_column", "X has none of the columns that `definitions` names.")
    coded |= {name for name, definition in defined.items() if definition.texts}
    predictors = []
    for position, name in enumerate(names):
        column = column_at(X, position)
        predictor = _predictor(name, column, name in coded or name in orders)
        if name in defined:
            predictor = predictor.defined_as(defined[name])
        declared = column.dtype.categories if getattr(column.dtype, "ordered", False) else None
        order = orders.get(name, declared)
        predictors.append(predictor if order is None else _in_order(predictor, list(order)))
    return Dataset(tuple(predictors), outcome)


def _in_order(predictor: Predictor, order: list[Any]) -> Predictor:
    places = {plain_value(level): place for place, level in enumerate(order)}
    levels = predictor.levels or ()
    if len(places) < len(order) or not places.keys() >= set(levels):
        message = f"`ordered` must list each level of '{predictor.name}', and each only once."
        raise DataError("invalid_option", message)
    ranked = sorted(levels, key=places.__getitem__)
    positions = np.array([*map(ranked.index, levels), np.nan])
    values = positions[np.nan_to_num(predictor.values, nan=-1).astype(np.intp)]
    return replace(predictor, values=values, levels=tuple(ranked), ordered=True)


def _coded_names(names: list[str], categorical: Iterable[Any] | None) -> set[str]:
    if categorical is None:
        return set()
    marks = [categorical] if isinstance(categorical, str) else list(categorical)
    if len(marks) == len(names) and all(isinstance(mark, bool | np.bool_) for mark in marks):
        return {name for name, mark in zip(names, marks, strict=True) if mark}
    known: dict[Any, str] = {**dict(enumerate(names)), **{name: name for name in names}}
    if unknown := [mark for mark in marks if mark not in known]:
        raise DataError("unknown_column", f"`categorical` lists '{unknown[0]}', which X lacks.")
    return {known[mark] for mark in marks}


def _predictor(name: str, column: Any, coded: bool) -> Predictor:
    cells = cells_of(column)
    if cells.dtype == object:
        declared = str(column.dtype).lower().startswith(("categor", "enum"))
        return _from_objects(name, cells, coded or declared)
    if np.isinf(cells).any():
        raise _not_a_number(name, int(np.isinf(cells).argmax()))
    if not (coded or getattr(column.dtype, "name", None) == "category"):
        return Predictor(name, cells)
    absent = np.isnan(cells)
    levels = np.unique(cells[~absent])
    positions = np.where(absent, np.nan, np.searchsorted(levels, cells))
    return Predictor(name, positions, tuple(levels.tolist()))


def _from_objects(name: str, cells: Cells, coded: bool) -> Predictor:
    values = [plain_value(cell) for cell in cells.tolist()]
    for value in values:
        if not (value is None or isinstance(value, str | float)):
            raise TypeError(
                f"'{name}' holds a {type(value).__name__}, but every value of the X argument must "
                "be a string or a number. Convert the column, or leave it out."
            )
    counts = Counter(values)
    seen = [
        value
        for value in counts
        if value is not None and not (isinstance(value, str) and fold_text(value) in MISSING_TEXTS)
    ]
    numbers = _numbers_among(name, seen)
    # As in 428, V57, E849: the texts are codes, not slips among numbers.
    coded |= sum(bool(_CODE.fullmatch(str(value))) for value in seen if value not in numbers) > 1
    if not coded and 2 * sum(counts[value] for value in numbers) >= sum(counts[v] for v in seen):
        if stray := [value for value in seen if value not in numbers]:
            raise _not_a_number(name, values.index(stray[0]))
        return Predictor(name, _mapped(values, numbers))
    if any(isinstance(value, float) and value not in numbers for value in seen):
        raise _not_a_number(name, next(k for k, v in enumerate(values) if v in (np.inf, -np.inf)))
    levels = sorted(seen, key=lambda level: (isinstance(level, str), level))
    return Predictor(name, _mapped(values, {v: k for k, v in enumerate(levels)}), tuple(levels))


def _numbers_among(name: str, values: Collection[Level]) -> dict[Level, float]:
    reader = NumberReader(name, ())
    numbers = {}
    for value in values:
        try:
            # A text such as "<=20" is more often a band than a detection limit.
            if not is_bound(value) and not np.isnan(number := reader.read(value)):
                numbers[value] = number
        except Unreadable:
            continue
    return numbers


def _mapped(values: list[Any], numbers: dict[Level, float]) -> Floats:
    return np.array([numbers.get(value, np.nan) for value in values], dtype=np.float64)


def _not_a_number(name: str, row: int) -> DataError:
    return DataError(
        "not_a_number",
        f"'{name}' is numeric, but the row at index {row} holds a text or an infinity. "
        "Correct it, make it NaN, or list the column in `categorical`.",
    )


def model_of(source: Any) -> Model:
    model = getattr(source, "model_", source)
    if not isinstance(model, Model):
        raise DataError("invalid_model", "Give a Model or a fitted estimator.")
    return model


def allows_missing(source: Any) -> bool:
    """Whether it is an estimator that takes missing values when it predicts."""
    return getattr(source, "missing", None) in ("indicator", "impute")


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
    if getattr(spec, "entry", None):  # These rows have it only if they are given it.
        spec = spec.model_copy(update={"entry": None})
    outcome = OUTCOME_TYPES[spec.type].from_y(y, spec)
    if len(outcome.y) != rows:
        raise DataError("invalid_outcome", f"X has {rows} rows, and y has {len(outcome.y)}.")
    return outcome


def with_design(
    outcome: Outcome,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    site: Any = None,
    entry: Any = None,
    temporal: Any = None,
) -> Outcome:
    """The outcome with its rows' sampling design. A weight may be 0: see `Dataset.weighed`."""
    rows, design = len(outcome.y), {}
    if entry is not None:
        outcome = outcome.entering_at(_times(_one_a_row("entry", entry, rows)))
    if sample_weight is not None:
        design["weights"] = _weights(_one_a_row("sample_weight", sample_weight, rows))
    if groups is not None:
        design["groups"] = np.unique(_labels("groups", groups, rows), return_inverse=True)[1]
    if site is not None:
        design["sites"] = _labels("site", site, rows)
    if temporal is not None:
        design["dates"] = _dates(temporal, rows)
    return replace(outcome, **cast(Any, design))


def _one_a_row(name: str, given: Any, rows: int) -> Cells:
    if np.asarray(given).shape != (rows,):
        raise DataError("invalid_option", f"`{name}` must have one value for each of {rows} rows.")
    return cells_of(given if hasattr(given, "dtype") else np.asarray(given, dtype=object))


def _times(cells: Cells) -> Floats:
    try:
        return cells.astype(np.float64)
    except (TypeError, ValueError):
        raise DataError("not_a_number", "`entry` must hold only numbers.") from None


def _weights(cells: Cells) -> Any:
    try:
        weights = cells.astype(np.float64)
    except (TypeError, ValueError):
        raise DataError("invalid_weight", "`sample_weight` must hold only numbers.") from None
    if (wrong := ~np.isfinite(weights) | (weights < 0)).any():
        message = f"`sample_weight` is negative, missing or infinite at index {wrong.argmax()}."
        raise DataError("invalid_weight", message)
    if not weights.any():
        raise DataError("invalid_weight", "Every weight in `sample_weight` is zero.")
    return weights


def _dates(given: Any, rows: int) -> Floats:
    """In days since 1970. Numbers are read as texts, so that none passes for a count of days."""
    if (cells := np.asarray(given)).shape != (rows,):
        raise DataError(
            "invalid_option", f"`temporal` must have one value for each of {rows} rows."
        )
    import polars as pl  # Slow to load, and few callers have dates.

    texts = pl.Series(cells.astype(np.str_)).str.replace("T", " ") + " 00:00"
    moments = texts.str.head(16).str.to_datetime("%Y-%m-%d %H:%M", strict=False)
    if moments.has_nulls():
        message = (
            f"`temporal` has no date, such as 2021-03-31, at index {moments.is_null().arg_max()}."
        )
        raise DataError("not_a_date", message)
    return np.asarray(moments.dt.epoch("s").to_numpy() / 86_400)


def _labels(name: str, given: Any, rows: int) -> Any:
    cells = _one_a_row(name, given, rows)
    array = np.asarray(given)
    if array.dtype.kind in "iu":  # As floats, long identifiers would merge.
        return array.astype(np.str_)
    labels = [plain_value(cell) for cell in cells.tolist()]
    if lacking := [row for row, label in enumerate(labels) if label is None or label == ""]:
        raise DataError("missing_values", f"`{name}` is missing at index {lacking[0]}.")
    return np.array([level_text(label) for label in labels])
