"""What one cell means: a number, a level, or nothing."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from brp_gable.errors import DataError
from brp_gable_schemas.base import Level
from brp_gable_schemas.document import CategoricalFeature, Feature
from brp_gable_schemas.rules import value_text

MISSING_TEXTS = frozenset(
    {"", "na", "n/a", "nan", "null", ".", "?", "#n/a", "<na>", "#null!", "\\n"}
)
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?")
_BOUND = re.compile(r"(?:<=?|>=?|\u2264|\u2265)\s*")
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


def is_bound(value: Any) -> bool:
    """Whether a laboratory wrote a detection limit, such as "<0.1", for the value."""
    return isinstance(value, str) and _BOUND.match(value.strip()) is not None


def _key(value: Level) -> Level:
    if not isinstance(value, str):
        return float(value)
    text = fold_text(value)
    return float(text) if _NUMBER.fullmatch(text) else _TRUTH.get(text, text)


class NumberReader:
    """Reads a numeric feature. NaN means missing."""

    def __init__(self, name: str, na_values: Iterable[Level]) -> None:
        self.name = name
        self.missing = {*MISSING_TEXTS, "none", *map(_key, na_values)}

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
            raise Unreadable("not_a_number", f"'{self.name}' must be a finite number.")
        return value

    def _parse(self, text: str) -> Level | None:
        key = _key(text)
        if key in self.missing:
            return None
        if isinstance(key, str) and (bound := _BOUND.match(key)):
            limit = key[bound.end() :]
            return float(limit) if _NUMBER.fullmatch(limit) else key
        return key


class LevelReader:
    """Reads a categorical feature as the position of its level. NaN means missing."""

    def __init__(self, feature: CategoricalFeature) -> None:
        self.feature = feature
        self.exact: dict[Level, float] = {
            level: float(position) for position, level in enumerate(feature.levels)
        }
        spellings: dict[Level, set[float]] = {}
        for level, position in self.exact.items():
            spellings.setdefault(_key(level), set()).add(position)
        for code, label in (feature.value_labels or {}).items():
            if label in self.exact:
                spellings.setdefault(_key(code), {self.exact[label]})
        self.loose: dict[Level, float] = dict.fromkeys(
            [*MISSING_TEXTS, *map(_key, feature.na_values or ())], math.nan
        )
        # A spelling that could mean two levels means neither.
        self.loose |= {key: min(found) for key, found in spellings.items() if len(found) == 1}

    def read(self, value: Any) -> float:
        value = plain_value(value)
        if value is None:
            return math.nan
        if isinstance(value, str | float):
            position = self.exact.get(value)
            if position is None:
                position = self.loose.get(_key(value))
            if position is not None:
                return position
        levels = ", ".join(value_text(level) for level in self.feature.levels)
        raise Unreadable("unknown_level", f"'{self.feature.name}' must be one of: {levels}.")


Reader = NumberReader | LevelReader


def reader_for(feature: Feature) -> Reader:
    if isinstance(feature, CategoricalFeature):
        return LevelReader(feature)
    return NumberReader(feature.name, feature.na_values or ())
