"""A model's features as numbers, for one patient or for whole columns."""

import math
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.errors import DataError, Fault, ModelWarning, PatientError
from brp_gable.frames import Cells, columns_of
from brp_gable.scoring.values import NumberReader, Unreadable, is_bound, reader_for
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.display import percent
from brp_gable_schemas.document import Feature, NumericFeature
from brp_gable_schemas.rules import Condition, value_text

FillMissing = bool | Collection[str]
NO_LEVEL = -1.0  # A level that training never saw. It is no gap, and meets no condition on levels.


@dataclass(frozen=True, eq=False)
class Finding:
    """A fault or a warning, and the rows that it holds for."""

    notice: Notice
    rows: Flags


@dataclass(eq=False)
class Inputs:
    """Columns ready for scoring. NaN is a gap or a fault; a row with a fault gets no prediction."""

    rows: int
    values: dict[str, Floats] = field(default_factory=dict)
    filled: dict[str, Flags] = field(default_factory=dict)
    absent: list[str] = field(default_factory=list)  # Features that had no column at all.
    faults: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)

    @property
    def usable(self) -> Flags:
        return np.logical_not(sum((fault.rows for fault in self.faults), np.zeros(self.rows)))

    def assumed(self, name: str) -> Flags:
        """The rows in which the feature's value stands in for a gap or a bound."""
        rows = self.filled.get(name, np.zeros(self.rows, dtype=bool))
        for doubt in self.warnings:
            if (doubt.notice.code, doubt.notice.feature) == ("bound_used", name):
                rows = rows | doubt.rows
        return rows

    def first_faults(self, most: int = 100) -> list[Fault]:
        found = [
            Fault(int(row), str(fault.notice.feature), fault.notice.code, fault.notice.message)
            for fault in self.faults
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
        self.lowest, self.highest = -math.inf, math.inf
        if isinstance(feature, NumericFeature):
            self.lowest, self.highest = feature.min, feature.max
        # What a missing value becomes where that is allowed. NaN keeps it a gap.
        self.fill = None if feature.fill is None else self.encode(feature.fill)
        self.keeps_gaps = feature.missing_share is not None
        if self.keeps_gaps:
            self.fill = math.nan
        about = partial(Notice.about, self.name)
        remedy = "the model has no value to assume" if self.fill is None else "or set fill_missing"
        self.missing = about("missing_feature", f"is missing: give its value, {remedy}.")
        lacking = f"the {percent(feature.missing_share or 0)} of training patients who lacked it"
        self.gap = about("gap_used", f"is missing, and counts as it did for {lacking}.")
        self.bound = about(
            "bound_used", "was given as a bound, and the nearest value that meets it was used."
        )
        limits = f"{value_text(self.lowest)} to {value_text(self.highest)} {feature.unit or ''}"
        self.out_of_range = about(
            "out_of_range",
            f"is outside the training range, {limits.strip()}. Check the value and its unit.",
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

    def read_column(self, cells: Cells) -> tuple[Floats, Finding | None]:
        """The column as numbers, NaN where missing or unreadable, and the unreadable rows."""
        if cells.dtype == object:
            distinct, positions = _distinct_objects(cells.tolist())
        elif isinstance(self.reader, NumberReader) and not np.isinf(cells).any():
            codes = [code for code in self.reader.missing if not isinstance(code, str)]
            return (np.where(np.isin(cells, codes), np.nan, cells) if codes else cells), None
        else:
            numbers, positions = np.unique(cells, return_inverse=True)
            distinct = numbers.tolist()
        read, refusal = [], None
        for cell in distinct:
            try:
                read.append(self.reader.read(cell))
            except Unreadable as error:
                refusal = error
                read.append(math.inf)
        values = np.array(read, dtype=np.float64)[positions]
        if refusal is None:
            return values, None
        notice = Notice(code=refusal.code, message=refusal.message, feature=self.name)
        refused = np.isinf(values)
        return np.where(refused, np.nan, values), Finding(notice, refused)


def _distinct_objects(cells: list[Any]) -> tuple[list[Any], Ints]:
    """With each cell's position among them. A cell that is no text may not hash."""
    keys = [cell if type(cell) is str else id(cell) for cell in cells]
    distinct = dict(zip(keys, cells, strict=True))
    places = {key: place for place, key in enumerate(distinct)}
    return [*distinct.values()], np.fromiter(map(places.__getitem__, keys), np.intp, len(keys))


def read_inputs(
    wanted: Iterable[Input],
    table: Any,
    fill_missing: FillMissing = False,
    unseen: Literal["refuse", "missing", "other"] = "refuse",
    numbers_are_read: bool = False,
) -> Inputs:
    """Read every feature of every row, and record what is wrong in place of raising it.

    With `numbers_are_read`, `na_values` are not applied again: a 99 may have been written ">99".
    """
    features = list(wanted)
    columns, rows = columns_of(table, [feature.name for feature in features])
    inputs = Inputs(rows)
    for feature in features:
        cells = columns.get(feature.name)
        if cells is None and not feature.may_fill(fill_missing):
            raise DataError(feature.missing.code, feature.missing.message)
        if cells is None:
            cells = np.full(rows, np.nan)
            inputs.absent.append(feature.name)
        is_read = numbers_are_read and feature.numeric and cells.dtype != object
        values, fault = (cells, None) if is_read else feature.read_column(cells)
        missing = np.isnan(values)
        if fault and unseen != "refuse" and not feature.numeric:
            meaning = "taken as missing" if unseen == "missing" else "which is in no set of levels"
            notice = Notice.about(
                feature.name, "unknown_level", f"has a level never seen, {meaning}."
            )
            inputs.warnings.append(Finding(notice, fault.rows))
            if unseen == "other":
                values, missing = np.where(fault.rows, NO_LEVEL, values), missing & ~fault.rows
        elif fault:
            inputs.faults.append(fault)
            missing &= ~fault.rows
        if missing.any() and feature.keeps_gaps and feature.may_fill(fill_missing):
            inputs.warnings.append(Finding(feature.gap, missing))
        elif missing.any() and feature.fill is not None and feature.may_fill(fill_missing):
            values = np.where(missing, feature.fill, values)
            inputs.filled[feature.name] = missing
        elif missing.any():
            inputs.faults.append(Finding(feature.missing, missing))
        if feature.numeric:
            inputs.warnings += _warnings(feature, cells, values)
        inputs.values[feature.name] = values
    return inputs


def _warnings(feature: Input, cells: Cells, values: Floats) -> list[Finding]:
    doubts = []
    if cells.dtype == object:
        bounds = np.fromiter(map(is_bound, cells), dtype=bool, count=len(cells))
        doubts.append(Finding(feature.bound, bounds & ~np.isnan(values)))
    outside = (values < feature.lowest) | (values > feature.highest)
    doubts.append(Finding(feature.out_of_range, outside))
    return [doubt for doubt in doubts if doubt.rows.any()]


def accepted(inputs: Inputs) -> Inputs:
    """Raise the inputs' faults and issue their warnings."""
    if inputs.faults:
        raise PatientError.of(inputs.first_faults())
    for name in inputs.absent:
        message = f"No column is named '{name}', so it counts as missing in every row."
        warnings.warn(message, ModelWarning, stacklevel=3)
    # Like a fill, a gap has been allowed by the caller.
    for doubt in (doubt for doubt in inputs.warnings if doubt.notice.code != "gap_used"):
        message = f"In {doubt.rows.sum():,} of {inputs.rows:,} rows, {doubt.notice.message}"
        warnings.warn(message, ModelWarning, stacklevel=3)
    return inputs
