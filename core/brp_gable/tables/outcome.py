"""The outcome: its kind, its values, and the rows that have one."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from brp_gable.arrays import Flags
from brp_gable.errors import DataError, LimitError
from brp_gable.outcomes import Binary, CompetingRisks, Continuous, Outcome, PerOutcome, Survival
from brp_gable.outcomes.steps import event_follows
from brp_gable.tables import events
from brp_gable.tables.cells import Cells, Levels, unit_of
from brp_gable.tables.checks.values import read_amounts, refuse_empty
from brp_gable.tables.design import DesignColumns, selected_rows
from brp_gable.tables.follow_up import FollowUp, read_entry, read_follow_up, refuse_lost_class
from brp_gable.tables.numbers import Numbers
from brp_gable.tables.stays import read_steps
from brp_gable.tables.table import Column, Table, name_key, tidy_name
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.document import (
    BinaryOutcome,
    CompetingRisksOutcome,
    ContinuousOutcome,
    SurvivalOutcome,
)
from brp_gable_schemas.history import Schedule
from brp_gable_schemas.table_options import OutcomeType, TableOptions
from brp_gable_schemas.tables import ColumnSummary, Role

Positive = str | bool | float | None
# Decides on `positive` once the column's name and levels are known.
Chooser = Callable[[str, Levels], Positive]
FEW_VALUES = 5
_FILL_IN = " If an empty cell means no event, write 0 or no in it."


@dataclass(eq=False)
class ReadOutcome:
    """`outcome` has the rows that `keep` marks, of those that `where` has `selected`.

    `columns` are by the table's names. They are all those that cannot be predictors.
    """

    outcome: Outcome
    keep: Flags
    selected: Flags
    columns: dict[str, ColumnSummary] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def read_outcome(table: Table, options: TableOptions, choose: Chooser | None = None) -> ReadOutcome:
    selected = selected_rows(table, options)
    cells = Cells(table, options, selected)
    reader = _Reader(cells, options, choose)
    outcome, keep = READERS[options.outcome_type or reader.evident_type()](reader)
    if not keep.any():
        raise DataError("no_outcome", "No row has a complete outcome. Check the outcome's columns.")
    if not keep.all():
        message = f"{(~keep).sum():,} of {len(keep):,} rows have no outcome, and were left out."
        reader.notices.append(Notice(code="missing_outcome", message=message))
    design = DesignColumns(cells, options, keep)
    if shared := reader.columns.keys() & design.columns.keys():
        message = f"'{shared.pop()}' is part of the outcome, so it cannot be `groups`, `site`, "
        raise DataError("invalid_options", f"{message}`weights` or `temporal`.")
    if weightless := (keep & ~design.weighed).sum():
        message = f"{weightless:,} of {len(keep):,} rows have a weight of 0, and were left out."
        reader.notices.append(Notice(code="rows_dropped", message=message))
    outcome = replace(outcome, **design.arrays).take(design.weighed)
    if entry := reader.entry:
        outcome = outcome.entering_at(entry.values[design.weighed], entry.name)
    if prevalence := getattr(options, "prevalence", None):
        outcome.check()
        outcome.at_prevalence(prevalence)  # Refused here, before a fit is queued.
    kept = selected.copy()
    kept[selected] = design.weighed
    return ReadOutcome(outcome, kept, selected, reader.columns | design.columns, reader.notices)


class _Reader:
    def __init__(self, cells: Cells, options: TableOptions, choose: Chooser | None) -> None:
        self.cells, self.options, self.for_model = cells, options, choose is not None
        self.choose: Chooser = choose or (lambda *_: options.positive)
        self.columns: dict[str, ColumnSummary] = {}
        self.notices: list[Notice] = []
        self.entry: FollowUp | None = None

    def _column(self, name: str, role: Role) -> tuple[Column, Numbers]:
        column = self.cells.table.require(name, f"`{role}`")
        if column.name in self.columns:
            raise DataError("invalid_options", "`time` and `event` must be different columns.")
        numbers = self.cells.quantities(column)
        refuse_empty(name, numbers)
        return column, numbers

    def _label(self, column: Column) -> str | None:
        # Not a statistics file's own label: "Vital status" does not name the event.
        return _given_for(column.name, self.options.labels)

    def _coded(self, column: Column, levels: Levels, name: str, role: Role) -> None:
        missing = int(np.isnan(levels.positions).sum())
        self.columns[column.name] = ColumnSummary(
            name=name, role=role, type="categorical", missing=missing, levels=list(levels.levels)
        )

    def _levels(self, column: Column, numbers: Numbers) -> Levels:
        if 0 < numbers.unreadable.sum() < np.count_nonzero(~np.isnan(numbers.values)):
            self.cells.refuse_unreadable(column, numbers)
        try:
            return self.cells.levels(column, numbers)
        except LimitError:
            message = f"'{column.name}' has too many different values to mark an event or a class."
            raise DataError("too_many_classes", message) from None

    @cached_property
    def _target(self) -> tuple[Column, Numbers, str]:
        name = self.options.target or ""
        return *self._column(name, "target"), tidy_name(name)

    def evident_type(self) -> OutcomeType:
        if self.options.every:
            return "binary"
        if self.options.event is not None:
            return "competing_risks" if self.options.competing else "survival"
        column, numbers, name = self._target
        present = ~np.isnan(numbers.values)
        different = len(np.unique(numbers.values[present]))
        numeric = numbers.words.sum() <= present.sum() or different > FEW_VALUES
        if numeric and self.options.positive is None:
            if numbers.unreadable.any():
                self.cells.refuse_unreadable(column, numbers)
            if different > FEW_VALUES or (different == 1 and not self._is_flag(column, numbers)):
                return "continuous"
            if different > 2:
                raise DataError(
                    "outcome_type_needed",
                    f"'{name}' has only {different} different values. If they are amounts, set "
                    "`outcome_type` to continuous. If they are classes, recode them as two, or "
                    "list codes for missing in `na_values`.",
                )
        return "binary"

    def continuous(self) -> tuple[Outcome, Flags]:
        column, numbers, name = self._target
        self.columns[column.name], notices = read_amounts(
            self.cells, column, numbers, name, "target"
        )
        self.notices += notices
        unit = unit_of(name, numbers.unit, _given_for(name, self.options.units))
        spec = ContinuousOutcome(target=name, unit=unit, label=self._label(column))
        return Continuous(numbers.values, spec), ~np.isnan(numbers.values)

    def _is_flag(self, column: Column, numbers: Numbers) -> bool:
        return bool(column.value_labels) or np.nanmax(numbers.values) in (0, 1)

    def binary(self) -> tuple[Outcome, Flags]:
        if self.options.every:
            return self._repeated()
        column, numbers, name = self._target
        levels = self._levels(column, numbers)
        if len(levels.levels) == 1:
            raise _one_class(name, levels)
        if len(levels.levels) > 2:
            rarest = np.bincount(np.nan_to_num(levels.positions, nan=-1).astype(np.intp) + 1)[1:]
            row = self.cells.first_row(levels.positions == rarest.argmin())
            raise DataError(
                "too_many_classes",
                f"'{name}' has {events.values_of(levels)}, the rarest first in row {row}, but a "
                "binary outcome has two. Recode them, or list those that mean missing in "
                "`na_values`.",
            )
        if (positive := self.choose(name, levels)) is not None:
            event = events.find_positive(name, positive, levels)
        elif flags := events.evident_by_code(levels, inverted=False):
            event = flags.index(True)
        else:
            raise events.needs_positive(name, levels)
        self._coded(column, levels, name, "target")
        stated = [_stated(level, numbers) for level in levels.levels]
        spec = BinaryOutcome(
            target=name,
            positive=stated[event],
            negative=stated[1 - event],
            label=self._label(column),
        )
        y = (levels.positions == event).astype(np.float64)
        return Binary(y, spec), ~np.isnan(levels.positions)

    def _repeated(self) -> tuple[Outcome, Flags]:
        """Any other end of a stay is no event, so nothing is censored and nothing competes."""
        schedule = Schedule(**self.options.model_dump(include=set(Schedule.model_fields)))
        for name in (schedule.start, schedule.end):
            summary = ColumnSummary(name=tidy_name(name), role="time", type="date", missing=0)
            self.columns[self.cells.table.require(name, "an option").name] = summary
        name = tidy_name(self.options.event or "")
        column, numbers = self._column(name, "event")
        levels = self._levels(column, numbers)
        if len(levels.levels) == 1:
            raise _one_class(name, levels)
        event = self._event(name, levels, column.label or "")
        self._coded(column, levels, name, "event")
        stated = [_stated(level, numbers) for level in levels.levels]
        spec = BinaryOutcome(
            target=name,
            positive=stated.pop(event),
            negative=stated[0],
            label=self._label(column),
            schedule=schedule,
        )
        steps, is_inside = read_steps(self.cells, self.options, levels.positions == event)
        y = event_follows(steps, schedule).astype(np.float64)
        return Binary(y, spec, steps=steps), is_inside & ~np.isnan(levels.positions)

    def survival(self) -> tuple[Outcome, Flags]:
        time, event_name = read_follow_up(self.cells, self.options), self.options.event or ""
        self.columns |= time.columns
        self.notices += time.notices
        column, numbers = self._column(event_name, "event")
        event_name = tidy_name(event_name)
        levels = self._levels(column, numbers)
        competitors = self._competing(event_name, levels)
        event = self._event_beside(competitors, event_name, levels, column.label or "")
        known, y = ~np.isnan(levels.positions), levels.positions == event
        refuse_lost_class(self.cells, time, y, known & ~y)
        # With one value, the rows that lack a time too may be all the survivors.
        if len(levels.levels) == 1 and (~known).mean() > 0.05:
            message = (
                f"'{event_name}' is either the event or empty, so nobody would be censored."
                f"{_FILL_IN} If it means unknown, delete those rows."
            )
            raise DataError("no_censoring", message)
        self._coded(column, levels, event_name, "event")
        spec = SurvivalOutcome(
            time=time.name,
            event=event_name,
            time_unit=time.unit,
            label=self._label(column),
            positive=_stated(levels.levels[event], numbers),
        )
        keep = known & ~np.isnan(time.values)
        if self.options.entry is not None:
            self.entry = read_entry(self.cells, self.options, time, keep)
            self.columns |= self.entry.columns
            self.notices += self.entry.notices
        if not competitors:
            return Survival(y.astype(np.float64), spec, time.values), keep
        competing = [_stated(levels.levels[each], numbers) for each in competitors]
        both = CompetingRisksOutcome(**spec.model_dump(exclude={"type"}), competing=competing)
        competes = np.isin(levels.positions, competitors).astype(np.float64)
        return CompetingRisks(y.astype(np.float64), both, time.values, competes), keep

    def _competing(self, name: str, levels: Levels) -> list[int]:
        """Another hospital need not have had each of a model's competing events."""
        found = list(events.positions_of(self.options.competing or (), levels))
        competitors = sorted({position for position in found if position is not None})
        if None in found and not (self.for_model and competitors):
            message = f"No row of '{name}' has a value that is given as `competing`."
            raise DataError("unknown_competing", f"{message} It has {events.values_of(levels)}.")
        return competitors

    def _event_beside(self, competitors: list[int], name: str, levels: Levels, label: str) -> int:
        """The event, among the values that are no competing event."""
        if not competitors:
            return self._event(name, levels, label)
        others = [position for position in range(len(levels.levels)) if position not in competitors]
        positive = self.options.positive
        if not others or (
            positive is not None and events.position_of(positive, levels) in competitors
        ):
            message = f"`competing` must not include the event itself, in '{name}'."
            raise DataError("invalid_options", message)
        rest = tuple(levels.levels[position] for position in others)
        labels = {code: text for code, text in (levels.value_labels or {}).items() if text in rest}
        return others[self._event(name, Levels(levels.positions, rest, labels or None), label)]

    def _event(self, name: str, levels: Levels, label: str) -> int:
        count = len(levels.levels)
        if (positive := self.choose(name, levels)) is not None:
            event = events.find_positive(name, positive, levels)
            # In a column of censoring, as CDISC's CNSR, the codes above 0 are its reasons.
            are_reasons = events.is_inverted(name) and levels.levels[event] == 0
            if count > 2 and not (are_reasons or self.options.every):
                predicate = (
                    f"has {count} values, and all but `positive` count as censored. If one of them "
                    "is a competing event, such as another cause of death, the risks are too high: "
                    "list it in `competing`."
                )
                self.notices.append(Notice.about(name, "competing_event", predicate))
            return event
        if count > FEW_VALUES:
            message = f"'{name}' has {count} different values. Are `time` and `event` swapped?"
            raise DataError("positive_needed", f"{message} If not, set `positive` to the event.")
        if count > 2:
            raise events.needs_positive(name, levels, ", and all but one must count as censored")
        event = self._usual_event(name, levels, label)
        if events.contradicts(f"{name} {label}", levels, event):
            raise events.needs_positive(name, levels, ", and its legend is not the usual coding")
        return event

    def _usual_event(self, name: str, levels: Levels, label: str) -> int:
        # A label such as "0 = censored, 1 = dead" is judged as a legend, not by its words.
        inverted = events.is_inverted(name) or events.is_inverted(re.split("[(0-9]", label)[0])
        if flags := events.evident_by_code(levels, inverted):
            if True not in flags:
                raise DataError(
                    "no_events", f"'{name}' has no event. Check the column and `positive`."
                )
            return flags.index(True)
        if inverted:
            raise events.needs_positive(name, levels, ", and by its name 1 may mean censored")
        if levels.levels != (1, 2):
            raise events.needs_positive(name, levels)
        predicate = "is coded 1/2, and 2 was taken as the event. If it is 1, set `positive` to 1."
        self.notices.append(Notice.about(name, "event_coding", predicate))
        return 1


READERS = PerOutcome[Callable[[_Reader], tuple[Outcome, Flags]]](
    "reading a table",
    binary=_Reader.binary,
    continuous=_Reader.continuous,
    survival=_Reader.survival,
    competing_risks=_Reader.survival,
)


def _one_class(name: str, levels: Levels) -> DataError:
    advice = _FILL_IN if np.isnan(levels.positions).any() else ""
    message = f"'{name}' has only one class. A model needs rows of both.{advice}"
    return DataError("one_class", message)


def _given_for(name: str, by_column: dict[str, str] | None) -> str | None:
    return {name_key(key): text for key, text in (by_column or {}).items()}.get(name_key(name))


def _stated(level: Level, numbers: Numbers) -> Level | bool:
    return bool(level) if numbers.truth and not isinstance(level, str) else level
