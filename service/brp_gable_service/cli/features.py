"""`brp-gable features`: a cohort with the summaries of its history, as a table or as SQL."""

import json
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brp_gable.errors import DataError
from brp_gable_schemas.history import HistoryLayout, summaries_among
from brp_gable_schemas.table_options import FeatureOptions
from brp_gable_service.cli.common import (
    Dialect,
    History,
    HistoryTable,
    Output,
    SqlTable,
    check_outputs,
    load_settings,
    options_from,
    print_warnings,
    with_flags,
    write_output,
)

if TYPE_CHECKING:
    import polars as pl

BLOCK_CELLS = 2**20


@with_flags(FeatureOptions)
def features(
    cohort: Annotated[
        Path | None,
        typer.Argument(exists=True, dir_okay=False, help="One row for each prediction."),
    ] = None,
    history: History = None,
    output: Output = None,
    save_definitions: Annotated[
        Path | None, typer.Option(help="Write the definitions here, for fit --definitions.")
    ] = None,
    dialect: Dialect = None,
    table: SqlTable = None,
    history_table: HistoryTable = None,
    **flags: Any,
) -> None:
    """Add the summaries of a history to a cohort, as CSV or in a .parquet file.

    With --dialect, write the SQL for it, which by default reads the tables patients and history.
    --definitions then need no files.
    """
    from brp_gable.export.sql import SqlOptions, write_features
    from brp_gable.features.definitions import read_definitions

    options = options_from(FeatureOptions, flags)
    in_warehouse = {"dialect": dialect, "table": table, "history_table": history_table or "history"}
    layout = {name: flags[name] for name in HistoryLayout.model_fields}
    sql = options_from(SqlOptions, in_warehouse | layout)
    if (table or history_table) and not dialect:
        raise DataError("invalid_options", "For SQL, give --dialect.")
    if dialect and options.every:
        raise DataError("invalid_options", "The SQL needs a row for each prediction, not `every`.")
    check_outputs(
        [output, save_definitions], [cohort, *(history or ()), *(flags["definitions"] or ())]
    )
    definitions: Mapping[str, Any]
    if cohort and history:
        from brp_gable.workflows.cohorts import features_of

        built = features_of(cohort, options, load_settings().table_limits, history)
        print_warnings(built.warnings)
        definitions, sql = built.definitions, sql.over(built.layout)
    elif dialect and not (cohort or history) and _are_only_definitions(options):
        definitions = options.model_dump(mode="json")["definitions"]
    else:
        message = "Give a cohort and its --history. Only the SQL of --definitions needs neither."
        raise DataError("invalid_options", message)
    if dialect:
        summaries = summaries_among(read_definitions(definitions))
        if len(summaries) < len(definitions):
            message = "This SQL builds only summaries. A model's own SQL computes its formulas."
            raise DataError("not_exportable", message)
        write_output(output, write_features(summaries, sql).encode())
    else:
        _write_table(built.table, output)
    if save_definitions:
        text = json.dumps(definitions, indent=2, ensure_ascii=False)
        save_definitions.write_text(text + "\n", encoding="utf-8")


def _are_only_definitions(options: FeatureOptions) -> bool:
    """The other options say how to read files, or what to choose from them."""
    return options.model_fields_set - HistoryLayout.model_fields.keys() == {"definitions"}


def _write_table(table: "pl.DataFrame", output: Path | None) -> None:
    """Block by block, so that the file is never in memory."""
    import polars as pl

    from brp_gable.workflows.scored_file import as_text

    rows = max(1, BLOCK_CELLS // table.width)
    with output.open("wb") if output else nullcontext(sys.stdout.buffer) as stream:
        if output and output.suffix.lower() == ".parquet":
            table.write_parquet(stream, row_group_size=4 * rows)
            return
        names = as_text(pl.Series(table.columns))
        names.to_frame().transpose().write_csv(stream, include_header=False)
        for block in table.iter_slices(rows):
            texts = (
                as_text(cells).alias(cells.name) for cells in block if cells.dtype == pl.String
            )
            block.with_columns(texts).write_csv(stream, include_header=False)
