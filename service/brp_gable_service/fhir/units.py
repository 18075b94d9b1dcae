"""Exact conversion between the UCUM units of clinical measurements.

Factors are fractions and a result is rounded once, so that 117 g/L is the very 11.7 g/dL of a
cutoff. Stricter than UCUM where its arithmetic misleads: HbA1c in mmol/mol is not ten times its
figure in %.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache


@dataclass(frozen=True)
class Unit:
    """A multiple of base units. Those above and below the line never cancel."""

    factor: Fraction
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()
    zero: Fraction = Fraction(0)

    def __mul__(self, other: "Unit") -> "Unit":
        above, below = sorted(self.above + other.above), sorted(self.below + other.below)
        return Unit(self.factor * other.factor, tuple(above), tuple(below))

    def __pow__(self, power: int) -> "Unit":
        above, below = (self.above, self.below) if power >= 0 else (self.below, self.above)
        return Unit(self.factor**power, above * abs(power), below * abs(power))


@dataclass(frozen=True)
class Conversion:
    factor: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)

    def __call__(self, value: float) -> float:
        if self.factor == 1 and not self.offset:
            return float(value)
        return float(Fraction(repr(value)) * self.factor + self.offset)


def _unit(factor: str, above: str = "", below: str = "") -> Unit:
    return Unit(Fraction(factor), tuple(above.split()), tuple(below.split()))


# Neither mega nor giga: "Mg/dL" and "G/L" are far more often a slip for mg/dL and g/L.
PREFIXES = {"k": 3, "d": -1, "c": -2, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
METRIC = {
    "g": _unit("1", "g"),
    "m": _unit("1", "m"),
    "s": _unit("1", "s"),
    "L": _unit("0.001", "m m m"),
    "l": _unit("0.001", "m m m"),
    "mol": _unit("1", "mol"),
    "eq": _unit("1", "eq"),
    "osm": _unit("1", "osm"),
    "kat": _unit("1", "kat"),
    "U": _unit("1/60000000", "kat"),
    "[IU]": _unit("1", "[IU]"),
    "[iU]": _unit("1", "[IU]"),
    "Pa": _unit("1", "Pa"),
    "m[Hg]": _unit("133322", "Pa"),
    "m[H2O]": _unit("9806.65", "Pa"),
}
OTHERS = {
    "%": _unit("0.01"),
    "g%": _unit("10000", "g", "m m m"),
    "min": _unit("60", "s"),
    "h": _unit("3600", "s"),
    "d": _unit("86400", "s"),
    "wk": _unit("604800", "s"),
    "mo": _unit("2629800", "s"),
    "a": _unit("31557600", "s"),
    "[in_i]": _unit("0.0254", "m"),
    "[ft_i]": _unit("0.3048", "m"),
    "[lb_av]": _unit("453.59237", "g"),
    "[oz_av]": _unit("28.349523125", "g"),
    # UCUM gives annotations no meaning, but these change the figure.
    "{1.73_m2}": _unit("1", "1.73m2"),
    "{FEU}": _unit("1", "FEU"),
    "{DDU}": _unit("1", "DDU"),
}
ATOMS = {
    **{
        prefix + code: Unit(Fraction(10) ** power) * unit
        for prefix, power in PREFIXES.items()
        for code, unit in METRIC.items()
    },
    **METRIC,
    **OTHERS,
}
TEMPERATURES = {
    "Cel": _unit("1", "Cel"),
    "[degF]": Unit(Fraction(5, 9), ("Cel",), zero=Fraction(-160, 9)),
}

# How laboratories and analysts write a part of a unit, in lower case.
_SPELLINGS = {
    "mg": "mg",
    "ug": "mcg",
    "dL": "dl",
    "mL": "ml",
    "uL": "ul mcl cumm",
    "mmol": "mmol",
    "umol": "umol mcmol",
    "meq": "meq",
    "mosm": "mosm",
    "[IU]": "iu",
    "mm[Hg]": "mmhg",
    "cm[H2O]": "cmh2o",
    "kg": "kg",
    "[lb_av]": "lb lbs",
    "[in_i]": "in inch inches",
    "Cel": "°c degc",
    "[degF]": "°f degf",
    "s": "sec second seconds",
    "min": "minute minutes",
    "h": "hr hour hours",
    "d": "day days",
    "wk": "week weeks",
    "mo": "month months",
    "a": "y yr yrs year years",
    "1": "cells beats breaths",
    "{1.73_m2}": "1.73m2 1.73_m2 {1.73m2}",
}
_WORDS = {word: code for code, words in _SPELLINGS.items() for word in words.split()}
_WHOLE_SPELLINGS = {"G/DL": "g/dL", "K/uL": "10*3/uL", "M/uL": "10*6/uL", "bpm": "/min"}
_SIGNS = str.maketrans("\u00b5\u03bc\u00b2\u00b3\u2076\u2079\u00d7", "uu2369x", " ")
_PARTS = re.compile(r"([./]?)((?:1\.73|\{[^{}]*\}|[^./{}])+)")
_PART = re.compile(r"(?P<atom>[^{}]*?)(?P<power>-?[1-4])?(?P<note>\{[^{}]*\})?")
_POWER_OF_TEN = re.compile(r"x?10[*^Ee]([+-]?[0-9]{1,2})")
_LONGEST = 64


def parse(text: str) -> Unit | None:
    """A UCUM code or a usual spelling of one; None for anything else."""
    if len(text) > _LONGEST:
        return None
    text = re.sub("10(?=[\u00b3\u2076\u2079])", "10*", text).translate(_SIGNS)
    text = re.sub(r"(?<=m)(?:\^|\*\*)(?=[23])", "", _WHOLE_SPELLINGS.get(text, text))
    if temperature := TEMPERATURES.get(_WORDS.get(text.lower(), text)):
        return temperature
    parts = _PARTS.findall(text)
    if not parts or "".join(map("".join, parts)) != text or text.startswith("."):
        return None
    product = Unit(Fraction(1))
    for operator, part in parts:
        unit = _parse_part(part)
        # UCUM reads "2.5" as 2 times 5, which nobody means.
        if unit is None or (operator == "." and part.isdigit()):
            return None
        product *= unit ** (-1 if operator == "/" else 1)
    # A ratio of volumes, such as a haematocrit, is the plain fraction that % is too.
    return Unit(product.factor) if product.above == product.below == ("m",) * 3 else product


def _parse_part(part: str) -> Unit | None:
    if part not in ATOMS:
        part = _WORDS.get(part.lower(), re.sub("(?<=^[kmu])IU$", "[IU]", part))
    if part in ATOMS:
        return ATOMS[part]
    bare, brace, note = part.partition("{")
    marker = ATOMS.get(brace + note.upper(), Unit(Fraction(1)))
    if power := _POWER_OF_TEN.fullmatch(bare):
        return Unit(Fraction(10) ** int(power[1])) * marker
    if re.fullmatch("[1-9][0-9]*|", bare):
        return Unit(Fraction(bare or 1)) * marker
    found = _PART.fullmatch(part)
    if found is None or found["atom"] not in ATOMS:
        return None
    return ATOMS[found["atom"]] ** int(found["power"] or 1) * marker


# What a base unit amounts to for one substance, such as ("mol", its mass in grams, "g").
Equivalents = tuple[tuple[str, Fraction, str], ...]


@lru_cache(1024)
def conversion(source: str, target: str, equivalents: Equivalents = ()) -> Conversion | None:
    """From one unit to another, or None if that would take a guess."""
    if source == target:
        return Conversion()
    given, wanted = parse(source), parse(target)
    if given is None or wanted is None:
        return None
    if given.above != wanted.above:
        rewrites = {base: Unit(factor, (other,)) for base, factor, other in equivalents}
        given, wanted = _rewritten(given, rewrites), _rewritten(wanted, rewrites)
    if (given.above, given.below) != (wanted.above, wanted.below):
        return None
    return Conversion(given.factor / wanted.factor, (given.zero - wanted.zero) / wanted.factor)


def _rewritten(unit: Unit, rewrites: Mapping[str, Unit]) -> Unit:
    while len(unit.above) == 1 and unit.above[0] in rewrites:
        unit = Unit(unit.factor, (), unit.below) * rewrites[unit.above[0]]
    return unit


def are_the_same(one: str, other: str) -> bool:
    return conversion(one, other) == Conversion()
