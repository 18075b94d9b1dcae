"""Dates and times in their usual spellings. Day and month are never guessed."""

import datetime
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.errors import DataError
from brp_gable.tables.cells import Cells
from brp_gable.tables.checks.identifiers import are_packed_dates
from brp_gable.tables.numbers import Numbers, folded
from brp_gable.tables.table import Column

DAY = 86_400  # In seconds.
NO_TIME = np.iinfo(np.int64).min
_DAY_MICROS = DAY * 10**6
_MONTHS = (
    "jan|ene|gen|jän", "feb|f[eé]v", "mar|mär|mrz|mrt", "a[pbv]r", "ma[iyg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ago|ao[uû]", "sep|set", "o[ckut]t", "nov", "d[eé][cz]|dic",
)  # fmt: skip
_FIELD = r"[0-9]{1,4}|\pL{3,}"
_JOINT = r"(?:st|nd|rd|th)?[-/., ]+"
_PARTS = (
    rf"^(?P<a>{_FIELD}){_JOINT}(?P<b>{_FIELD}){_JOINT}(?P<c>[0-9]{{1,4}})"
    r"(?:(?:[t :]|, )(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])(?::(?P<second>[0-9.]+))?"
    r" ?(?P<half>[ap]m)? ?"
    r"(?P<zoned>z|utc|(?P<zone>[+-][0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?)?$"
)


class Dates(NamedTuple):
    """`days` is NaN where a cell is missing. Only dates on the same `scale` can be subtracted."""

    days: Floats
    scale: Literal["calendar", "days", "seconds", "milliseconds"]
    zoned: Flags | np.bool_ = np.False_  # The cells that state their zone.
    local: Flags | np.bool_ = np.False_  # Those with a time of day and no zone.
    untimed: Flags | np.bool_ = np.False_  # Those written without a time of day.


def read_dates(cells: Cells, column: Column, order: str | None, zone: str | None = None) -> Dates:
    """`zone` is that of times without one."""
    numbers = cells.numbers(column)
    plain = not (numbers.unreadable.any() or numbers.missing.all())
    if plain and not are_packed_dates(numbers.values[~numbers.missing]):
        return _serial(column, numbers)
    moments = _written(cells, column, order)
    local, offset = pl.col("local"), pl.col("offset")
    ahead = pl.coalesce(offset, _offset_in(local, zone) if zone else 0)
    days, *kinds = moments.select(
        (local.to_physical() - ahead) / _DAY_MICROS,
        zoned=offset.is_not_null(),
        unzoned=(offset.is_null() & ~pl.col("is_date")).fill_null(False),
        untimed=pl.col("is_date").fill_null(False),
    )
    return Dates(days.to_numpy(), "calendar", *(rows.to_numpy() for rows in kinds))


def local_days(cells: Cells, column: Column, order: str | None) -> Floats:
    """Since 1970, by the clock as it is written: an offset does not move a time to another day."""
    return (_written(cells, column, order)["local"].to_physical() / _DAY_MICROS).to_numpy()


class Times(NamedTuple):
    """In microseconds since 1970, and `NO_TIME` where a cell is missing."""

    micros: Ints
    midnight: Flags  # The time of day is written, and is 00:00.
    is_date: Flags  # No time of day is written.
    are_zoned: bool | None  # Whether they are in UTC. None if there is no time.


def read_times(cells: Cells, column: Column, order: str | None, zone: str | None) -> Times:
    """A date without a time of day is the end of that day. `zone` is that of times without one."""
    local, offset = pl.col("local"), pl.col("offset")
    if isinstance(column.cells.dtype, pl.Datetime):
        stamps = column.cells.dt.cast_time_unit("us")
        frame = stamps.dt.replace_time_zone(None).to_frame("local")
        ahead = local.to_physical() - stamps.to_physical() if column.cells.dtype.time_zone else None
        frame = frame.with_columns(offset=ahead, is_date=False)
    else:
        frame = _written(cells, column, order)
        if cells.table.source.format in ("xlsx", "xls") and not frame["is_date"].all():
            frame = frame.with_columns(is_date=False)  # A workbook does not tell one from midnight.
    micros = local.to_physical() + pl.col("is_date").cast(pl.Int64) * (_DAY_MICROS - 1)
    zoned, times = frame["offset"].count(), frame["local"].count()
    if zone and zoned < times:
        offset = pl.coalesce(offset, _offset_in(micros.cast(pl.Datetime("us")), zone))
    elif 0 < zoned < times:
        rows = (frame["offset"].is_null() & frame["local"].is_not_null()).to_numpy()
        message = f"'{column.name}' states a zone, but not in {cells.place(rows)}. Set `time_zone`."
        raise DataError("mixed_time_zones", message)
    read = frame.select(
        (micros - offset.fill_null(0) if zone or zoned else micros).fill_null(NO_TIME),
        midnight=((local.to_physical() % _DAY_MICROS == 0) & ~pl.col("is_date")).fill_null(False),
        is_date=pl.col("is_date").fill_null(False),
    )
    are_zoned = bool(zone or zoned) if times else None
    midnight, is_date = read["midnight"].to_numpy(), read["is_date"].to_numpy()
    return Times(read["local"].to_numpy(writable=True), midnight, is_date, are_zoned)


def _offset_in(local: pl.Expr, zone: str) -> pl.Expr:
    """Where the clocks change, the offset from before the change, as in Python's `zoneinfo`."""
    offsets = (
        time.to_physical()
        - time.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null").to_physical()
        for time in (local, local - datetime.timedelta(hours=3))
    )
    return pl.coalesce(offsets)


def _written(cells: Cells, column: Column, order: str | None) -> pl.DataFrame:
    """Each cell's local time, its offset if that is stated, and whether it is only a date."""
    texts = cells.texts(column).str.replace("T", " ", literal=True)
    # Most exports write this, which needs none of what follows.
    plain = texts.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)
    is_plain = plain.count() == texts.count() and not cells.na_values(column)
    if is_plain and texts.str.contains("^(19[1-9]|2[0-2][0-9])[0-9]-").all():
        return plain.to_frame("local").with_columns(offset=pl.lit(None, pl.Int64), is_date=False)
    texts, _, positions = cells.spellings(column, cells.numbers(column))
    rows = pl.Series(positions, nan_to_null=True).cast(pl.UInt32)
    parts = _parts(folded(texts))
    readings = [_moments(parts, one) for one in ([order] if order else ["dmy", "mdy"])]
    best = min(readings, key=lambda one: one["local"].gather(rows).null_count())
    if best["local"].has_nulls():
        unread = (best["local"].gather(rows).is_null() & rows.is_not_null()).to_numpy()
        raise DataError(
            "not_a_date",
            f"'{column.name}' has no whole date, or one in another order than the rest, in "
            f"{cells.place(unread)}. Correct it, list it in `na_values` if it means "
            "missing, or check `date_order`.",
        )
    if any(not one["local"].has_nulls() and not one.equals(best) for one in readings):
        raise DataError(
            "ambiguous_date",
            f"The dates in '{column.name}' do not tell whether the day or the month comes first. "
            "Set `date_order` to dmy or mdy.",
        )
    return best.select(pl.all().gather(rows))


def _serial(column: Column, numbers: Numbers) -> Dates:
    """Programs count from different days, which cancel out between two columns of one kind."""
    usual = np.nanmedian(numbers.values)
    if 2_200 < usual < 80_000:
        dates = Dates(numbers.values, "days")
    elif 1e8 < usual < 2e10:
        dates = Dates(numbers.values / DAY, "seconds")
    elif 1e11 < usual < 1e13:
        dates = Dates(numbers.values / (1000 * DAY), "milliseconds")
    else:
        message = f"'{column.name}' holds numbers that are no dates. Name a duration as `time`."
        raise DataError("not_a_date", message)
    if np.nanmin(numbers.values) < usual / 20 or np.nanmax(numbers.values) > 4 * usual:
        message = (
            f"'{column.name}' has numbers far from its other dates. Correct them, or list them in "
            "`na_values` if they mean missing."
        )
        raise DataError("not_a_date", message)
    return dates


def _parts(texts: pl.Series) -> pl.DataFrame:
    texts = texts.str.replace(r"^([0-9]{4})([0-9]{2})([0-9]{2})(\.0)?$", "$1-$2-$3")
    texts = texts.str.replace(r"^([0-9]{1,2})(\pL{3})([0-9])", "$1-$2-$3")  # 01JAN2020
    return texts.str.extract_groups(_PARTS).struct.unnest()


def _moments(parts: pl.DataFrame, order: str) -> pl.DataFrame:
    """`order` holds where neither a year of four digits nor a month's name settles it."""
    a, b, c = map(pl.col, "abc")
    year_first = (a.str.contains("^[0-9]{4}$")) | ((order == "ymd") & (c.str.len_chars() < 4))
    a_is_word, b_is_word = a.str.contains(r"\pL"), b.str.contains(r"\pL")
    month_first = ~year_first & ~b_is_word & (a_is_word | (order == "mdy"))
    written = pl.when(year_first).then(a).otherwise(c)
    short = pl.when(written.str.len_chars().is_in([2, 4])).then(
        written.cast(pl.Int32, strict=False)
    )
    latest = datetime.datetime.now(datetime.UTC).year + 1
    year = pl.when(short < 100).then(latest - (latest - short) % 100).otherwise(short)
    day = pl.when(year_first).then(c).when(month_first).then(b).otherwise(a)
    name = pl.when(month_first).then(a).otherwise(b)
    named = (pl.when(name.str.contains(f"^({m})")).then(k) for k, m in enumerate(_MONTHS, 1))
    month = pl.coalesce(name.cast(pl.Int32, strict=False), *named)
    date = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False)
    hour, minute, second, zone, zone_minute = (
        pl.col(part).cast(pl.Float64, strict=False).fill_null(0)
        for part in ("hour", "minute", "second", "zone", "zone_minute")
    )
    half = pl.col("half")
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    micros = ((3600 * hour + 60 * minute + second) * 10**6).round().cast(pl.Int64)
    west = pl.col("zone").str.starts_with("-").fill_null(False)
    offset = (3600 * zone + 60 * zone_minute * (1 - 2 * west)) * 10**6
    # 1900-01-01 and 9999-12-31 are what databases write for no date.
    real = date.is_between(datetime.date(1900, 1, 2), datetime.date(2299, 12, 31))
    local = pl.when(real & (micros <= _DAY_MICROS)).then(date.cast(pl.Int64) * _DAY_MICROS + micros)
    return parts.select(
        local=local.cast(pl.Datetime("us")),
        offset=pl.when(pl.col("zoned").is_not_null()).then(offset.cast(pl.Int64)),
        is_date=pl.col("hour").is_null(),
    )
