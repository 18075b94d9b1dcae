"""`brp-gable export`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from brp_gable import Model
from brp_gable.export.sql.options import ExportOptions
from brp_gable_service.cli.common import check_outputs
from brp_gable_service.cli.options import options_from


def export(
    model: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A model document.")],
    dialect: Annotated[
        str, typer.Option(help="postgresql, sqlite, mssql (SQL Server) or oracle.")
    ] = "postgresql",
    table: Annotated[str, typer.Option(help="TABLE or SCHEMA.TABLE.")] = "patients",
    horizons: Annotated[
        list[str] | None, typer.Option(metavar="TIMES", help="In place of the model's own.")
    ] = None,
    fill_missing: Annotated[
        bool, typer.Option("--fill-missing", help="Assume the training value for a NULL.")
    ] = False,
    fill: Annotated[
        list[str] | None,
        typer.Option(metavar="FEATURES", help="The same, for these features only."),
    ] = None,
    format: Annotated[str, typer.Option(help="Only sql.")] = "sql",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="In place of standard output.")
    ] = None,
) -> None:
    """Write a model as a SELECT that gives each row of a table its prediction."""
    from brp_gable.export.sql.select import export_sql

    flags: dict[str, Any] = {"format": [format], "dialect": [dialect], "table": [table]}
    flags |= {"horizons": horizons, "fill_missing": fill_missing or fill}
    options = options_from(ExportOptions, flags)
    check_outputs([output], inputs=[model])
    # As bytes, so that no system turns a line break inside a level into its own kind.
    sql = export_sql(Model.from_json(model.read_bytes()), options).encode()
    if output is None:
        sys.stdout.buffer.write(sql)
    else:
        output.write_bytes(sql)
