"""A cohort and its history, read for a fit: checked, inspected, or as one table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar
from warnings import warn

import numpy as np
import polars as pl

from brp_gable.errors import DataError, ModelWarning, checked_options
from brp_gable.features.definitions import read_definitions
from brp_gable.frames import is_frame
from brp_gable.histories.files import HistorySource
from brp_gable.histories.joining import with_candidates
from brp_gable.tables.cells import Cells
from brp_gable.tables.checks import condensed
from brp_gable.tables.design import selected_rows
from brp_gable.tables.formats.frames import read_frame
from brp_gable.tables.formulas import derived_columns, with_formulas
from brp_gable.tables.limits import DEFAULT_LIMITS
from brp_gable.tables.naming import check_schedule
from brp_gable.tables.outcome import read_outcome
from brp_gable.tables.preparation import PreparedTable, inspect_table, prepare_table
from brp_gable.tables.reading import read_table
from brp_gable.tables.stays import with_schedule
from brp_gable.tables.table import Column, Table
from brp_gable.validation.assessment import check_fit
from brp_gable_schemas.base import Notice
from brp_gable_schemas.history import AS_OF_COLUMN, HistoryLayout, formulas_among
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.table_options import FeatureOptions, TableOptions
from brp_gable_schemas.tables import Inspection, TableLimits

Chosen = TypeVar("Chosen", bound=FeatureOptions)
_LISTS = ("windows", "summaries", "codes", "exclude")


def _predictions(
    cohort: Table, history: Sequence[HistorySource], options: Chosen
) -> tuple[Table, Chosen]:
    """With `every`, a row for each step of each stay. Without a history they must be there."""
    check_schedule(options, has_outcome=isinstance(options, TableOptions))
    if not options.every:
        return cohort, options
    as_of = options.as_of or AS_OF_COLUMN
    if not history and not cohort.has(as_of):
        raise DataError("invalid_options", "`every` needs a `history`.")
    if history and cohort.has(as_of):
        message = f"`every` makes the times of prediction, and the table already has '{as_of}'."
        raise DataError("duplicate_column", f"{message} Remove it, or give `as_of` a new name.")
    if isinstance(options, TableOptions):
        cohort = cohort.filter(selected_rows(cohort, options))
    return with_schedule(cohort, options)


def read_for_fit(
    source: bytes | Path,
    options: FitOptions,
    limits: TableLimits,
    history: Sequence[HistorySource] = (),
) -> PreparedTable:
    cohort, options = _predictions(read_table(source, options, limits), history, options)
    joined, options = with_candidates(cohort, history, options)
    table = prepare_table(joined.table, options)
    check_fit(table.dataset.outcome, options)
    return table


def inspect_file(
    source: bytes | Path,
    options: TableOptions,
    limits: TableLimits,
    history: Sequence[HistorySource] = (),
) -> Inspection:
    cohort, options = _predictions(read_table(source, options, limits), history, options)
    joined, options = with_candidates(cohort, history, options, lenient=True)
    found = inspect_table(joined.table, options)
    return found.model_copy(update={"codes": joined.codes, "history": joined.table.layout})


@dataclass(frozen=True)
class BuiltFeatures:
    """A cohort with the predictors that its history gives it.

    Attributes
    ----------
    table : pandas or Polars frame
        The cohort and the new columns. It is pandas' if the cohort was.
    definitions : dict
        The definition of each new column, as an estimator's `definitions` takes them.
    layout : HistoryLayout
        The columns by which the two tables were joined.
    warnings : list of Notice

    Examples
    --------
    >>> from brp_gable import BuiltFeatures
    >>> list(BuiltFeatures.__dataclass_fields__)
    ['table', 'definitions', 'layout', 'warnings']
    """

    table: Any
    definitions: dict[str, dict[str, Any]]
    layout: HistoryLayout
    warnings: list[Notice]


def build_features(cohort: Any, history: Any, **options: Any) -> BuiltFeatures:
    """Summarise each patient's history up to each time of prediction.

    Parameters
    ----------
    cohort : pandas or Polars frame, or path
        One row for each prediction, with the patient's id and the time.
    history : frame, path of a file or a folder, or a list of these
        One row for each thing that happened. A MEDS or OMOP folder is read as it stands.
    options : keywords
        `windows` or `definitions`, and any of `summaries`, `codes`, `exclude`, `id_column`,
        `as_of`, `history_columns`, `time_zone`, `date_order`, `units`, `labels` and `na_values`.
        With `start`, `end` and `every`, each row is a stay, and becomes a row for each step.
        With `event` and `within` too, an outcome named as `died_within_24h` takes the place of
        the columns `end` and `event`.

    Returns
    -------
    BuiltFeatures

    Examples
    --------
    >>> import polars as pl
    >>> from brp_gable import build_features
    >>> stays = pl.DataFrame({"patient_id": [1], "prediction_time": ["2021-01-05 08:00"]})
    >>> times = ["2021-01-05 03:20", "2021-01-05 06:00", "2021-01-05 09:00"]
    >>> rates = [131, 90, 160]
    >>> results = pl.DataFrame({"patient_id": 1, "time": times, "code": "HR", "value": rates})
    >>> build_features(stays, results, windows="24h").table["HR_highest_24h"].to_list()
    [131.0]
    """
    lists = {key: options[key].split(",") for key in _LISTS if isinstance(options.get(key), str)}
    definitions = {"definitions": read_definitions(options.get("definitions")) or None}
    chosen = checked_options(FeatureOptions, options | lists | definitions)
    sources = history if isinstance(history, list | tuple) else [history]
    built = features_of(cohort, chosen, DEFAULT_LIMITS, sources)
    for notice in built.warnings:
        warn(notice.message, ModelWarning, stacklevel=2)
    return built


def features_of(
    cohort: Any, options: FeatureOptions, limits: TableLimits, history: Sequence[HistorySource]
) -> BuiltFeatures:
    if is_frame(cohort):
        own = read_frame(cohort, limits)
    else:
        own = read_table(
            Path(cohort), options, limits, [options.start or options.as_of or AS_OF_COLUMN]
        )
    # A few patients may well lack a code, so with a model's definitions that is only a warning.
    is_applied = bool(options.definitions) and not (options.windows or options.codes)
    steps, options = _predictions(own, history, options)
    joined, chosen = with_candidates(steps, history, options, lenient=is_applied)
    table, formulas = joined.table, formulas_among(options.definitions)
    if taken := [name for name in formulas if table.has(name)]:
        message = f"The table already has '{taken[0]}', which a formula would give it again."
        raise DataError("duplicate_column", message)
    derived = derived_columns(Cells(with_formulas(table, formulas), chosen))
    table = replace(table, columns=[*table.columns, *derived])
    table = _with_outcome(table, chosen) if options.within else table
    definitions = {name: each.model_dump(mode="json") for name, each in joined.definitions.items()}
    definitions |= {name: {"formula": text} for name, text in formulas.items()}
    layout, warnings = table.layout or HistoryLayout(), condensed(table.notices)
    return BuiltFeatures(_as_frame(cohort, own, table), definitions, layout, warnings)


def _with_outcome(table: Table, options: FeatureOptions) -> Table:
    """In the place of the columns that tell it, so that neither passes for a predictor."""
    read = read_outcome(table, TableOptions(**dict(options)))
    told_by = [table.require(name or "", "an option").name for name in (options.end, options.event)]
    outcome = Column(
        f"{told_by[1]}_within_{options.within}", pl.Series(read.outcome.y == 1).cast(pl.Int8)
    )
    table = table.filter(read.keep)
    columns = [column for column in table.columns if column.name not in told_by]
    return replace(table, columns=[*columns, outcome], notices=[*table.notices, *read.notices])


def _as_frame(cohort: Any, own: Table, table: Table) -> Any:
    """Of the cohort's own kind, with its own columns as they were. `own` is the cohort as read."""
    names, left = {c.name for c in own.columns}, {c.name for c in table.columns}
    added = pl.DataFrame({c.name: c.cells for c in table.columns if c.name not in names})
    kept = [position for position, column in enumerate(own.columns) if column.name in left]
    rows = np.searchsorted(own.row_numbers, table.row_numbers)
    if is_frame(cohort) and not isinstance(cohort, pl.DataFrame):
        import pandas as pd

        cohort = cohort.iloc[rows, kept]
        cohort = cohort if len(rows) == len(own) else cohort.reset_index(drop=True)
        arrays = {cells.name: cells.to_numpy() for cells in added}
        new = pd.DataFrame(arrays, index=cohort.index)
        for name, kind in added.schema.items():
            if zone := getattr(kind, "time_zone", None):  # NumPy has none.
                new[name] = new[name].dt.tz_localize("UTC").dt.tz_convert(zone)
        return pd.concat([cohort, new], axis=1)
    if not is_frame(cohort):
        cohort = pl.DataFrame({column.name: column.cells for column in own.columns})
    return pl.concat([cohort[rows, kept], added.fill_nan(None)], how="horizontal")
