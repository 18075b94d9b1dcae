"""The columns that options name, and options that contradict each other."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from brp_gable.errors import DataError
from brp_gable.outcomes.competing import check_competing
from brp_gable.tables.table import tidy_name
from brp_gable_schemas.options import Options
from brp_gable_schemas.table_options import CohortOptions, ReadingOptions, TableOptions

Chosen = TypeVar("Chosen", bound=TableOptions)


def outcome_names(options: ReadingOptions) -> list[str]:
    """The names that the header may have: a `time` with a comma is one column or two."""
    given = (
        getattr(options, key, None) for key in ("target", "time", "start", "end", "entry", "event")
    )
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


def check_schedule(options: CohortOptions, has_outcome: bool = True) -> None:
    """Refuse options of repeated predictions that are incomplete, or could not be honoured."""
    given = {name for name, value in options if value is not None}
    if "every" not in given:
        # Without an outcome, `start` and `end` cannot be a follow-up.
        own = {"within", "snooze"} | (set() if has_outcome else {"start", "end", "event"})
        if stray := sorted(given & own):
            raise DataError("invalid_options", f"`{stray[0]}` needs `every`, such as 6h.")
        return
    needed = ["start", "end"]
    if has_outcome or given & {"event", "within", "positive"}:
        needed += ["event", "within"]
    if lacking := [f"`{name}`" for name in needed if name not in given]:
        raise DataError("invalid_options", f"`every` also needs {' and '.join(lacking)}.")
    if getattr(options, "outcome_type", None) not in (None, "binary"):
        raise DataError("invalid_options", "With `every`, `outcome_type` can only be binary.")
    if stray := sorted(given & {"target", "time", "time_unit", "competing", "entry", "prevalence"}):
        message = "With `every`, the outcome is whether `event` ends the stay `within` that time."
        raise DataError("invalid_options", f"{message} It takes no `{stray[0]}`.")


def check_outcome_options(options: TableOptions) -> None:
    """Refuse what is wrong whatever the table holds."""
    check_schedule(options)
    dated = options.start is not None or options.end is not None
    timed = dated or options.time is not None
    survival = (timed or options.event is not None) and not options.every
    names = outcome_names(options)
    features = {tidy_name(name) for name in options.features or ()}
    prevalence = getattr(options, "prevalence", None)
    faults = {
        "Name the outcome: `target`, or `time` and `event`.": not names,
        "Give `target`, or `time` and `event`, not both.": survival and options.target is not None,
        "Give `time`, or `start` and `end`, not both.": dated and options.time is not None,
        "Give both `start` and `end`.": dated and None in (options.start, options.end),
        "A survival outcome needs both `time` and `event`.": (not timed or options.event is None)
        and (survival or options.outcome_type in ("survival", "competing_risks")),
        "`entry` needs `time` and `event`.": options.entry is not None and not survival,
        "`competing` needs `time` and `event`.": options.competing and not survival,
        "Competing risks need `competing`.": not options.competing
        and options.outcome_type == "competing_risks",
        "With `competing`, `outcome_type` can only be competing_risks.": options.competing
        and options.outcome_type not in (None, "competing_risks"),
        "With `time` and `event`, `outcome_type` can only be survival.": survival
        and options.outcome_type not in (None, "survival", "competing_risks"),
        "Give `weights` or `prevalence`, not both.": prevalence and options.weights is not None,
        "A continuous outcome has no `positive`.": options.outcome_type == "continuous"
        and options.positive is not None,
        "Give `features` or `exclude`, not both.": options.features is not None
        and bool(options.exclude),
        "`features` is empty: list a column, or leave it out.": options.features == [],
        "An outcome column cannot be one of the `features`.": features & {*map(tidy_name, names)},
    }
    for message, holds in faults.items():
        if holds:
            raise DataError("invalid_options", message)
    if options.competing and isinstance(options, Options):
        check_competing(options)
