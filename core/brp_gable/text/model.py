"""A model in plain words, the same in figures, pages and reports."""

import math
from collections.abc import Sequence

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.outcomes.link import link_for
from brp_gable_schemas.base import Level
from brp_gable_schemas.document import LinearTerm, ModelDocument, NumericFeature, OutcomeSpec, Term
from brp_gable_schemas.rules import Condition, value_text

SIGNS = {"<=": "\u2264", ">": ">", "==": "="}
PHRASES = {"<=": "is at most", ">": "is above", "==": "is"}
MULTIPLIED = {"binary": "odds", "survival": "hazard"}
TIMES = "\u00d7"
MINUS = "\u2212"


def number(value: float, digits: int = 3) -> str:
    """About `digits` significant digits, with an exponent only for the very large or small."""
    if value and not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}".replace("-", MINUS)
    places = max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
    text = f"{value:{',' if abs(value) >= 1e4 else ''}.{places}f}"
    return (text.rstrip("0").rstrip(".") if places else text).replace("-", MINUS)


def signed(value: float) -> str:
    return f"+{number(value)}" if value > 0 else number(value)


def percent(share: float, places: int = 0) -> str:
    """Never 0% or 100% for a share that is not."""
    least = 10.0**-places
    if 0 < share * 100 < least:
        return f"<{least:g}%"
    if 100 - least < share * 100 < 100:
        return f">{100 - least:g}%"
    return f"{share:.{places}%}"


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


def outcome_name(outcome: OutcomeSpec) -> str:
    if outcome.type == "continuous":
        return outcome.label or outcome.target
    column = outcome.label or (outcome.event if outcome.type == "survival" else outcome.target)
    if outcome.positive is None or outcome.positive == 1:
        return column
    return f"{column} = {level_text(outcome.positive)}"


def duration(outcome: OutcomeSpec, time: float) -> str:
    unit = outcome.time_unit if outcome.type == "survival" else None
    return with_unit(value_text(time), unit) if unit else f"time {value_text(time)}"


def _rounded(value: float, scale: float, digits: int) -> float:
    """To so many digits of `scale`, but never coarser than to a whole number."""
    if not 0 < scale < math.inf:
        return value
    return round(value, max(digits - 1 - math.floor(math.log10(scale)), 0))


def _limits(lower: float, upper: float, digits: int = 3) -> tuple[str, str]:
    low, high = (value_text(_rounded(end, upper - lower, digits)) for end in (lower, upper))
    return low, high


def quartile_text(lower: float, median: float, upper: float) -> str:
    scale = upper - lower or abs(median)
    low, middle, high = (value_text(_rounded(each, scale, 3)) for each in (lower, median, upper))
    return f"{middle} ({low} to {high})"


def group_text(column: str, group: str) -> str:
    """A subgroup is a level, or a range such as `> 63 and <= 72`."""
    return f"{column}: {group.replace('<= ', SIGNS['<='] + ' ')}"


def span(lower: float, upper: float) -> str:
    return " to ".join(_limits(lower, upper, 6))


class ModelText:
    """`longest` shortens the user's names, for a figure."""

    def __init__(self, document: ModelDocument, longest: int | None = None) -> None:
        self.document = document
        self.longest = longest
        self.features = {feature.name: feature for feature in document.features}
        self.multiplied = MULTIPLIED.get(document.outcome.type)
        self.outcome = self._fitted(outcome_name(document.outcome))
        self.outcome_unit = self._unit(getattr(document.outcome, "unit", None))
        self.time_unit = self._unit(getattr(document.outcome, "time_unit", None))

    def _fitted(self, text: str) -> str:
        return shortened(text, self.longest) if self.longest else text

    def _unit(self, unit: str | None) -> str | None:
        return unit and self._fitted(unit)

    @property
    def prediction(self) -> str:
        """What the model predicts, as a heading."""
        lead = {"binary": "Probability of", "survival": "Risk of", "continuous": "Expected"}
        return f"{lead[self.document.outcome.type]} \u201c{self.outcome}\u201d"

    def name(self, feature: str) -> str:
        return self._fitted(getattr(self.features.get(feature), "label", None) or feature)

    def unit(self, feature: str) -> str | None:
        return self._unit(self.features[feature].unit)

    def value(self, value: Level) -> str:
        """A level or a cutoff. A figure has no room for a long tail of decimals."""
        if isinstance(value, str) or self.longest is None:
            return self._fitted(level_text(value))
        return value_text(_rounded(value, min(abs(value), 1.0), 5))

    def range(self, feature: str) -> str:
        """The values that the fit saw."""
        spec = self.features[feature]
        if not isinstance(spec, NumericFeature):
            return listed(spec.levels)
        return with_unit(span(spec.min, spec.max), self.unit(feature))

    def label(self, term: Term) -> str:
        """With signs in place of words."""
        if isinstance(term, LinearTerm):
            lower, upper = _limits(term.lower, term.upper)
            return f"{self.name(term.feature)}, from {lower} to {upper}"
        return " and ".join(
            f"{self.name(test.feature)} {SIGNS[test.op]} {self.value(test.value)}"
            for test in term.conditions
        )

    def clauses(self, term: Term) -> list[tuple[str, str]]:
        """In full: each feature's name, and what follows it. A rule's cutoffs are exact."""
        if not isinstance(term, LinearTerm):
            return [(self.name(test.feature), self._phrase(test)) for test in term.conditions]
        unit = self.unit(term.feature)
        lower, upper = _limits(term.lower, term.upper)
        step = with_unit(number(step_of(term)), unit)
        between = f"between {lower} and {with_unit(upper, unit)}"
        return [(self.name(term.feature), f": each rise of {step}, {between}")]

    def _phrase(self, test: Condition) -> str:
        return f" {PHRASES[test.op]} {with_unit(level_text(test.value), self.unit(test.feature))}"

    def sentence(self, term: Term) -> str:
        return " and ".join(name + rest for name, rest in self.clauses(term))

    def change(self, eta: float) -> str:
        """A difference in the linear predictor, as a factor or in the outcome's unit."""
        if self.multiplied is None:
            return with_unit(signed(eta), self.outcome_unit)
        ratio = link_for(self.document).effect(eta)
        if ratio is None:
            return f"{TIMES} more than 1e300"
        if not 0.1 <= ratio < 10:
            return f"{TIMES} {number(ratio, 2)}"
        return f"{TIMES} {ratio:.{3 if 0 < abs(ratio - 1) < 0.005 else 2}f}"

    def effect(self, term: Term) -> str:
        step = step_of(term) if isinstance(term, LinearTerm) else 1.0
        change = self.change(term.coefficient * step)
        return f"{self.multiplied} {change}" if self.multiplied else change


def step_of(term: LinearTerm) -> float:
    """A power of ten near the term's spread, so that its effect is neither 1.00 nor huge."""
    spread = min(term.sd * 2, term.upper - term.lower)
    return 10.0 ** math.floor(math.log10(spread)) if 1e-300 < spread < 1e300 else 1.0
