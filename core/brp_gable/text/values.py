"""Numbers and levels as people read them."""

import math
from collections.abc import Sequence
from datetime import date

import numpy as np

from brp_gable.arrays import Floats
from brp_gable_schemas.base import Level
from brp_gable_schemas.rules import value_text

TIMES = "\u00d7"
MINUS = "\u2212"
_AT_MOST = "\u2264"
PERIOD_LENGTHS = {"day": "1d", "week": "1w", "month": "1mo", "quarter": "1q", "year": "1y"}


def number(value: float, digits: int = 3) -> str:
    """About `digits` significant digits, with an exponent only for the very large or small."""
    if value and not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}".replace("-", MINUS)
    places = max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
    text = f"{value:{',' if abs(value) >= 1e4 else ''}.{places}f}"
    return (text.rstrip("0").rstrip(".") if places else text).replace("-", MINUS)


def signed(value: float) -> str:
    return f"+{number(value)}" if value > 0 else number(value)


def round_times(end: float, most_steps: int) -> Floats:
    """Times from 0 to at most `end`, a step of 1, 2 or 5 times a power of ten apart."""
    if end / most_steps < 1e-300:
        return np.zeros(1)
    power = math.floor(math.log10(end / most_steps))
    digit = next(digit for digit in (1, 2, 5, 10) if digit * 10.0**power * most_steps >= end)
    times = np.array([float(f"{step * digit}e{power}") for step in range(most_steps + 1)])
    return times[times <= end]


def level_text(level: Level | bool) -> str:
    if isinstance(level, bool):
        return str(level).lower()
    return level if isinstance(level, str) else value_text(level)


def listed(levels: Sequence[Level | bool], most: int = 8) -> str:
    rest = f" and {len(levels) - most} more" if len(levels) > most else ""
    return ", ".join(map(level_text, levels[:most])) + rest


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} {unit}" if unit else text


def axis_title(text: str, unit: str | None) -> str:
    return f"{text} ({unit})" if unit else text


def shortened(text: str, most: int) -> str:
    """Cut in the middle, since long names often differ only at their ends."""
    if len(text) <= most:
        return text
    tail = most // 3
    return f"{text[: most - tail - 1]}\u2026{text[-tail:]}"


def rounded(value: float, scale: float, digits: int) -> float:
    """To so many digits of `scale`, but never coarser than to a whole number."""
    if not 0 < scale < math.inf:
        return value
    return round(value, max(digits - 1 - math.floor(math.log10(scale)), 0))


def limit_texts(lower: float, upper: float, digits: int = 3) -> tuple[str, str]:
    low, high = (value_text(rounded(end, upper - lower, digits)) for end in (lower, upper))
    return low, high


def quartile_text(lower: float, median: float, upper: float) -> str:
    scale = upper - lower or abs(median)
    low, middle, high = (value_text(rounded(each, scale, 3)) for each in (lower, median, upper))
    return f"{middle} ({low} to {high})"


def group_text(column: str, group: str) -> str:
    """A subgroup is a level, or a range such as `> 63 and <= 72`."""
    return f"{column}: {group.replace('<= ', _AT_MOST + ' ')}"


def span(lower: float, upper: float) -> str:
    return " to ".join(limit_texts(lower, upper, 6))


def period_name(start: date, length: str) -> str:
    quarter = f"%Y-Q{(start.month + 2) // 3}"
    forms = {"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m", "quarter": quarter}
    return start.strftime(forms.get(length, "%Y"))
