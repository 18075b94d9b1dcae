"""Reading a table of outcomes that is sent after their predictions.

Such a table may be a single row, or have no event. So the model says what a value means, where
the reader of a cohort would ask the table.
"""

from typing import NamedTuple

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.errors import DataError, LimitError
from brp_gable.model import Model
from brp_gable.tables import events
from brp_gable.tables.cells import Cells, Levels, unit_of
from brp_gable.tables.checks.values import read_amounts, refuse_empty
from brp_gable.tables.dates import read_dates
from brp_gable.tables.follow_up import FollowUp, read_follow_up, refuse_lost_class
from brp_gable.tables.table import tidy_name
from brp_gable.workflows.for_model import event_value
from brp_gable.workflows.schedules import on_schedule
from brp_gable_schemas.base import Notice
from brp_gable_schemas.monitoring import OutcomesOptions
from brp_gable_schemas.table_options import TableOptions
from brp_gable_service.monitoring.queries import days_in_time_unit


class LaterOutcomes(NamedTuple):
    """`y` is NaN in a row that has no whole outcome."""

    y: Floats
    time: Floats | None
    competing: Floats | None
    warnings: list[Notice]


def outcome_options(model: Model, options: OutcomesOptions) -> TableOptions:
    """The model's own columns, unless others are named."""
    spec, is_timed = model.document.outcome.model_dump(), model.scorer.link.has_horizons
    has_stays = "schedule" in spec
    allowed = {"target": not (is_timed or has_stays), "positive": is_timed or "positive" in spec}
    allowed |= dict.fromkeys(("end", "event"), is_timed or has_stays)
    allowed |= {"time": is_timed, "start": has_stays}
    allowed["competing"] = "competing" in spec
    given = options.model_dump(exclude={"id_column", "model_id"}, exclude_none=True)
    for name in given:
        if not allowed.get(name, True):
            raise DataError("invalid_options", f"This model's outcome takes no `{name}`.")
    if has_stays:
        zone = model.document.history and model.document.history.time_zone
        return on_schedule(model, TableOptions(**given, time_zone=zone))
    if options.time and options.end:
        raise DataError("invalid_options", "Give `time` or `end`, not both.")
    names = {"target", "event", "time_unit", "competing"} | (set() if options.end else {"time"})
    return TableOptions(**{name: spec[name] for name in names & spec.keys()} | given)


def read_later_outcomes(
    model: Model, cells: Cells, options: TableOptions, predicted_on: Floats
) -> LaterOutcomes:
    """`predicted_on` is each row's first prediction, in days since 1970."""
    name = options.target or options.event or ""
    column, name = cells.table.require(name, "the model or an option"), tidy_name(name)
    numbers = cells.quantities(column)
    refuse_empty(name, numbers)
    spec = model.document.outcome
    if not model.scorer.link.is_risk:
        unit_of(name, numbers.unit, getattr(spec, "unit", None))
        warnings = read_amounts(cells, column, numbers, name, "target")[1]
        return LaterOutcomes(numbers.values, None, None, warnings)
    try:
        levels = cells.levels(column, numbers)
    except LimitError:
        raise _too_many(name) from None
    competing_levels = [
        at for at in events.positions_of(options.competing or (), levels) if at is not None
    ]
    is_known = ~np.isnan(levels.positions)
    y = np.where(is_known, np.isin(levels.positions, _event(model, options, name, levels)), np.nan)
    if options.event is None or options.every:
        return LaterOutcomes(y, None, None, [])
    time = (
        _until(model, cells, options, predicted_on)
        if options.end
        else read_follow_up(cells, options)
    )
    refuse_lost_class(cells, time, y == 1, y == 0)
    y[~(time.values >= 0)] = np.nan
    competing = (
        np.isin(levels.positions, competing_levels).astype(np.float64)
        if options.competing
        else None
    )
    return LaterOutcomes(y, time.values, competing, time.notices)


def _too_many(name: str) -> DataError:
    message = (
        f"'{name}' must have one value for the event and one for none, beside any in `competing`. "
        "Recode the others, or list those that mean missing in `na_values`."
    )
    return DataError("too_many_classes", message)


def _event(model: Model, options: TableOptions, name: str, levels: Levels) -> list[int]:
    """The position of the level that is the event, if the table has it."""
    competing_levels = set(events.positions_of(options.competing or (), levels))
    others = [
        position for position in range(len(levels.levels)) if position not in competing_levels
    ]
    kept = tuple(levels.levels[position] for position in others)
    labels = {code: text for code, text in (levels.value_labels or {}).items() if text in kept}
    rest, positive = Levels(levels.positions, kept, labels or None), options.positive
    if positive is not None and positive in (options.competing or ()):
        raise DataError("invalid_options", "`competing` must not include the event itself.")
    if len(others) < 2:
        return others if others and _is_event(model, options, name, rest) else []
    if (positive := event_value(model, positive, name, rest)) is not None:
        event = events.find_positive(name, positive, rest)
    elif flags := events.evident_by_code(rest, events.is_inverted(name)):
        event = flags.index(True)
    else:
        raise events.needs_positive(name, rest)
    # In a column of censoring, as CDISC's CNSR, the codes above 0 are its reasons.
    if len(others) > 2 and not (options.event and events.is_inverted(name) and kept[event] == 0):
        raise _too_many(name)
    return [others[event]]


def _is_event(model: Model, options: TableOptions, name: str, lone: Levels) -> bool:
    """The only value of a column counts if the model's coding and its plain sense agree."""
    if options.positive is not None:
        # A misspelt `positive` must not turn "dead" or "yes" into no event.
        is_word = isinstance(lone.levels[0], str) and events.evident_event(lone.levels) == [True]
        if is_word and events.evident_event([str(options.positive)]) != [False]:
            events.find_positive(name, options.positive, lone)
        return events.position_of(options.positive, lone) is not None
    spec = model.document.outcome.model_dump()
    own, own_name = spec.get("positive", 1), spec.get("event", spec.get("target", ""))
    is_inverted = events.is_inverted(name)
    verdicts = set()
    if is_inverted == events.is_inverted(own_name):
        codes = {True: own, False: spec.get("negative")}
        verdicts = {
            verdict
            for verdict, code in codes.items()
            if code is not None and events.position_of(code, lone) is not None
        }
    own = own if isinstance(own, str) else float(own)
    if verdicts or events.evident_event([own]) == [True]:
        verdicts.update(events.evident_by_code(lone, is_inverted) or ())
    if len(verdicts) != 1:
        message = (
            f"'{name}' has one value only, and neither it nor the model tells whether that is the "
            "event. Set `positive` to the value that means the event, even if no row has it."
        )
        raise DataError("positive_needed", message)
    return verdicts.pop()


def _until(model: Model, cells: Cells, options: TableOptions, predicted_on: Floats) -> FollowUp:
    """The time from each prediction to a date. It is negative where that came first."""
    if (length := days_in_time_unit(model)) is None:
        message = "The model does not state a known unit of time, so give `time` in its unit."
        raise DataError("invalid_options", message)
    column = cells.table.require(options.end or "", "`end`")
    end = read_dates(cells, column, options.date_order)
    if end.scale != "calendar":
        message = f"'{column.name}' counts from an unknown day. Write it as dates."
        raise DataError("not_a_date", message)
    # A row without a time of day is counted in whole days.
    days = end.days - np.where(end.days % 1 > 0, predicted_on, np.floor(predicted_on))
    warnings = []
    if (early := days < 0).any():
        predicate = f"is before the prediction in {cells.place(early)}. Those were left out."
        warnings.append(Notice.about(column.name, "outcome_before_prediction", predicate))
    return FollowUp(column.name, days / length, options.time_unit, {}, warnings)
