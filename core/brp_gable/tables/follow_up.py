"""Follow-up time as tables have it: in one column, in one of two, or between two dates."""

from dataclasses import dataclass, field, replace

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.errors import DataError
from brp_gable.features.values import DAYS_IN, days_in, same_unit
from brp_gable.outcomes.entry import entry_faults
from brp_gable.tables.cells import Cells, unit_of
from brp_gable.tables.checks.identifiers import are_calendar_numbers, are_dates
from brp_gable.tables.checks.values import read_amounts
from brp_gable.tables.dates import DAY, read_dates
from brp_gable.tables.naming import split_in_two
from brp_gable.tables.table import Column, tidy_name, words
from brp_gable_schemas.base import Notice
from brp_gable_schemas.table_options import TableOptions
from brp_gable_schemas.tables import ColumnSummary

# A model names its time "end - start" or "one, other", and so finds it in the next table too.
_MINUS = " - "


@dataclass(eq=False)
class FollowUp:
    """`values` is NaN where a row has no time. `columns` are by the table's names."""

    name: str
    values: Floats
    unit: str | None
    columns: dict[str, ColumnSummary]
    notices: list[Notice] = field(default_factory=list)
    start: str | None = None  # The column of the date from which it counts.


def read_follow_up(cells: Cells, options: TableOptions) -> FollowUp:
    time, exists = options.time, cells.table.has
    if time is None:
        return _between(cells, options.start or "", options.end or "", options)
    if isinstance(time, str):
        if dates := split_in_two(time, _MINUS, exists):
            return _between(cells, dates[1], dates[0], options)
        time = split_in_two(time, ",", exists) or [time]
    first, *others = (_duration(cells, name, options) for name in time)
    return _either(cells, first, others[0]) if others else first


def read_entry(cells: Cells, options: TableOptions, time: FollowUp, in_use: Flags) -> FollowUp:
    """On the scale of `time`. Where that lies between dates, the entry may be a date too."""
    name = options.entry or ""
    column = cells.table.require(name, "`entry`")
    if column.name in time.columns or column is cells.table.find(options.event or ""):
        raise DataError("invalid_options", "`entry` must be a column of its own.")
    if time.start and _holds_dates(cells, column):
        entry = _between(cells, time.start, name, options)
    else:
        entry = _duration(cells, name, options)
    if entry.unit and time.unit and not same_unit(entry.unit, time.unit):
        message = (
            f"'{name}' is in {entry.unit}, and the follow-up in {time.unit}. Give both in one."
        )
        raise DataError("invalid_options", message)
    for code, fault, rows, remedy in entry_faults(entry.values, time.values):
        if (wrong := rows & in_use).any():
            raise DataError(
                code, f"`entry`, '{name}', is {fault} in {cells.place(wrong)}. {remedy}"
            )
    summary = entry.columns[column.name].model_copy(update={"role": "entry"})
    return replace(entry, name=tidy_name(name), columns={column.name: summary})


def _holds_dates(cells: Cells, column: Column) -> bool:
    numbers = cells.quantities(column)
    written = cells.texts(column).filter(numbers.unreadable).head(100)
    return bool(
        are_dates(written).sum() > len(written) / 2 or are_calendar_numbers(column, numbers.values)
    )


def _duration(cells: Cells, name: str, options: TableOptions) -> FollowUp:
    column, name = cells.table.require(name, "`time`"), tidy_name(name)
    numbers = cells.quantities(column)
    if _holds_dates(cells, column):
        raise DataError(
            "not_a_number",
            f"'{name}' holds dates, not durations. Name the two dates as `start` and `end`, or "
            "give the time from the start as a number, such as years.",
        )
    summary, notices = read_amounts(cells, column, numbers, name, "time")
    if (negative := numbers.values < 0).any():
        raise DataError(
            "negative_time",
            f"'{name}' has a negative time in {cells.place(negative)}. Correct it, "
            "or list it in `na_values` if it is a code for missing.",
        )
    unit = unit_of(name, numbers.unit, options.time_unit or _given_unit(cells, column, options))
    return FollowUp(name, numbers.values, unit, {column.name: summary}, notices)


def _given_unit(cells: Cells, column: Column, options: TableOptions) -> str | None:
    units = (options.units or {}).items()
    return next((unit for name, unit in units if cells.table.find(name) is column), None)


def _either(cells: Cells, one: FollowUp, other: FollowUp) -> FollowUp:
    both = f"'{one.name}' and '{other.name}'"
    if one.columns.keys() == other.columns.keys():
        raise DataError("invalid_options", "`time` names one column twice.")
    if one.unit and other.unit and not same_unit(one.unit, other.unit):
        raise DataError("invalid_options", f"{both} are in different units. Give `time` in one.")
    if (clash := np.abs(one.values - other.values) > 0).any():
        raise DataError(
            "two_times",
            f"{both} give different times in {cells.place(clash)}. Keep the time of the event "
            "where there is one, and empty the other.",
        )
    return FollowUp(
        f"{one.name}, {other.name}",
        np.fmax(one.values, other.values),
        one.unit or other.unit,
        one.columns | other.columns,
        one.notices + other.notices,
    )


def _between(cells: Cells, start_name: str, end_name: str, options: TableOptions) -> FollowUp:
    unit = options.time_unit or "days"
    if (length := days_in(unit)) is None:
        message = f"With `start` and `end`, `time_unit` is one of {', '.join(DAYS_IN)}."
        raise DataError("invalid_options", message)
    columns = cells.table.require(start_name, "`start`"), cells.table.require(end_name, "`end`")
    if columns[0] is columns[1]:
        raise DataError("invalid_options", "`start` and `end` must be different columns.")
    names = tidy_name(start_name), tidy_name(end_name)
    start, end = dates = [read_dates(cells, column, options.date_order) for column in columns]
    if start.scale != end.scale:
        raise DataError(
            "not_a_date",
            f"'{names[0]}' and '{names[1]}' are dates of different kinds, and one is a number "
            "that counts from an unknown day. Write both as dates.",
        )
    # A time of day counts only if both columns have one.
    timed = all((one.days % 1 > 0).any() for one in dates)
    zoned, local = start.zoned | end.zoned, start.local | end.local
    if timed and zoned.any() and local.any():
        if options.time_zone is None:
            name = names[0] if start.local.any() else names[1]
            raise DataError(
                "mixed_time_zones",
                f"'{name}' has times without a zone, while others in `start` or `end` state one, "
                "so the follow-up could be hours off. Set `time_zone`, or write all times alike.",
            )
        start, end = (read_dates(cells, c, options.date_order, options.time_zone) for c in columns)
    days = end.days - start.days if timed else np.floor(end.days) - np.floor(start.days)
    if (negative := days < 0).any():
        advice = "Correct it."
        if (negative & (days > -1) & (end.untimed | (end.days % 1 == 0))).any():
            advice = (
                "A date with no time of day counts as the midnight at which that day begins. Give "
                "each its time, or write both columns as dates alone."
            )
        message = f"'{names[1]}' is before '{names[0]}' in {cells.place(negative)}. {advice}"
        raise DataError("negative_time", message)
    notices = [
        Notice.about(
            name,
            "midnight_times",
            f"has no time of day in {cells.place(np.asarray(one.untimed))}. Such a date counted as "
            "the midnight at which the day begins, so the follow-up may be up to a day off.",
        )
        for name, one in zip(names, dates, strict=True)
        if timed and one.untimed.any()
    ]
    summaries = {
        column.name: ColumnSummary(
            name=name, role="time", type="date", missing=int(np.isnan(one.days).sum())
        )
        for column, name, one in zip(columns, names, dates, strict=True)
    }
    values = np.round(days * DAY) / DAY / length  # Whole seconds, so that equal times tie.
    return FollowUp(_MINUS.join(reversed(names)), values, unit, summaries, notices, start_name)


def refuse_lost_class(cells: Cells, time: FollowUp, events: Flags, censored: Flags) -> None:
    """Rows without a time are left out, which must not take the survivors or the dead away."""
    for rows, kind in ((censored, "without"), (events, "with")):
        lost = rows & np.isnan(time.values)
        if lost.sum() > rows.sum() / 2:
            advice = "Give every row the time of its event or of its last contact."
            if other := _other_time(cells, time, lost):
                advice += f" If '{other.name}' has it, " + (
                    "list both columns in `time`." if len(time.columns) == 1 else "copy it over."
                )
            raise DataError(
                "missing_time",
                f"'{time.name}' is empty in {lost.sum():,} of the {rows.sum():,} rows {kind} the "
                f"event. Leaving them out would make every risk wrong. {advice}",
            )


def _other_time(cells: Cells, time: FollowUp, lost: Flags) -> Column | None:
    """The column that is filled where the time is not, and empty elsewhere or named like it."""
    merits = {}
    for column in cells.table.columns:
        if column.name not in time.columns:
            filled = cells.filled(column)
            akin = not set(words(column.name)).isdisjoint(words(time.name))
            if filled[lost].mean() > 0.5:
                merits[column] = (filled & ~lost).sum() / max((~lost).sum(), 1) - 0.6 * akin
    best = min(merits, key=merits.__getitem__, default=None)
    return best if best and merits[best] < 0.5 else None
