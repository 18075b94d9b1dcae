"""What one cell means: a number, a level, or nothing."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from brp_gable.errors import DataError
from brp_gable.features.numbers import read_written
from brp_gable_schemas.base import Level
from brp_gable_schemas.document import CategoricalFeature, Feature
from brp_gable_schemas.rules import value_text

MISSING_TEXTS = frozenset(
    {"", "na", "n/a", "nan", "null", ".", "?", "#n/a", "<na>", "#null!", "\\n"}
)
_ZERO_LED = re.compile(r"0[0-9]{2,}(\.[0-9]*)?")
_JSON_SCALARS = (str, int, float, bool)
_TRUTH = {"true": 1.0, "false": 0.0}


class Unreadable(DataError):
    """A value that a feature cannot take."""


def fold_text(text: str) -> str:
    """The form in which texts are compared: spacing and letter case carry no meaning."""
    return unicodedata.normalize("NFC", " ".join(text.split()).casefold())


def plain_value(value: Any) -> Any:
    """A cell of any library as None, a text or a float. Anything else comes back as it is."""
    if value is None or isinstance(value, str | np.timedelta64):  # To NumPy that is an integer.
        return value
    if isinstance(value, np.float32 | np.float16):
        value = float(str(value))  # The shortest decimal form, so that 1.2 meets <= 1.2.
    if isinstance(value, int | float | Decimal | np.integer | np.floating | np.bool_):
        try:
            number = float(value)
        except OverflowError:
            return math.inf
        return None if math.isnan(number) else number
    return None if type(value).__name__ in ("NAType", "NaTType") else value


def unit_spellings(unit: str) -> list[str]:
    """Folded, and the longer first: "years" and "year" are one unit, but not "ms" and "m"."""
    text = fold_text(unit)
    stem = text.removesuffix("s")
    return [f"{stem}s", stem] if len(stem) > 1 and stem.isalpha() else [text]


def same_unit(one: str, other: str) -> bool:
    return unit_spellings(one) == unit_spellings(other)


DAYS_IN = {"minutes": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
DAYS_IN |= {"months": 365.25 / 12, "years": 365.25}


def days_in(unit: str) -> float | None:
    return next((days for name, days in DAYS_IN.items() if same_unit(name, unit)), None)


def zeros_matter(texts: Collection[str]) -> bool:
    """Whether leading zeros do more than pad numbers to one width, as in 0389 beside 389."""
    padded = {len(text.partition(".")[0]) for text in texts if _ZERO_LED.fullmatch(text)}
    widths = (len(text.partition(".")[0]) for text in texts if text[:1].isdigit() and text != "0")
    return bool(padded) and min(widths) < max(padded)


def level_key(value: Level) -> Level:
    if not isinstance(value, str):
        return float(value)
    text = fold_text(value)
    if (written := read_written(text)) and not (written.comparator or written.unit):
        return written.number
    return _TRUTH.get(text, text)


def _is_a_unit(text: str) -> bool:
    """One that starts with a digit, as 10^9/L does, could not be told from its number."""
    return re.match(r"\s*[^\s0-9.,+-]", text) is not None


class NumberReader:
    """Reads a numeric feature. NaN means missing."""

    def __init__(self, name: str, na_values: Iterable[Level], unit: str | None = None) -> None:
        self.units = unit_spellings(unit) if unit and _is_a_unit(unit) else []
        self.missing = {*MISSING_TEXTS, "none", *map(level_key, na_values)}
        self.refusal = "not_a_number", f"'{name}' must be a finite number."

    def read(self, value: Any) -> float:
        if type(value) is not float:
            value = plain_value(value)
            if isinstance(value, str):
                value = self._parse(value)
            elif isinstance(value, float) and value in self.missing:
                value = None
        elif value in self.missing:
            value = None
        if value is None:
            return math.nan
        if not isinstance(value, float) or math.isinf(value):
            raise Unreadable(*self.refusal)
        return value

    def _parse(self, text: str) -> Level | None:
        key = level_key(text)
        if key in self.missing:
            return None
        if not isinstance(key, str):
            return key
        bare = next((key.removesuffix(unit) for unit in self.units if key.endswith(unit)), key)
        if (written := read_written(bare)) is None or written.unit:
            return key
        return None if not written.comparator and written.number in self.missing else written.value


class LevelReader:
    """Reads a categorical feature as the position of its level. NaN means missing."""

    def __init__(self, feature: CategoricalFeature) -> None:
        self.feature = feature
        self.exact: dict[Level, float] = {
            level: float(position) for position, level in enumerate(feature.levels)
        }
        self._keeps_zeros = zeros_matter([text for text in feature.levels if isinstance(text, str)])
        spellings: dict[Level, set[float]] = {}
        for level, position in self.exact.items():
            spellings.setdefault(self.key(level), set()).add(position)
        for code, label in (feature.value_labels or {}).items():
            if label in self.exact:
                spellings.setdefault(level_key(code), {self.exact[label]})
        self.loose: dict[Level, float] = dict.fromkeys(
            [*MISSING_TEXTS, *map(self.key, feature.na_values or ())], math.nan
        )
        # A spelling that could mean two levels means neither.
        self.loose |= {key: min(found) for key, found in spellings.items() if len(found) == 1}

    def key(self, value: Level) -> Level:
        if self._keeps_zeros and isinstance(value, str) and _ZERO_LED.fullmatch(value.strip()):
            return value.strip()
        return level_key(value)

    def read(self, value: Any) -> float:
        if type(value) in _JSON_SCALARS and value in self.exact:
            return self.exact[value]
        value = plain_value(value)
        if value is None:
            return math.nan
        if isinstance(value, str | float):
            position = self.exact.get(value)
            if position is None:
                position = self.loose.get(self.key(value))
            if position is not None:
                return position
        raise Unreadable(*self.refusal)

    @property
    def refusal(self) -> tuple[str, str]:
        levels = ", ".join(value_text(level) for level in self.feature.levels)
        return "unknown_level", f"'{self.feature.name}' must be one of: {levels}."


Reader = NumberReader | LevelReader


def reader_for(feature: Feature) -> Reader:
    if isinstance(feature, CategoricalFeature):
        return LevelReader(feature)
    return NumberReader(feature.name, feature.na_values or (), feature.unit)
