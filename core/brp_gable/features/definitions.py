"""What a definition means, for every engine: which codes it takes, its units and its rounding."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from brp_gable.errors import DataError, checked_options
from brp_gable.features.measurements import BY_LOINC, measurement_named
from brp_gable.features.numbers import as_written, beyond
from brp_gable.features.units import Conversion, Equivalents, conversion
from brp_gable.features.values import NumberReader, fold_text
from brp_gable_schemas.base import Level
from brp_gable_schemas.history import (
    COUNTING,
    AnyDefinition,
    CandidateOptions,
    Definition,
    window_text,
)

DIGITS = 12
# Between these, the power of ten that rounds a number is exact, so all engines round alike.
ROUNDED_FROM, ROUNDED_BELOW = 1e-11, 1e12
# A sum this much smaller than its largest term is what floating point leaves of a zero.
CANCELLED = 1e-12
_PHRASES = {
    "change": "change in {}",
    "sum": "total {}",
    "count": "entries of {}",
    "any": "{} recorded",
}


def code_key(code: str) -> str:
    """The form in which codes are compared."""
    return unicodedata.normalize("NFC", code.strip().lower())


class CodeSet:
    def __init__(self, codes: Iterable[str]) -> None:
        keys = [code_key(code) for code in codes]
        self.exact = {key for key in keys if not key.endswith("*")}
        self.prefixes = tuple(key[:-1] for key in keys if key.endswith("*"))

    def __contains__(self, key: str) -> bool:
        return key in self.exact or key.startswith(self.prefixes)


def missing_values(definition: Definition) -> set[Level]:
    """Numbers and folded texts. "None" is an answer, as for a device, unless it is listed."""
    listed = [fold_text(str(value)) for value in definition.na_values or ()]
    missing = NumberReader("", definition.na_values or ()).missing
    return missing if "none" in listed else missing - {"none"}


def rounded(value: float) -> float:
    """To `DIGITS` significant digits, so that the order in which an engine adds does not show."""
    if not ROUNDED_FROM <= (size := abs(value)) < ROUNDED_BELOW:
        return value
    scale = 10.0 ** (DIGITS - 1 - math.floor(math.log10(size)))
    return math.copysign(math.floor(size * scale + 0.5) / scale, value)


def equivalents_of(definition: Definition) -> Equivalents:
    """What converts the substance's units, if its LOINC code or its name is a known one."""
    coded = (BY_LOINC.get(coding.code) for coding in definition.codings or ())
    named = map(measurement_named, [*definition.codes[:1], definition.label or ""])
    return next((known.equivalents for known in (*coded, *named) if known), ())


@lru_cache(1024)
def unit_conversion(given: str, wanted: str, equivalents: Equivalents) -> Conversion | None:
    """None if it would take a guess. Spellings that differ only in letter case are one unit."""
    if code_key(given) == code_key(wanted):
        return Conversion()
    return conversion(given, wanted, equivalents)


def converted(value: float, change: Conversion) -> float:
    """In floating point, as a database must. A bound such as "<0.3" stays below its new limit."""
    if change.factor == 1 and not change.offset:
        return value
    limit = as_written(value)
    moved = rounded(limit * float(change.factor) + float(change.offset))
    return beyond(moved, float((value > limit) - (value < limit)))


def unconvertible(definition: Definition, given: str, wanted: str) -> tuple[str, str]:
    """The code and the message of the refusal."""
    message = (
        f"'{', '.join(definition.codes)}' has values in {given[:64]}, which cannot be converted to "
        f"{wanted[:64]}. Convert them, or give them a code of their own."
    )
    return "unconvertible_unit", message


def value_unit(definition: Definition) -> str | None:
    return None if definition.summary in COUNTING else definition.unit


def in_words(definition: Definition) -> str:
    """Such as "highest heart rate in 24 hours"."""
    thing = definition.label or ", ".join(definition.codes)
    summary = _PHRASES.get(definition.summary, f"{definition.summary} {{}}").format(thing)
    window = definition.window
    return f"{summary} so far" if window == "all" else f"{summary} in {window_text(window)}"


def is_generated(name: str, definition: Definition) -> bool:
    """Whether a fit named it. A name that a user chose needs no other words."""
    return name.endswith(f"_{definition.summary}_{definition.window}")


def read_definitions(given: Mapping[str, Any] | str | Path | None) -> dict[str, AnyDefinition]:
    """As the library and the command take them: as they are, as JSON, or as a file's path."""
    if isinstance(given, str | Path):
        from pydantic_core import from_json

        try:
            is_json = isinstance(given, str) and given.lstrip().startswith("{")
            given = from_json(str(given) if is_json else Path(given).read_text("utf-8-sig"))
        except OSError as error:
            raise DataError("unreadable_file", f"Cannot read {given}: {error.strerror}.") from None
        except ValueError as error:
            raise DataError("invalid_option", f"`definitions` is not JSON: {error}.") from None
    return checked_options(CandidateOptions, {"definitions": given}).definitions or {}
