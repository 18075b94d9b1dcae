"""A model's features as numbers, for one patient or for whole columns."""

import math
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.dataset import Predictor
from brp_gable.errors import DataError, Fault, ModelWarning, PatientError
from brp_gable.features.numbers import is_bound
from brp_gable.features.values import NumberReader, Unreadable, reader_for
from brp_gable.frames import Cells
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.display import percent
from brp_gable_schemas.document import Feature, NumericFeature
from brp_gable_schemas.history import COUNTING
from brp_gable_schemas.rules import Condition, value_text
from brp_gable_schemas.tables import Mismatch

FillMissing = bool | Collection[str]
NO_LEVEL = -1.0  # A level that training never saw: present, but in no set of levels.


class Encoded(NamedTuple):
    """One feature's column: its numbers or its levels' positions, NaN if missing or unreadable."""

    values: Floats
    unreadable: Flags
    bounds: Flags

    @classmethod
    def of(cls, values: Floats) -> "Encoded":
        nothing = np.zeros(len(values), dtype=bool)
        return cls(values, nothing, nothing)

    def take(self, rows: Ints) -> "Encoded":
        return Encoded(self.values[rows], self.unreadable[rows], self.bounds[rows])


@dataclass(frozen=True, eq=False)
class Finding:
    """An error or a warning, and the rows that it holds for."""

    notice: Notice
    rows: Flags


@dataclass(eq=False)
class Inputs:
    """Columns ready for scoring. A value that is missing or wrong is NaN."""

    rows: int
    values: dict[str, Floats] = field(default_factory=dict)
    filled: dict[str, Flags] = field(default_factory=dict)
    absent: list[str] = field(default_factory=list)  # Features that had no column at all.
    errors: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    mismatches: list[Mismatch] = field(default_factory=list)  # Of a file, with their remedies.

    @property
    def usable(self) -> Flags:
        return np.logical_not(sum((fault.rows for fault in self.errors), np.zeros(self.rows)))

    def assumed(self, name: str) -> Flags:
        """The rows in which the feature's value stands in for a missing one or a bound."""
        rows = self.filled.get(name, np.zeros(self.rows, dtype=bool))
        for warning in self.warnings:
            if (warning.notice.code, warning.notice.feature) == ("bound_used", name):
                rows = rows | warning.rows
        return rows

    def first_errors(self, most: int = 100) -> list[Fault]:
        found = [
            Fault(int(row), str(fault.notice.feature), fault.notice.code, fault.notice.message)
            for fault in self.errors
            for row in np.flatnonzero(fault.rows)[:most]
        ]
        return sorted(found, key=lambda fault: fault.row)[:most]


class Input:
    """One feature: how its values are read, filled and checked."""

    def __init__(self, feature: Feature) -> None:
        self.feature = feature
        self.name = feature.name
        self.reader = reader_for(feature)
        self.numeric = isinstance(feature, NumericFeature)
        self.lowest, self.highest = -sys.float_info.max, sys.float_info.max
        if isinstance(feature, NumericFeature) and feature.limits:
            self.lowest, self.highest = feature.limits
        self.range_name = f"the {'stated' if getattr(feature, 'range', None) else 'training'} range"
        # What a missing value becomes where that is allowed. NaN keeps it missing.
        self.fill = None if feature.fill is None else self.encode(feature.fill)
        self.models_missing = feature.missing_share is not None
        if self.models_missing:
            self.fill = math.nan
        # An empty window needs no permission if the fit saw such windows.
        is_count = feature.definition is not None and feature.definition.summary in COUNTING
        self.may_be_empty = bool(feature.empty_share) and not is_count and self.fill is not None
        about = partial(Notice.about, self.name)
        remedy = (
            "the model has no value to assume" if self.fill is None else "or set `fill_missing`"
        )
        wanted = "its value or a history that has one" if feature.definition else "its value"
        self.missing = about("missing_feature", f"is missing: give {wanted}, {remedy}.")
        lacking = f"the {percent(feature.missing_share or 0)} of training patients who lacked it"
        self.missing_used = about("gap_used", f"is missing, and counts as it did for {lacking}.")
        self.bound = about(
            "bound_used", "was given as a bound, and the nearest value that meets it was used."
        )
        limits = f"{value_text(self.lowest)} to {value_text(self.highest)} {feature.unit or ''}"
        self.out_of_range = about(
            "out_of_range",
            f"is outside {self.range_name}, {limits.strip()}. Check the value and its unit.",
        )

    def encode(self, value: Level) -> float:
        """A value of the document (a cutoff, a level, the fill) as the number that is compared."""
        if isinstance(self.feature, NumericFeature):
            return float(value)
        return float(self.feature.levels.index(value))

    def operand(self, condition: Condition) -> Any:
        """What the condition's operator compares with."""
        encoded = [self.encode(value) for value in condition.values]
        return frozenset(encoded) if condition.op == "in" else next(iter(encoded), None)

    def may_fill(self, fill_missing: FillMissing) -> bool:
        if isinstance(fill_missing, bool):
            return fill_missing and self.fill is not None
        names = [fill_missing] if isinstance(fill_missing, str) else fill_missing
        return self.name in names and self.fill is not None

    def read_column(self, cells: Cells) -> Encoded:
        if cells.dtype == object:
            distinct, positions = _distinct_objects(cells.tolist())
            return self._read_each(distinct).take(positions)
        if isinstance(self.reader, NumberReader) and not np.isinf(cells).any():
            codes = [code for code in self.reader.missing if not isinstance(code, str)]
            return Encoded.of(np.where(np.isin(cells, codes), np.nan, cells) if codes else cells)
        numbers, positions = np.unique(cells, return_inverse=True)
        return self._read_each(numbers.tolist()).take(positions)

    def read_levels(self, levels: Collection[Level], positions: Floats) -> Encoded:
        """A column that is given as positions among its own levels, with NaN for missing."""
        return self._read_each([*levels, None]).take(np.fmin(positions, len(levels)).astype(int))

    def read_predictor(self, predictor: Predictor) -> Encoded:
        """Its numbers have been read: a 99 among them may have been ">99", and is no code."""
        if predictor.levels is not None:
            return self.read_levels(predictor.levels, predictor.values)
        return Encoded.of(predictor.values) if self.numeric else self.read_column(predictor.values)

    def predictor(self, values: Floats) -> Predictor:
        feature, levels = self.feature, None
        if not isinstance(feature, NumericFeature):
            values, levels = np.where(values == NO_LEVEL, np.nan, values), tuple(feature.levels)
        return Predictor(self.name, values, levels, feature.unit, feature.label)

    def _read_each(self, cells: list[Any]) -> Encoded:
        values, unreadable = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
        for position, cell in enumerate(cells):
            try:
                values[position] = self.reader.read(cell)
            except Unreadable:
                unreadable[position] = True
        bounds = np.array([self.numeric and is_bound(cell) for cell in cells], dtype=bool)
        return Encoded(values, unreadable, bounds & ~np.isnan(values))


def _distinct_objects(cells: list[Any]) -> tuple[list[Any], Ints]:
    """With each cell's position among them. A cell that is no text may not hash."""
    keys = [cell if type(cell) is str else id(cell) for cell in cells]
    distinct = dict(zip(keys, cells, strict=True))
    places = {key: place for place, key in enumerate(distinct)}
    return [*distinct.values()], np.fromiter(map(places.__getitem__, keys), np.intp, len(keys))


def complete_inputs(
    wanted: Iterable[Input],
    columns: Mapping[str, Encoded],
    rows: int,
    fill_missing: FillMissing,
    unseen: Literal["refuse", "missing", "other"],
) -> Inputs:
    """Deal with missing and unreadable values, and record what is wrong in place of raising it."""
    inputs = Inputs(rows)
    for feature in wanted:
        name, may_fill = feature.name, feature.may_fill(fill_missing)
        if name not in columns:
            if not may_fill:
                raise DataError(feature.missing.code, feature.missing.message)
            inputs.absent.append(name)
        may_fill |= feature.may_be_empty
        values, unreadable, bounds = columns.get(name) or Encoded.of(np.full(rows, np.nan))
        missing, warned = np.isnan(values) & ~unreadable, []
        if unreadable.any() and (unseen == "refuse" or feature.numeric):
            code, message = feature.reader.refusal
            notice = Notice(code=code, message=message, feature=name)
            inputs.errors.append(Finding(notice, unreadable))
        elif unreadable.any():
            if unseen == "missing":
                missing, meaning = missing | unreadable, "taken as missing"
            else:
                values = np.where(unreadable, NO_LEVEL, values)
                meaning = "which is in no set of levels"
            notice = Notice.about(name, "unknown_level", f"has a level never seen, {meaning}.")
            warned.append(Finding(notice, unreadable))
        if may_fill and feature.models_missing:
            warned.append(Finding(feature.missing_used, missing))
        elif missing.any() and may_fill and feature.fill is not None:
            values = np.where(missing, feature.fill, values)
            inputs.filled[name] = missing
        elif missing.any():
            inputs.errors.append(Finding(feature.missing, missing))
        if feature.numeric:
            outside = (values < feature.lowest) | (values > feature.highest)
            warned += [Finding(feature.bound, bounds), Finding(feature.out_of_range, outside)]
        inputs.warnings += [warning for warning in warned if warning.rows.any()]
        inputs.values[name] = values
    return inputs


def accepted(inputs: Inputs) -> Inputs:
    """Raise the inputs' faults and issue their warnings."""
    if inputs.errors:
        raise PatientError.of(inputs.first_errors())
    for name in inputs.absent:
        message = f"No column is named '{name}', so it counts as missing in every row."
        warnings.warn(message, ModelWarning, stacklevel=3)
    # Like a fill, a missing value has been allowed by the caller.
    for warning in (warning for warning in inputs.warnings if warning.notice.code != "gap_used"):
        message = f"In {warning.rows.sum():,} of {inputs.rows:,} rows, {warning.notice.message}"
        warnings.warn(message, ModelWarning, stacklevel=3)
    return inputs
