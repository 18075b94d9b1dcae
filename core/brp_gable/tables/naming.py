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
    """The names that the header may have: a `time` with a comma is one column or two."""
    given = (getattr(options, key, None) for key in ("target", "time", "start", "end", "event"))
    names = [name for one in given for name in ([one] if isinstance(one, str) else one or ())]
    time = getattr(options, "time", None)
    return names + (time.split(",") if isinstance(time, str) and "," in time else [])


def split_in_two(text: str, joint: str, exists: Callable[[str], object]) -> list[str] | None:
    """The two columns that a text names with a joint between them, unless it names one."""
    parts = [] if exists(text) else text.split(joint)
    halves = ([joint.join(parts[:cut]), joint.join(parts[cut:])] for cut in range(1, len(parts)))
    return next((pair for pair in halves if all(map(exists, pair))), None)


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
    """Each name that must be one column of the table, with the option that gives it."""
    for option in ("features", "categorical", "ordered", "units", "labels", "na_values"):
        names = getattr(options, option)
        if option != "na_values" or isinstance(names, dict):
            yield from ((name, f"`{option}`") for name in names or ())
    yield from named_by_the_fit(options)


def named_by_the_fit(options: TableOptions) -> Iterator[tuple[str, str]]:
    """The predictors that the method's options name, and will look for as they are spelt here."""
    for option in ("required", "monotone"):
        yield from ((name, f"`{option}`") for name in getattr(options, option, None) or ())
    if isinstance(options, Options):
        for rule in options.candidate_rules or ():
            yield from ((condition.feature, "`candidate_rules`") for condition in rule)
