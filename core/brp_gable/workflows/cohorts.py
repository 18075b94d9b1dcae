"""A cohort and its history, read for a fit: checked, inspected, or as one table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from warnings import warn

import polars as pl

from brp_gable.errors import DataError, ModelWarning, checked_options
from brp_gable.features.definitions import read_definitions
from brp_gable.frames import is_frame
from brp_gable.histories.files import HistorySource
from brp_gable.histories.joining import with_candidates
from brp_gable.tables.cells import Cells
from brp_gable.tables.checks import condensed
from brp_gable.tables.formats.frames import read_frame
from brp_gable.tables.formulas import derived_columns, with_formulas
from brp_gable.tables.limits import DEFAULT_LIMITS
from brp_gable.tables.preparation import PreparedTable, inspect_table, prepare_table
from brp_gable.tables.reading import read_table
from brp_gable.tables.table import Table
from brp_gable.validation.assessment import check_fit
from brp_gable_schemas.base import Notice
from brp_gable_schemas.history import AS_OF_COLUMN, HistoryLayout, formulas_among
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.table_options import FeatureOptions, TableOptions
from brp_gable_schemas.tables import Inspection, TableLimits

_LISTS = ("windows", "summaries", "codes", "exclude")


def read_for_fit(
    source: bytes | Path,
    options: FitOptions,
    limits: TableLimits,
    history: Sequence[HistorySource] = (),
) -> PreparedTable:
    joined, options = with_candidates(read_table(source, options, limits), history, options)
    table = prepare_table(joined.table, options)
    check_fit(table.dataset.outcome, options)
    return table


def inspect_file(
    source: bytes | Path,
    options: TableOptions,
    limits: TableLimits,
    history: Sequence[HistorySource] = (),
) -> Inspection:
    cohort = read_table(source, options, limits)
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
        own = read_table(Path(cohort), options, limits, [options.as_of or AS_OF_COLUMN])
    # A few patients may well lack a code, so with a model's definitions that is only a warning.
    is_applied = bool(options.definitions) and not (options.windows or options.codes)
    joined, chosen = with_candidates(own, history, options, lenient=is_applied)
    table, formulas = joined.table, formulas_among(options.definitions)
    if taken := [name for name in formulas if table.has(name)]:
        message = f"The table already has '{taken[0]}', which a formula would give it again."
        raise DataError("duplicate_column", message)
    derived = derived_columns(Cells(with_formulas(table, formulas), chosen))
    table = replace(table, columns=[*table.columns, *derived])
    definitions = {name: each.model_dump(mode="json") for name, each in joined.definitions.items()}
    definitions |= {name: {"formula": text} for name, text in formulas.items()}
    layout, warnings = joined.table.layout or HistoryLayout(), condensed(joined.table.notices)
    return BuiltFeatures(_as_frame(cohort, table, len(own.columns)), definitions, layout, warnings)


def _as_frame(cohort: Any, table: Table, own: int) -> Any:
    """Of the cohort's own kind, with its own columns as they were."""
    added = {column.name: column.cells for column in table.columns[own:]}
    if is_frame(cohort) and not isinstance(cohort, pl.DataFrame):
        import pandas as pd

        arrays = {name: cells.to_numpy() for name, cells in added.items()}
        return pd.concat([cohort, pd.DataFrame(arrays, index=cohort.index)], axis=1)
    if not is_frame(cohort):
        cohort = pl.DataFrame({column.name: column.cells for column in table.columns[:own]})
    return pl.concat([cohort, pl.DataFrame(added).fill_nan(None)], how="horizontal")
