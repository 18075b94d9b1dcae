"""Options on the outcome that contradict each other."""

from brp_gable.errors import DataError
from brp_gable.outcomes.competing import check_competing
from brp_gable.tables.naming import outcome_names
from brp_gable.tables.table import tidy_name
from brp_gable_schemas.options import Options
from brp_gable_schemas.table_options import TableOptions


def check_outcome_options(options: TableOptions) -> None:
    """Refuse what is wrong whatever the table holds."""
    dated = options.start is not None or options.end is not None
    timed = dated or options.time is not None
    survival = timed or options.event is not None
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
