"""A table of stays as one of predictions: at each stay's start, and at every step until its end."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from brp_gable.arrays import Flags, Ints
from brp_gable.errors import DataError
from brp_gable.outcomes.steps import HOUR, Steps, steps_of
from brp_gable.tables.cells import Cells
from brp_gable.tables.checks.patients import numbered_ids
from brp_gable.tables.dates import NO_TIME, Times, read_times
from brp_gable.tables.limits import check_limit, check_shape
from brp_gable.tables.table import Column, Table, quoted
from brp_gable_schemas.base import Notice
from brp_gable_schemas.history import AS_OF_COLUMN, ID_COLUMNS, HistoryLayout, window_micros
from brp_gable_schemas.table_options import CohortOptions

Chosen = TypeVar("Chosen", bound=CohortOptions)
_DAY = 24 * HOUR


def joining_column(table: Table, given: str | None, option: str, *usual: str | None) -> Column:
    if given:
        return table.require(given, f"`{option}`")
    names = list(dict.fromkeys(filter(None, usual)))
    if column := next(filter(None, map(table.find, names)), None):
        return column
    message = f"With a history, the table needs one of the columns {quoted(names)}."
    raise DataError("unknown_column", f"{message} If it has another name, set `{option}`.")


def known_times(cells: Cells, column: Column, options: CohortOptions, advice: str) -> Times:
    times = read_times(cells, column, options.date_order, options.time_zone)
    if (untimed := times.micros == NO_TIME).any():
        message = f"'{column.name}' is missing in {cells.place(untimed)}. {advice}"
        raise DataError("missing_values", message)
    return times


class Stays(NamedTuple):
    """In microseconds. A stay without a prediction does not end after its `start`."""

    start: Ints
    end: Ints
    are_zoned: bool | None
    warnings: list[Notice]


def read_stays(cells: Cells, options: CohortOptions) -> Stays:
    columns = [cells.table.require(getattr(options, key), f"`{key}`") for key in ("start", "end")]
    if columns[0] is columns[1]:
        raise DataError("invalid_options", "`start` and `end` must be different columns.")
    advice = "A stay needs its start and its end. Leave out those that have not ended."
    start, end = both = [known_times(cells, column, options, advice) for column in columns]
    first, last = (column.name for column in columns)
    if start.are_zoned != end.are_zoned:
        message = f"Of '{first}' and '{last}', only one states a zone. Set `time_zone`."
        raise DataError("mixed_time_zones", message)
    warnings, is_fine = [], (window_micros(options.every or "") or 0) < _DAY
    for column, times in zip(columns, both, strict=True):
        if is_fine and times.is_date.any():
            raise DataError(
                "no_time_of_day",
                f"'{column.name}' has a date without a time of day in "
                f"{cells.place(times.is_date)}. Add the time, or give an `every` of 1d or more.",
            )
        if times.midnight.all():
            predicate = "has only times at midnight. If they are dates, write them without a time."
            warnings.append(Notice.about(column.name, "midnight_times", predicate))
    if (negative := end.micros <= start.micros - np.where(start.is_date, _DAY, 1)).any():
        message = f"'{last}' is before '{first}' in {cells.place(negative)}. Correct it."
        raise DataError("negative_time", message)
    # On the last day of a stay that ends on a date, any hour may already be after its end.
    to_midnight = (end.micros - start.micros) % _DAY * (end.is_date & ~start.is_date)
    return Stays(start.micros + to_midnight, end.micros, start.are_zoned, warnings)


def with_schedule(
    table: Table, options: Chosen, remembered: HistoryLayout | None = None
) -> tuple[Table, Chosen]:
    """The table knows its columns of the id and the time, and so do the options that come back.

    A table that has the time of each prediction keeps its rows.
    """
    known = remembered or HistoryLayout()
    ids = joining_column(table, options.id_column, "id_column", known.id_column, *ID_COLUMNS)
    as_of = options.as_of or known.as_of or AS_OF_COLUMN
    layout = HistoryLayout(
        id_column=ids.name, as_of=as_of, time_zone=options.time_zone or known.time_zone
    )
    options = options.model_copy(update=layout.model_dump())
    table = replace(table, layout=layout)
    return (table if table.has(as_of) else _expanded(table, options, ids, as_of)), options


def _expanded(table: Table, options: CohortOptions, ids: Column, as_of: str) -> Table:
    cells, step = Cells(table, options), window_micros(options.every or "") or 0
    stays = read_stays(cells, options)
    counts = np.maximum(-((stays.start - stays.end) // step), 0)
    total = int(counts.sum())
    what = f"With `every` at {options.every}, the number of predictions, {total:,},"
    check_limit(what, total, "max_rows", table.limits)
    check_shape(total, len(table.columns) + 1, table.limits)
    if not total:
        raise DataError("no_rows", "No stay ends after its start. Check `start` and `end`.")
    stay = np.repeat(np.arange(len(table)), counts)
    micros = stays.start[stay] + step * (np.arange(total) - (np.cumsum(counts) - counts)[stay])
    zone = (options.time_zone or "UTC") if stays.are_zoned else None
    times = Column(as_of, pl.Series(micros).cast(pl.Datetime("us", zone)))
    notices = [*table.notices, *stays.warnings, *_odd_stays(cells, stays, ids)]
    table = table.take(stay)
    return replace(table, columns=[*table.columns, times], notices=notices)


def _odd_stays(cells: Cells, stays: Stays, ids: Column) -> Iterator[Notice]:
    if (empty := stays.end <= stays.start).any():
        message = f"The stay in {cells.place(empty)} ends as it starts, and has no prediction."
        yield Notice(code="rows_dropped", message=message)
    frame = pl.DataFrame({"id": numbered_ids(ids.texts()), "start": stays.start, "end": stays.end})
    earlier_end = pl.col("end").cum_max().shift().over("id", order_by=["start", "end"])
    overlaps = frame.select(pl.col("start") < earlier_end).to_series().fill_null(False).to_numpy()
    if overlaps.any():
        message = (
            f"The stay in {cells.place(overlaps)} starts before an earlier one of that patient "
            "ends, so that time counts twice. Give one row for each stay."
        )
        yield Notice(code="overlapping_stays", message=message)


def read_steps(cells: Cells, options: CohortOptions, ends_in_event: Flags) -> tuple[Steps, Flags]:
    """Of a table from `with_schedule`. The flags mark the predictions that lie in their stay."""
    layout = cells.table.layout or HistoryLayout()
    ids, as_of = (cells.table.require(n or "", "the fit") for n in (layout.id_column, layout.as_of))
    at = known_times(cells, as_of, options, "Each row needs its time.").micros
    start, end, *_ = read_stays(cells, options)
    keys = pl.DataFrame({"id": numbered_ids(cells.texts(ids)), "start": start, "end": end})
    stay = keys.to_struct().rank("dense").to_numpy().astype(np.intp)
    is_inside = (start <= at) & (at < end)
    return steps_of(stay * is_inside, end - at, ends_in_event), is_inside
