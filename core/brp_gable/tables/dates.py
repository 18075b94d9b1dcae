"""Dates in their usual spellings, as days on one scale. Day and month are never guessed."""

import datetime
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from brp_gable.arrays import Flags, Floats
from brp_gable.errors import DataError
from brp_gable.tables.cells import Cells
from brp_gable.tables.checks.identifiers import are_packed_dates
from brp_gable.tables.numbers import Numbers, folded
from brp_gable.tables.table import Column

DAY = 86_400  # In seconds.
_MONTHS = (
    "jan|ene|gen|jän", "feb|f[eé]v", "mar|mär|mrz|mrt", "a[pbv]r", "ma[iyg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ago|ao[uû]", "sep|set", "o[ckut]t", "nov", "d[eé][cz]|dic",
)  # fmt: skip
_FIELD = r"[0-9]{1,4}|\pL{3,}"
_JOINT = r"(?:st|nd|rd|th)?[-/., ]+"
_PARTS = (
    rf"^(?P<a>{_FIELD}){_JOINT}(?P<b>{_FIELD}){_JOINT}(?P<c>[0-9]{{1,4}})"
    r"(?:(?:[t :]|, )(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])(?::(?P<second>[0-9.]+))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|(?P<zone>[+-][0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?)?$"
)


class Dates(NamedTuple):
    """`days` is NaN where a cell is missing. Only dates on the same `scale` can be subtracted."""

    days: Floats
    scale: Literal["calendar", "days", "seconds", "milliseconds"]


def read_dates(cells: Cells, column: Column, order: str | None) -> Dates:
    numbers = cells.numbers(column)
    plain = not (numbers.unreadable.any() or numbers.missing.all())
    if plain and not are_packed_dates(numbers.values[~numbers.missing]):
        return _serial(column, numbers)
    texts, _, positions = cells.spellings(column, numbers)
    rows = np.fmin(positions, len(texts)).astype(np.intp)
    parts = _parts(folded(texts))

    def reading(order: str) -> Floats:
        return np.append(_days(parts, order), np.nan)[rows]

    def unread(days: Floats) -> Flags:
        return np.isnan(days) & ~np.isnan(positions)

    readings = [reading(one) for one in ([order] if order else ["dmy", "mdy"])]
    days = min(readings, key=lambda days: int(unread(days).sum()))
    if unread(days).any():
        raise DataError(
            "not_a_date",
            f"'{column.name}' has no whole date, or one in another order than the rest, in "
            f"{cells.place(unread(days))}. Correct it, list it in `na_values` if it means "
            "missing, or check `date_order`.",
        )
    if any(not unread(one).any() and not np.array_equal(one, days, True) for one in readings):
        raise DataError(
            "ambiguous_date",
            f"The dates in '{column.name}' do not tell whether the day or the month comes first. "
            "Set `date_order` to dmy or mdy.",
        )
    return Dates(days, "calendar")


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


def _days(parts: pl.DataFrame, order: str) -> Floats:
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
    seconds = 3600 * (hour - zone) + 60 * (minute - zone.sign() * zone_minute) + second
    # 1900-01-01 and 9999-12-31 are what databases write for no date.
    real = date.is_between(datetime.date(1900, 1, 2), datetime.date(2299, 12, 31))
    return (
        parts.select(pl.when(real).then(date.cast(pl.Int32) + seconds / DAY)).to_series().to_numpy()
    )
