"""The one unit that follows all the numbers of a column, as in "84 years"."""

import polars as pl

from brp_gable.errors import DataError
from brp_gable.scoring.values import unit_spellings

MANY_NUMBERS = 12
_QUANTITY = (
    r"^(?:[<>]=?|[\u2264\u2265])? ?[+-]?[0-9.,]*[0-9] ?\+?"
    # A lone letter against the digits is more often a stage, as in 3a, than a unit.
    r"(?: ([\pL%°€$£][\pL%°/²³^0-9.]{0,15}(?: ?m[2²])?)"
    r"|([%°€$£gmlhsy]|[\pL°][\pL/][\pL/²³^0-9.]*))$"
)


def shared_unit(texts: pl.Series) -> str | None:
    """Of the different texts, all must have it; or many, and then the rest are stray words."""
    parts = texts.str.replace_all(r"\s+", " ").str.strip_chars().str.extract_groups(_QUANTITY)
    units = parts.struct.unnest().select(pl.coalesce(pl.all())).to_series().drop_nulls()
    if units.is_empty() or len(units) < min(len(texts), MANY_NUMBERS):
        return None
    unit: str = units.mode().sort()[-1]
    return unit if all(same_unit(unit, other) for other in units.unique()) else None


def same_unit(one: str, other: str) -> bool:
    return unit_spellings(one) == unit_spellings(other)


def unit_of(name: str, written: str | None, given: str | None) -> str | None:
    """A model knows one unit, and later accepts no other after a number."""
    if written and given and not same_unit(written, given):
        message = f"The cells of '{name}' are in {written}, but its unit is said to be {given}."
        raise DataError(
            "invalid_options", f"{message} Correct `units` or `time_unit`, or the cells."
        )
    return given or written
