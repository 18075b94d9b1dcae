"""What one cell means: a number, a level, or nothing."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.errors import DataError
from brp_gable_schemas.base import Level
from brp_gable_schemas.document import CategoricalFeature, Feature
from brp_gable_schemas.rules import value_text

MISSING_TEXTS = frozenset(
    {"", "na", "n/a", "nan", "null", ".", "?", "#n/a", "<na>", "#null!", "\\n"}
)
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?")
_BOUND = re.compile(r"(?:<=?|>=?|\u2264|\u2265)\s*")
_OR_MORE = re.compile(r"[0-9.]+ ?\+")
_SIDES = {"<": -1, ">": 1}
_ZERO_LED = re.compile(r"0[0-9]{2,}(\.[0-9]*)?")
# Between half a float's spacing and one and a half, for any float. Unlike nextafter, SQL has this.
HAIR, NEAR_ZERO = 1.3e-16, 1e-100
Limit = TypeVar("Limit", float, Floats)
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


def is_bound(value: Any) -> bool:
    """Whether a laboratory wrote a detection limit, such as "<0.1" or "85+", for the value."""
    return isinstance(value, str) and any(sign.match(value.strip()) for sign in (_BOUND, _OR_MORE))


def beyond(limit: Limit, side: Limit) -> Limit:
    """The next float above (`side` 1) or below (-1), so that ">60" meets the rule `> 60`."""
    return limit + side * (abs(limit) + NEAR_ZERO) * HAIR


def unit_spellings(unit: str) -> list[str]:
    """Folded, and the longer first: "years" and "year" are one unit, but not "ms" and "m"."""
    text = fold_text(unit)
    stem = text.removesuffix("s")
    return [f"{stem}s", stem] if len(stem) > 1 and stem.isalpha() else [text]


def zeros_matter(texts: Collection[str]) -> bool:
    """Whether leading zeros do more than pad numbers to one width, as in 0389 beside 389."""
    padded = {len(text.partition(".")[0]) for text in texts if _ZERO_LED.fullmatch(text)}
    widths = (len(text.partition(".")[0]) for text in texts if text[:1].isdigit() and text != "0")
    return bool(padded) and min(widths) < max(padded)


def _key(value: Level) -> Level:
    if not isinstance(value, str):
        return float(value)
    text = fold_text(value)
    return float(text) if _NUMBER.fullmatch(text) else _TRUTH.get(text, text)


def _is_a_unit(text: str) -> bool:
    """One that starts with a digit, as 10^9/L does, could not be told from its number."""
    return re.match(r"\s*[^\s0-9.,+-]", text) is not None


class NumberReader:
    """Reads a numeric feature. NaN means missing."""

    def __init__(self, name: str, na_values: Iterable[Level], unit: str | None = None) -> None:
        self.name = name
        self.units = unit_spellings(unit) if unit and _is_a_unit(unit) else []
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
        if not isinstance(key, str):
            return key
        bare = next((key.removesuffix(unit) for unit in self.units if key.endswith(unit)), key)
        bare = bare.rstrip()
        if _NUMBER.fullmatch(bare):
            return None if float(bare) in self.missing else float(bare)
        bound = _BOUND.match(bare)
        limit = bare[bound.end() :] if bound else bare.removesuffix("+").rstrip()
        if not _NUMBER.fullmatch(limit):
            return key
        side = _SIDES.get(bound[0].strip(), 0) if bound else 0
        return beyond(float(limit), side) if math.isfinite(float(limit)) else key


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
            spellings.setdefault(self._key(level), set()).add(position)
        for code, label in (feature.value_labels or {}).items():
            if label in self.exact:
                spellings.setdefault(_key(code), {self.exact[label]})
        self.loose: dict[Level, float] = dict.fromkeys(
            [*MISSING_TEXTS, *map(self._key, feature.na_values or ())], math.nan
        )
        # A spelling that could mean two levels means neither.
        self.loose |= {key: min(found) for key, found in spellings.items() if len(found) == 1}

    def _key(self, value: Level) -> Level:
        if self._keeps_zeros and isinstance(value, str) and _ZERO_LED.fullmatch(value.strip()):
            return value.strip()
        return _key(value)

    def read(self, value: Any) -> float:
        if type(value) in _JSON_SCALARS and value in self.exact:
            return self.exact[value]
        value = plain_value(value)
        if value is None:
            return math.nan
        if isinstance(value, str | float):
            position = self.exact.get(value)
            if position is None:
                position = self.loose.get(self._key(value))
            if position is not None:
                return position
        levels = ", ".join(value_text(level) for level in self.feature.levels)
        raise Unreadable("unknown_level", f"'{self.feature.name}' must be one of: {levels}.")


Reader = NumberReader | LevelReader


def reader_for(feature: Feature) -> Reader:
    if isinstance(feature, CategoricalFeature):
        return LevelReader(feature)
    return NumberReader(feature.name, feature.na_values or (), feature.unit)
