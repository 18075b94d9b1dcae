"""Warnings about a column that is used, but may not be what it seems."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from brp_gable.errors import DataError
from brp_gable.features.missing_codes import (
    codes_at_ends,
    far_piles,
    limit_below_a_far_group,
    zeros_stand_apart,
)
from brp_gable.tables.cells import Cells
from brp_gable.tables.numbers import Numbers, extremes, folded
from brp_gable.tables.table import Column, tidy_name
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.display import percent
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.tables import ColumnSummary, Role

_JOINTS = re.compile(r"(?<=[^\W\d_])(?:[ ._-]+(?=[^\W\d_])|[.,;]$)")
_UNKNOWN = re.compile(
    r"unknown|missing|refused|not (known|done|applicable|recorded|measured|available)|don.t know"
    r"|no (answer|data)|unbekannt|keine angabe|fehlend",
    re.IGNORECASE,
)
_MANY_MISSING = 0.1


def check_numbers(cells: Cells, column: Column, name: str, numbers: Numbers) -> list[Notice]:
    warnings = []
    if numbers.bounds.any():
        predicate = (
            f"has a bound, written with <, > or +, in {cells.place(numbers.bounds)}. "
            "The nearest value that meets the bound served as the value."
        )
        warnings.append(Notice.about(name, "bound_used", predicate))
    labelled = [
        code
        for code, label in column.value_labels.items()
        if not isinstance(code, str) and _UNKNOWN.search(label) and (numbers.values == code).any()
    ]
    far = far_piles(numbers.values[~numbers.bounds] if numbers.bounds.any() else numbers.values)
    if codes := sorted({*labelled, *codes_at_ends(numbers.values), *far}):
        predicate = (
            f"has {' and '.join(map(value_text, codes))} in "
            f"{cells.place(np.isin(numbers.values, codes))}, which looks like a code for missing. "
            "If it is, list it in `na_values`; it now counts as a measurement."
        )
        warnings.append(Notice.about(name, "missing_code", predicate))
    elif (limit := limit_below_a_far_group(numbers.values)) is not None:
        where = cells.place(numbers.values > limit)
        predicate = (
            f"has a group of values far above all its others, in {where}. "
            "They may be codes, as where ages over 89 are shifted to hide them. If so, replace "
            "them or empty their cells; they now count as measurements."
        )
        warnings.append(Notice.about(name, "missing_code", predicate))
    if zeros_stand_apart(numbers.values):
        predicate = (
            f"is 0 in {cells.place(numbers.values == 0)}, far below all its other values. If 0 "
            "means missing, list it in `na_values` for this column."
        )
        warnings.append(Notice.about(name, "missing_code", predicate))
    if _none_may_be_zero(numbers):
        predicate = 'has "None" among counts, which was read as missing. If it means 0, write 0.'
        warnings.append(Notice.about(name, "none_as_missing", predicate))
    if numbers.mark == "comma" and cells.options.decimal is None and len(cells.marks) > 1:
        predicate = "was read with a decimal comma, though other columns have a point. Check it."
        warnings.append(Notice.about(name, "mixed_decimal_marks", predicate))
    return warnings


def _none_may_be_zero(numbers: Numbers) -> bool:
    if numbers.spellings is None or np.fmin.reduce(numbers.values) != 1:
        return False
    return "none" in folded(numbers.spellings[0])


def similar_levels(name: str, levels: Sequence[Level]) -> list[Notice]:
    """Texts such as "small cell", "small-cell" and "smallcell.", but not "ER+" and "ER-"."""
    texts = [
        unicodedata.normalize("NFKC", tidy_name(level))
        for level in levels
        if isinstance(level, str)
    ]
    bare = {_JOINTS.sub("", text).casefold() for text in texts}
    if len(bare) == len({level.casefold() for level in levels if isinstance(level, str)}):
        return []
    predicate = (
        "has levels that differ only in spaces or punctuation, and they were kept apart. "
        "If they mean the same, spell them alike."
    )
    return [Notice.about(name, "similar_levels", predicate)]


def many_missing(
    name: str, missing: int, rows: int, *, learnt_from: bool = False, needed: bool = False
) -> list[Notice]:
    """A column is `needed` if a fitted model uses it, so that it cannot be left out."""
    if missing <= _MANY_MISSING * rows:
        return []
    why = "Filling or dropping so many can bias the result"
    if learnt_from:
        why = "What a fit learns from a missing value holds only where values go missing alike"
    remedy = "find out why they are missing" + ("" if needed else ", or `exclude` the column")
    extent = f"{missing:,} of {rows:,} rows ({percent(missing / rows)})"
    return [Notice.about(name, "many_missing", f"is missing in {extent}. {why}: {remedy}.")]


def refuse_empty(name: str, numbers: Numbers) -> None:
    if numbers.missing.all():
        raise DataError("no_outcome", f"'{name}' is empty, so no row has an outcome.")


def read_amounts(
    cells: Cells, column: Column, numbers: Numbers, name: str, role: Role
) -> tuple[ColumnSummary, list[Notice]]:
    """Of a continuous target, or a time."""
    refuse_empty(name, numbers)
    cells.refuse_unreadable(column, numbers)
    low, high = extremes(numbers.values)
    missing = int(numbers.missing.sum())
    summary = ColumnSummary(
        name=name, role=role, type="numeric", missing=missing, min=low, max=high, unit=numbers.unit
    )
    return summary, check_numbers(cells, column, name, numbers)
