"""What another hospital's names and codes most likely stand for. None is applied unasked."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher

from brp_gable.features.measurements import measurement_named
from brp_gable.features.units import parse
from brp_gable.features.values import fold_text
from brp_gable.tables.events import evident_event
from brp_gable.tables.formats.layout import count_numbers
from brp_gable.tables.table import Column, Table, name_key, words
from brp_gable.text.values import level_text
from brp_gable_schemas.base import Level

_ENDS_IN_UNIT = re.compile(r"(.+?) ?(?:\(([^()]+)\)|\[(.+)\]|(?:,| in) (\S+)|[ _](\w{1,6}/\S+))")
_SYNONYMS = {"gender": "sex", "woman": "female", "man": "male"}
_ALIKE = 0.75


def split_unit(heading: str) -> tuple[str, str | None]:
    """ "Hb (g/L)" is the name "Hb" and a unit, and "Hb (first)" is a name alone."""
    found = _ENDS_IN_UNIT.fullmatch(heading[:200])
    unit = found and next(filter(None, found.groups()[1:]))
    # To UCUM the 2 of "Hb (2)" is a unit too.
    return (
        (found[1], unit)
        if found and unit and not unit.isdigit() and parse(unit)
        else (heading, None)
    )


def likeliest_column(names: Sequence[str], columns: Sequence[Column]) -> Column | None:
    """`names` are what the model calls it."""
    merits = {each: max(_likeness(name, each.name) for name in names) for each in columns}
    best = max(merits, key=merits.__getitem__, default=None)
    return best if best and merits[best] >= _ALIKE else None


def _likeness(name: str, heading: str) -> float:
    if (known := measurement_named(name)) and (other := measurement_named(heading)):
        return float(known is other)
    own, theirs = ([_SYNONYMS.get(word, word) for word in words(x[:200])] for x in (name, heading))
    short, long = sorted(("".join(own), "".join(theirs)), key=len)
    is_word = "".join(own) in theirs or "".join(theirs) in own
    is_part = len(short) > 2 and (long.startswith(short) or is_word)
    ratio = SequenceMatcher(None, name_key(name)[:200], name_key(heading)[:200]).ratio()
    return _ALIKE + ratio / 4 if is_part else ratio


def likeliest_levels(values: Sequence[str], levels: Sequence[Level]) -> dict[str, Level]:
    """As F for female, and yes for 1 beside 0. Nothing tells what 1 beside 2 stands for."""
    if (own := evident_event(levels)) and (theirs := evident_event(values)):
        meanings = dict(zip(own, levels, strict=True))
        return {v: meanings[yes] for v, yes in zip(values, theirs, strict=True) if yes in meanings}
    found = {}
    for value in values:
        text = _SYNONYMS.get(fold_text(value), fold_text(value))
        alike = [level for level in levels if _abbreviates(text, fold_text(level_text(level)))]
        if len(alike) == 1:
            found[value] = alike[0]
    # Both "no" and "not known" start as N does.
    return {v: level for v, level in found.items() if list(found.values()).count(level) == 1}


def _abbreviates(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    is_numeral = set(long) <= set("ivxabc")  # Stage I is not short for II.
    return long.isalpha() and long.startswith(short) and (short == long or not is_numeral)


def has_header(table: Table) -> bool:
    """Whether the names can be no patient's values, since words stand above numbers."""
    first = [column.slice(0, 1).texts().fill_null("")[0] for column in table.columns]
    return count_numbers(first) > 0 == count_numbers([column.header for column in table.columns])
