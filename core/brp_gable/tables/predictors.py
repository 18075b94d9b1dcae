"""What one column is: a number, a category, or something to leave out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from brp_gable.dataset import Predictor, two_values
from brp_gable.errors import DataError, LimitError
from brp_gable.tables.cells import MANY_NUMBERS, WITH_UNIT, Cells, Levels
from brp_gable.tables.checks import codes, identifiers
from brp_gable.tables.checks.values import check_numbers, similar_levels
from brp_gable.tables.events import positions_of
from brp_gable.tables.numbers import Numbers, folded, limits_of_bounds
from brp_gable.tables.table import Column
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.history import Definition
from brp_gable_schemas.tables import ColumnType

_GLANCE_ROWS = 5_000
_GLANCE_TEXTS = 500
_WHY = {
    "identifier": "looks like a record number, a name or another identifier",
    "date": "holds dates or times of day, which later patients will not share",
    "free_text": "looks like free text",
    "two_numbers": "has two numbers in a cell, as a blood pressure does",
    "too_many_levels": "has more different texts than the limit, max_levels",
}
_REMEDY = {
    "date": "To use it, turn it into a number, such as an age or a year.",
    "identifier": "To use it all the same, list it in `features`.",
    "free_text": "To use it all the same, list it in `features`.",
    "two_numbers": "To use it, split it into two columns.",
    "too_many_levels": "To use it, merge its rare levels.",
}


@dataclass(eq=False)
class Reading:
    """A column as understood. Without a `predictor` it is not used, and `why` says so."""

    type: ColumnType
    missing: int
    predictor: Predictor | None = None
    why: Notice | None = None
    notices: list[Notice] = field(default_factory=list)
    values: Predictor | None = None  # Also those of a constant column, which a formula may use.


def describe_column(cells: Cells, column: Column) -> Reading:
    """The type and the missing count alone, for a column that nobody asked for."""
    return (_glance(cells, column) or _classify(cells, column, cells.quantities(column)))[0]


def read_predictor(
    cells: Cells,
    column: Column,
    name: str,
    listed: bool,
    coded: bool,
    order: Sequence[Level] | None = None,
) -> Reading:
    """`listed`: the user asked for it by name. `coded`: the user said that it is categorical."""
    if not listed and (seen := _glance(cells, column)):
        return left_out(name, *seen)
    numbers = cells.quantities(column)
    reading, reason = _classify(cells, column, numbers)
    if order is not None:
        coded, reason = True, None
    if reading.type == "empty":
        reading.why = Notice.about(name, "empty_column", "is empty, and was ignored.")
        return reading
    if reason and not listed:
        return left_out(name, reading, reason)
    if reason and reason != "too_many_levels":
        predicate = f"{_WHY[reason]}. It is used because `features` lists it."
        reading.notices.append(Notice.about(name, "doubtful_feature", predicate))
    predictor = Predictor(
        name, numbers.values, label=column.label, na_values=cells.na_values(column)
    )
    if reading.type == "numeric" and not coded:
        remedy = " If the values are categories, list the column in `categorical`."
        cells.refuse_unreadable(column, numbers, remedy)
        reading.notices += check_numbers(cells, column, name, numbers)
        predictor = replace(predictor, unit=numbers.unit, limits=limits_of_bounds(numbers))
    else:
        predictor = _with_levels(cells, column, numbers, predictor, reading, coded)
        predictor = _in_order(cells, column, predictor, order)
    reading.values = predictor
    if np.nanmin(predictor.values) < np.nanmax(predictor.values):
        return replace(reading, predictor=predictor)
    advice = " If an empty cell means no, write that in." if reading.missing else ""
    why = Notice.about(name, "constant_column", f"has one value only, and was ignored.{advice}")
    return replace(reading, why=why, notices=[])


def read_summary(cells: Cells, column: Column, name: str, definition: Definition) -> Reading:
    """A column with a definition is what that says, whatever it looks like."""
    numbers = cells.numbers(column)
    predictor = Predictor(name, numbers.values)
    reading = Reading("numeric", int(np.count_nonzero(numbers.missing)))
    if definition.texts:
        predictor = _with_levels(cells, column, numbers, predictor, reading, coded=True)
    else:
        cells.refuse_unreadable(column, numbers)
    return unless_constant(replace(reading, values=predictor.defined_as(definition)))


def unless_constant(reading: Reading) -> Reading:
    assert reading.values
    name, values = reading.values.name, reading.values.values
    if np.fmin.reduce(values) < np.fmax.reduce(values):
        return replace(reading, predictor=reading.values)
    why = Notice.about(name, "constant_column", "is empty or has one value only, and was ignored.")
    return replace(reading, why=why)


def left_out(name: str, reading: Reading, reason: identifiers.ReasonCode) -> Reading:
    predicate = f"{_WHY[reason]}, so it was left out. {_REMEDY[reason]}"
    return replace(reading, why=Notice.about(name, reason, predicate))


def _glance(cells: Cells, column: Column) -> tuple[Reading, identifiers.ReasonCode] | None:
    """In a long table, a sample tells a date or an identifier, and spares reading each cell."""
    if len(cells) < 10 * _GLANCE_ROWS or column.cells.dtype.is_numeric():
        return None
    sample = cells.sample(_GLANCE_ROWS)
    if sample.texts(column).n_unique() <= _GLANCE_TEXTS:
        return None
    reading, reason = _classify(sample, column, sample.quantities(column))
    return reason and (replace(reading, missing=cells.count_missing(column)), reason)


def _classify(
    cells: Cells, column: Column, numbers: Numbers
) -> tuple[Reading, identifiers.ReasonCode | None]:
    numeric = _is_numeric(numbers)
    if numeric:
        reading = Reading("numeric", int(np.count_nonzero(numbers.missing)))
        if _all_labelled(column, numbers):
            return replace(reading, type="categorical"), None
        if not codes.are_codes(cells, column, numbers):
            doubt = None if numbers.unit else identifiers.numeric_reason(column, numbers.values)
            return reading, doubt
    spellings, counts, _ = cells.spellings(column, numbers)
    if not len(counts):
        return Reading("empty", len(cells)), None
    texts = folded(spellings)
    reading = Reading("categorical", len(cells) - int(counts.sum()))
    if codes.are_titres(texts) or codes.are_ranges_and_dates(texts):
        return reading, None
    reason = identifiers.text_reason(column, texts, counts, cells.table.limits.max_levels)
    if reason != "date" and not numeric and _are_quantities(column, texts):
        return replace(reading, type="numeric"), None
    if reason:
        reading.type = "date" if reason == "date" else "text"
    return reading, reason


def _is_numeric(numbers: Numbers) -> bool:
    """Mostly numbers, or many different ones. Bounds alone, as in <65 and >=65, are levels."""
    if (numbers.unit or numbers.bounds.any()) and two_values(numbers.values):
        return False  # A model takes two values as levels, and must know them as they are written.
    if not numbers.words.any() and not numbers.bounds.any():
        return not numbers.missing.all()
    exact = ~np.isnan(numbers.values) & ~numbers.bounds
    count = exact.sum() + numbers.faulty.sum() + numbers.ambiguous.sum()
    if count and count + numbers.bounds.sum() >= numbers.words.sum():
        return True
    return len(np.unique(numbers.values[exact])) >= MANY_NUMBERS


def _all_labelled(column: Column, numbers: Numbers) -> bool:
    if not column.value_labels:
        return False
    codes = np.unique(numbers.values[~np.isnan(numbers.values)]).tolist()
    return all(column.value_labels.get(code, "").strip() for code in codes)


def _are_quantities(column: Column, texts: pl.Series) -> bool:
    """Measurements in mixed units, "72 kg" and "160 lb": too many for levels, no identifier."""
    found = texts.unique()
    if len(found) < MANY_NUMBERS or identifiers.names_the_patient(column):
        return False
    units = found.str.replace(r"[0-9][0-9.,]* ?", "")
    return units.n_unique() <= 3 and bool(found.str.contains(WITH_UNIT).all())


def _with_levels(
    cells: Cells,
    column: Column,
    numbers: Numbers,
    predictor: Predictor,
    reading: Reading,
    coded: bool,
) -> Predictor:
    try:
        levels = cells.levels(column, numbers)
    except LimitError as error:
        advice = "Merge its rare levels, turn it into a number, or leave it out."
        raise LimitError(error.code, f"{error.message} {advice}") from None
    mixed = numbers.words.any() and (~np.isnan(numbers.values) & ~numbers.bounds).any()
    texts = folded(pl.Series([str(level) for level in levels.levels], dtype=pl.String))
    if codes.are_ranges_and_dates(texts):
        predicate = (
            "has dates among its ranges: a spreadsheet makes a date of a range such as 5-9. They "
            "count as levels. Format the column as text, and enter those ranges again."
        )
        reading.notices.append(Notice.about(predictor.name, "ranges_as_dates", predicate))
    elif mixed and not coded and not codes.are_codes(cells, column, numbers):
        predicate = (
            "mixes numbers and words, and was read as categorical. If it is numeric, list its "
            "words in `na_values`."
        )
        reading.notices.append(Notice.about(predictor.name, "mixed_column", predicate))
    reading.notices += similar_levels(predictor.name, levels.levels)
    if levels.case_merged:
        predicate = "has levels that differ only in letter case, which were taken as one."
        reading.notices.append(Notice.about(predictor.name, "levels_merged", predicate))
    reading.type, reading.missing = "categorical", int(np.isnan(levels.positions).sum())
    return replace(
        predictor, values=levels.positions, levels=levels.levels, value_labels=levels.value_labels
    )


def _in_order(
    cells: Cells, column: Column, predictor: Predictor, given: Sequence[Level] | None
) -> Predictor:
    """Levels from low to high: as `ordered` lists them, the file ranks them, or titres rise."""
    levels = predictor.levels or ()
    order = given if given is not None else column.order or codes.titre_order(levels)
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
