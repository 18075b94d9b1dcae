"""A cohort with the columns that its history gives it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from brp_gable.arrays import Flags
from brp_gable.errors import DataError, LimitError
from brp_gable.features.definitions import CodeSet, code_key
from brp_gable.histories.candidates import Candidates
from brp_gable.histories.files import HistorySource
from brp_gable.histories.rows import Predictions, Rows
from brp_gable.histories.standards import History
from brp_gable.tables.cells import Cells
from brp_gable.tables.limits import check_shape
from brp_gable.tables.stays import joining_column, known_times
from brp_gable.tables.table import Column, Table, name_key, quoted
from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import Feature
from brp_gable_schemas.history import (
    AS_OF_COLUMN,
    COUNTING,
    ID_COLUMNS,
    CodeSummary,
    Definition,
    HistoryLayout,
    formulas_among,
    summaries_among,
    window_micros,
)
from brp_gable_schemas.table_options import CohortOptions, FeatureOptions, TableOptions

Chosen = TypeVar("Chosen", bound=FeatureOptions)
_BY_NAME = ("units", "labels", "na_values")


class _Join:
    """Reads the history for the cohort's patients, as far back as the longest window."""

    def __init__(
        self,
        cohort: Table,
        sources: Sequence[HistorySource],
        options: CohortOptions,
        remembered: HistoryLayout,
        windows: Sequence[str],
        wanted: Callable[[str], bool],
    ) -> None:
        self.cohort = cohort
        usual = remembered.id_column, *ID_COLUMNS
        ids = joining_column(cohort, options.id_column, "id_column", *usual)
        as_of = joining_column(cohort, options.as_of, "as_of", remembered.as_of, AS_OF_COLUMN)
        zone = options.time_zone or remembered.time_zone
        # Values by name are missing for a code, which its definitions see to.
        for_all = options.na_values if isinstance(options.na_values, list) else None
        options = options.model_copy(
            update={"time_zone": zone, "na_values": for_all, "sheet": None}
        )
        times = known_times(Cells(cohort, options), as_of, options, "Each row needs its time.")
        likely = remembered.model_copy(update={"id_column": ids.name})
        given = options.history_columns or {}
        if remembered.history_columns == {"time": "date"}:  # OMOP's dates, in place of its times.
            given = {"time": "date", **given}
        self.history = History(sources, options, given, likely, cohort.limits)
        lengths = [window_micros(window) for window in windows]
        longest = None if None in lengths else max(filter(None, lengths), default=None)
        self.rows = Rows(self.history, Predictions(ids, times), longest, wanted, options)
        self.layout = HistoryLayout(
            id_column=ids.name,
            as_of=as_of.name,
            history_columns=self.history.names or None,
            time_zone=zone,
        )
        self.unmatched: Flags = ~self.rows.known[self.rows.predictions.patient]
        if (
            np.count_nonzero(self.rows.known) < len(self.rows.predictions.ids) / 2
            or self.unmatched.all()
        ):
            raise DataError(
                "ids_do_not_match",
                f"The history has no row for most of the patients in '{ids.name}'. Check "
                "`id_column`, and that both tables write their ids alike, leading zeros too.",
            )

    def has(self, definition: Definition) -> bool:
        codes = CodeSet(definition.codes)
        return any(key in codes for key in self.rows.codes)

    def table(self, definitions: Mapping[str, Definition], warnings: Sequence[Notice]) -> Table:
        """The built columns take the place of any of the same names."""
        from brp_gable.histories.summaries import summarise  # It loads the compiler.

        built, found = summarise(self.rows, definitions)
        found += self._lacking_columns(definitions)
        replaced = [*filter(None, map(self.cohort.find, definitions))]
        columns = [column for column in self.cohort.columns if column not in replaced]
        columns += [Column(n, cells) for n, cells in self._persons() if not self.cohort.has(n)]
        columns += [Column(name, built[name], definition=definitions[name]) for name in built]
        if replaced:
            message = (
                f"The history's values replace the table's own {quoted(c.name for c in replaced)}."
            )
            found.append(Notice(code="columns_rebuilt", message=message))
        if self.rows.predictions.times.midnight.all():
            predicate = "has only times at midnight, so nothing of the day itself counts."
            found.append(Notice.about(str(self.layout.as_of), "midnight_times", predicate))
        notices = [*self.cohort.notices, *warnings, *self.rows.warnings, *found]
        return replace(self.cohort, columns=columns, notices=notices, layout=self.layout)

    def _lacking_columns(self, definitions: Mapping[str, Definition]) -> Iterator[Notice]:
        """One under another name would otherwise pass for empty."""
        read = self.history.names
        if "code" not in read:  # OMOP's columns have no other names.
            return
        advice = "If it has another name, give that in `history_columns`."
        if read.keys().isdisjoint(("value", "text_value")):
            message = f"The history has no column 'value'. {advice}"
            if any(each.summary not in COUNTING for each in definitions.values()):
                raise DataError("unknown_column", message)
            if not self.history.likely.history_columns:
                yield Notice(code="history_column_lacking", message=message)
        for role in ("unit", "available"):
            if role in (self.history.likely.history_columns or {}) and role not in read:
                message = (
                    f"The fit's history had a column for `{role}`, and this has none. {advice}"
                )
                yield Notice(code="history_column_lacking", message=message)

    def _persons(self) -> Iterator[tuple[str, pl.Series]]:
        """Age in whole years and sex, from a standard that has them."""
        if not self.history.persons:
            return
        predictions, persons = self.rows.predictions, pl.concat(self.history.persons)
        persons = persons.with_columns(id=predictions.positions(persons["id"]).astype(np.int64))
        persons = persons.filter(pl.col("id") >= 0).group_by("id").max()
        rows = pl.DataFrame({"id": predictions.patient, "at": predictions.times.micros})
        rows = rows.join(persons, "id", how="left", maintain_order="left")
        at = pl.col("at").cast(pl.Datetime("us", "UTC"))
        at = at.dt.convert_time_zone(self.layout.time_zone or "UTC")
        born = pl.col("born").str.to_date("%Y-%m-%d", strict=False)
        is_early = at.dt.strftime("%m%d") < born.dt.strftime("%m%d")
        age = at.dt.year() - born.dt.year() - is_early
        if unborn := rows.select((age < 0).sum()).item():
            message = f"In {unborn:,} rows, '{self.layout.as_of}' is before the patient's birth."
            raise DataError("negative_time", f"{message} Correct it, or leave those rows out.")
        rows = rows.select(age=age, sex="sex")
        yield from ((cells.name, cells) for cells in rows if cells.count())


class JoinedCohort(NamedTuple):
    table: Table
    definitions: dict[str, Definition]
    codes: list[CodeSummary] | None = None  # Only from a lenient join.


def with_candidates(
    cohort: Table, sources: Sequence[HistorySource], options: Chosen, *, lenient: bool = False
) -> tuple[JoinedCohort, Chosen]:
    """For a fit. The options come back without those names that are codes and not columns.

    A `lenient` join only looks: it needs no window, and lets a definition match no code.
    """
    own = summaries_among(options.definitions)
    if not sources:
        return JoinedCohort(_already_built(cohort, options), own), options
    if not (options.windows or (own and not options.codes and not options.summaries) or lenient):
        message = (
            "Say what to take from the history: give `windows`, such as 24h, or `definitions`."
        )
        raise DataError("invalid_options", message)
    offered = (options.codes or ["*"]) if options.windows or not own else []
    codes = CodeSet([*offered, *(code for each in own.values() for code in each.codes)])
    windows = [*(options.windows or ()), *(each.window for each in own.values())]
    wanted = (lambda _: True) if lenient else codes.__contains__
    join = _Join(cohort, sources, options, HistoryLayout(), windows, wanted)
    candidates = Candidates(join.rows, join.history, options)
    definitions, warnings = candidates.definitions(), candidates.warnings
    asked = [Definition(summary="any", codes=[c], window="all") for c in options.codes or ()]
    if absent := [", ".join(each.codes) for each in (*own.values(), *asked) if not join.has(each)]:
        message = f"The history has no code {quoted(absent)}. `inspect` lists its codes."
        if not lenient:
            raise DataError("unknown_history_code", message)
        warnings.append(Notice(code="unknown_history_code", message=message))
    if options.windows and not definitions and not lenient:
        message = (
            "No common code has a row in the windows. Check `as_of`, `windows` and `summaries`."
        )
        raise DataError("no_predictors", message)
    if taken := [name for name in definitions if cohort.has(name)]:
        message = f"The table already has {quoted(taken)}, which the history would give it again."
        raise DataError("duplicate_column", f"{message} Remove them, or leave the history out.")
    try:
        check_shape(len(cohort), len(cohort.columns) + len(definitions), cohort.limits)
    except LimitError as error:
        advice = (
            f"The history gives {len(definitions):,}: use fewer `windows`, `summaries` or `codes`."
        )
        raise LimitError(error.code, f"{error.message} {advice}") from None
    if count := np.count_nonzero(join.unmatched):
        message = (
            f"The history has nothing at all for the patients in {count:,} of "
            f"{len(cohort):,} rows. All their windows count as empty."
        )
        warnings.append(Notice(code="no_history", message=message))
    table = join.table(definitions, warnings)
    listed = candidates.listed() if lenient else None
    return JoinedCohort(table, definitions, listed), _for_columns(options, table, join.rows)


def _already_built(cohort: Table, options: FeatureOptions) -> Table:
    for option in ("windows", "summaries", "codes"):
        if getattr(options, option):
            raise DataError("invalid_options", f"`{option}` needs a `history`.")
    if not (summaries := summaries_among(options.definitions)):
        return cohort
    own = {cohort.require(name, "`definitions`"): each for name, each in summaries.items()}
    columns = [replace(column, definition=own.get(column)) for column in cohort.columns]
    layout = HistoryLayout(**options.model_dump(include=set(HistoryLayout.model_fields)))
    return replace(cohort, columns=columns, layout=layout)


def _for_columns(options: Chosen, table: Table, rows: Rows) -> Chosen:
    formulas = formulas_among(options.definitions)

    def is_a_code(name: str) -> bool:
        is_column = table.has(name) or name in formulas
        return not is_column and (name.endswith("*") or code_key(name) in rows.codes)

    changes: dict[str, object] = {
        option: {name: value for name, value in given.items() if not is_a_code(name)}
        for option in _BY_NAME
        if isinstance(given := getattr(options, option), dict)
    }
    changes["exclude"] = [name for name in options.exclude or () if not is_a_code(name)] or None
    if isinstance(options, TableOptions) and options.features:
        # It chooses among the table's own columns, unless it names a built one.
        built = [column.name for column in table.columns if column.definition]
        named = {name_key(name) for name in (*built, *formulas)}
        if named.isdisjoint(map(name_key, options.features)):
            changes["features"] = [*options.features, *built]
    return options.model_copy(update=changes)


def with_features(
    cohort: Table,
    sources: Sequence[HistorySource],
    options: CohortOptions,
    features: Sequence[Feature],
    remembered: HistoryLayout | None,
) -> tuple[Table, Flags]:
    """For a model. The flags mark the rows of whose patient the history has nothing at all."""
    defined = {feature.name: feature.definition for feature in features if feature.definition}
    codes = CodeSet(code for each in defined.values() for code in each.codes)
    windows = [each.window for each in defined.values()]
    join = _Join(
        cohort, sources, options, remembered or HistoryLayout(), windows, codes.__contains__
    )
    usual = (f.definition for f in features if f.definition and (f.empty_share or 0) < 0.5)
    if absent := [", ".join(each.codes) for each in usual if not join.has(each)]:
        raise DataError(
            "unknown_history_code",
            f"The history has no code {quoted(dict.fromkeys(absent))}, which the model uses and "
            "most of its training patients had. Check that the export holds it, under that name.",
        )
    return join.table(defined, ()), join.unmatched
