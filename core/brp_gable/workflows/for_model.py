"""A table read as a fitted model needs it: its features, and its outcome."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.dataset import Dataset, Predictor
from brp_gable.errors import DataError, MismatchError
from brp_gable.features.definitions import unit_conversion
from brp_gable.features.feature_units import converted_all
from brp_gable.features.units import Conversion
from brp_gable.histories.joining import with_features
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.scoring.inputs import Inputs
from brp_gable.tables import events
from brp_gable.tables.cells import Cells, Levels
from brp_gable.tables.checks.patients import find_patients, grouped
from brp_gable.tables.checks.values import many_missing
from brp_gable.tables.naming import check_outcome_options, outcome_names
from brp_gable.tables.outcome import Positive, read_outcome
from brp_gable.tables.predictors import read_predictor
from brp_gable.tables.preparation import PreparedTable, summarise_predictor
from brp_gable.tables.table import Column, Table
from brp_gable.workflows.matching import (
    OUTCOME_ROLES,
    feature_columns,
    lacking,
    matching_of,
    read_features,
)
from brp_gable_schemas.table_options import (
    CohortOptions,
    MatchOptions,
    OutcomeColumns,
    ReadingOptions,
    TableOptions,
)
from brp_gable_schemas.tables import Mismatch, TableSummary


@dataclass(frozen=True, eq=False)
class TableForModel(PreparedTable):
    cells: Cells  # Of the dataset's rows, for reading further columns.


def columns_for(model: Model, options: ReadingOptions | None = None) -> list[str]:
    """The names that tell which sheet and row head a table for this model."""
    outcome = outcome_names(_outcome_options(model, options or ReadingOptions()))
    return [*feature_names(model, options or ReadingOptions()), *outcome]


def feature_names(model: Model, options: ReadingOptions) -> list[str]:
    given = matching_of(options).columns or {}
    return [given.get(feature.name, feature.name) for feature in model.features]


def with_history(
    models: Sequence[Model], table: Table, history: Sequence[Any], options: CohortOptions
) -> tuple[Table, Flags]:
    """The flags mark the rows of whose patient the history has nothing at all."""
    features = [feature for model in models for feature in model.features]
    # A fit may have used nothing of its history. Its standard may still give the age and sex.
    if not history or all(table.has(each.name) and not each.definition for each in features):
        return table, np.zeros(len(table), dtype=bool)
    if clash := [
        one.name
        for one in features
        if any(one.name == f.name and one.definition != f.definition for f in features)
    ]:
        message = f"The two models define '{clash[0]}' differently. Score one of them first."
        raise DataError("invalid_options", message)
    layouts = (model.document.history for model in models)
    return with_features(table, history, options, features, next(filter(None, layouts), None))


def prepare_table_for(
    model: Model, table: Table, options: ReadingOptions, extra: Collection[str] = ()
) -> TableForModel:
    """The model's features and outcome, and the `extra` columns. Missing features stay missing."""
    table_options = _outcome_options(model, options)
    entry, own_entry = table_options.entry, getattr(model.document.outcome, "entry", None)
    if entry and entry == own_entry and not (getattr(options, "entry", None) or table.has(entry)):
        table_options = table_options.model_copy(update={"entry": None})  # The validation warns.
    check_outcome_options(table_options)
    if absent := _absent_outcome(model, table, table_options):
        read_features(model, Cells(table, options), False, absent)  # It raises them all.
    read = read_outcome(
        table,
        table_options,
        lambda name, levels: event_value(model, table_options.positive, name, levels),
    )
    read.outcome.check()
    cells = Cells(table, options, read.keep)
    inputs = read_features(model, cells, fill_missing=False)
    refuse_unreadable(cells, inputs)
    features = feature_columns(model, table, options).values()
    patients = find_patients(Cells(table, options), {*read.columns, *(c.name for c in features)})
    outcome, repeats = grouped(_in_own_unit(model, read.outcome), patients, read.keep)
    notices = [*repeats, *table.notices, *read.notices]
    for fault in inputs.errors:
        name = str(fault.notice.feature)
        notices += many_missing(name, int(fault.rows.sum()), len(cells), needed=True)
    for warning in inputs.warnings:
        message = f"In {cells.place(warning.rows)}, {warning.notice.message}"
        notices.append(warning.notice.model_copy(update={"message": message}))
    predictors = {predictor.name: predictor for predictor in model.scorer.predictors(inputs)}
    for name in extra:
        predictors[name] = predictors.get(name) or _extra(cells, name)
    summary = TableSummary(
        rows=len(table),
        rows_used=len(cells),
        events=read.outcome.events,
        source=table.source,
        columns=[*read.columns.values(), *map(summarise_predictor, predictors.values())],
    )
    return TableForModel(Dataset(tuple(predictors.values()), outcome), summary, notices, cells)


def _absent_outcome(model: Model, table: Table, options: TableOptions) -> list[Mismatch]:
    """A time that is made of two columns is left to its reader."""
    own = model.document.outcome.model_dump()
    return [
        Mismatch(code="unknown_column", message=message, option=role, feature=own.get(role, name))
        for role in OUTCOME_ROLES
        if isinstance(name := getattr(options, role), str)
        and not re.search(",| - ", name)
        and (message := lacking(table, name, f"`{role}`"))
    ]


def outcome_change(model: Model, given: str | None) -> Conversion:
    """From a file's unit of follow-up, or of a continuous outcome, to the model's."""
    spec = model.document.outcome.model_dump()
    own = spec.get("time_unit") or spec.get("unit")
    change = unit_conversion(given, own, ()) if given and own else None
    if given and change is None:
        why = f"it cannot be converted to {own}" if own else "the model states none"
        message = f"The outcome is given the unit {given[:64]}, but {why}. Give it in the unit of "
        raise DataError("unconvertible_unit", f"{message}the model's own table, and name none.")
    return change or Conversion()


def _in_own_unit(model: Model, outcome: Outcome) -> Outcome:
    own, read = (spec.model_dump() for spec in (model.document.outcome, outcome.spec))
    key = "unit" if outcome.follow_up is None else "time_unit"
    if not own.get(key) or read.get(key) in (None, own[key]):
        return outcome
    change = outcome_change(model, read[key])
    names = ("y",) if outcome.follow_up is None else ("time", "entry")
    arrays = {name: getattr(outcome, name, None) for name in names}
    moved: dict[str, Any] = {
        name: converted_all(x, change) for name, x in arrays.items() if x is not None
    }
    if outcome.entry is not None:
        moved["origin"] = float(moved["entry"].min())
    return replace(outcome, spec=outcome.spec.model_copy(update={key: own[key]}), **moved)


def refuse_unreadable(cells: Cells, inputs: Inputs) -> None:
    if inputs.errors and any(each.option != "columns" for each in inputs.mismatches):
        raise MismatchError.of(inputs.mismatches)
    for fault in inputs.errors:
        if fault.notice.code != "missing_feature":
            message = (
                f"In {cells.place(fault.rows)}, {fault.notice.message} Correct the value, or list "
                "it in `na_values` if it means missing."
            )
            raise DataError(fault.notice.code, message)


def read_score(cells: Cells, column: Column) -> Floats:
    """An existing score, with NaN for missing. Cells such as "12%" are read as fractions."""
    numbers = cells.quantities(column)
    cells.refuse_unreadable(column, numbers)
    return numbers.values / 100 if numbers.unit == "%" else numbers.values


def _extra(cells: Cells, name: str) -> Predictor:
    column = cells.table.require(name, "an option")
    reading = read_predictor(cells, column, name, listed=True, coded=False)
    if any(notice.code == "doubtful_feature" for notice in reading.notices):
        message = f"'{name}' looks like an identifier, a date or free text. Choose another column."
        raise DataError("unusable_column", message)
    if reading.predictor is None:
        raise DataError("unusable_column", f"'{name}' is empty or constant. Choose another column.")
    return reading.predictor


def _outcome_options(model: Model, options: ReadingOptions) -> TableOptions:
    spec = model.document.outcome
    given = {name: getattr(options, name, None) for name in OutcomeColumns.model_fields}
    own = spec.model_dump(include={"target", "time", "entry", "event", "time_unit", "competing"})
    matching = matching_of(options)
    units = matching.units or {}
    unit = follow_up_unit(model, matching)
    target_unit = units.get(own.get("target", ""))
    outcome_change(model, target_unit)
    own |= {r: (matching.columns or {}).get(own[r], own[r]) for r in OUTCOME_ROLES if r in own}
    given["time_unit"] = unit
    given["units"] = target_unit and {given["target"] or own["target"]: target_unit}
    if given["every"]:
        own.pop("target", None)
    elif given["start"] or given["end"]:
        own.pop("time", None)
        if "event" in own and not own.get("time_unit"):
            message = "The model does not state its unit of time, so give `time` in that unit."
            raise DataError("invalid_options", message)
    chosen = own | {name: value for name, value in given.items() if value is not None}
    return TableOptions(outcome_type=spec.type, **chosen)


def follow_up_unit(model: Model, options: MatchOptions) -> str | None:
    """The file's, if it is given. It must convert to the model's."""
    time = getattr(model.document.outcome, "time", None)
    if options.time_unit and time is None:
        raise DataError("invalid_options", "`time_unit` needs a model of the time to an event.")
    stated = {options.time_unit, (options.units or {}).get(time or "")} - {None}
    if len(stated) > 1:
        raise DataError("invalid_options", "`time_unit` and `units` differ on the unit of time.")
    unit = stated.pop() if stated else None
    outcome_change(model, unit)
    return unit


def event_value(model: Model, given: Positive, name: str, levels: Levels) -> Positive:
    """The model's own event value where the table codes alike; else it must be evident or given."""
    spec = model.document.outcome.model_dump()
    if given is not None or "positive" not in spec:
        return given
    own = spec["positive"] if isinstance(spec["positive"], str) else float(spec["positive"])
    own_name = spec.get("event", spec.get("target", ""))
    are_states = events.evident_event(levels.levels, inverted=True)  # Such as dead and alive.
    if events.is_inverted(name) != events.is_inverted(own_name) and not are_states:
        why = f", and its name suggests the opposite of the model's '{own_name}'"
        raise events.needs_positive(name, levels, why)
    has_own = events.position_of(own, levels) is not None
    if "negative" in spec:
        if has_own and events.position_of(spec["negative"], levels) is not None:
            return own
    elif has_own and (own != 1 or 0 in levels.levels):
        return own
    usual = events.evident_event([own]) == [True] or ("event" in spec and own == 2)
    if usual and not has_own:
        return None
    raise events.needs_positive(name, levels, ", which is not how the model's own table coded it")
