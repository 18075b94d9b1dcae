"""The columns that options name, and the words in a column's name."""

import re
from collections.abc import Callable, Iterator
from typing import TypeVar

from brp_gable_schemas.options import Options
from brp_gable_schemas.table_options import ReadingOptions, TableOptions

Chosen = TypeVar("Chosen", bound=TableOptions)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")


def words(name: str) -> list[str]:
    """ "PatientID_2" has the words "patient" and "id"."""
    return [word.casefold() for word in _WORD.findall(name)]


def outcome_names(options: ReadingOptions) -> list[str]:
    names = (getattr(options, option, None) for option in ("target", "time", "event"))
    return [name for name in names if name is not None]


def rejoined(options: Chosen, exists: Callable[[str], object]) -> Chosen:
    """Mend names such as "weight, kg", which a comma-separated list has cut apart."""
    mended = {}
    for option in ("features", "exclude", "categorical"):
        parts, names = list(getattr(options, option) or ()), []
        while parts:
            joins = ((j.join(parts[:n]), n) for n in (1, 2, 3, 4) for j in (", ", ","))
            name, used = next((join for join in joins if exists(join[0])), (parts[0], 1))
            names.append(name)
            del parts[:used]
        if names:
            mended[option] = names
    return options.model_copy(update=mended)


def named_columns(options: TableOptions) -> Iterator[tuple[str, str]]:
    """Each name that must be in the table, with the option that gives it."""
    for option in ("target", "time", "event"):
        if (name := getattr(options, option)) is not None:
            yield name, f"`{option}`"
    for option in ("features", "exclude", "categorical", "units", "labels", "na_values"):
        names = getattr(options, option)
        if option != "na_values" or isinstance(names, dict):
            yield from ((name, f"`{option}`") for name in names or ())
    if isinstance(options, Options):
        for rule in options.candidate_rules or ():
            yield from ((condition.feature, "`candidate_rules`") for condition in rule)
