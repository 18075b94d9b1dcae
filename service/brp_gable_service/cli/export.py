"""`brp-gable export`."""

from typing import Annotated

import typer

from brp_gable import Model
from brp_gable.export import exporter, formats
from brp_gable_service.cli.common import (
    Fill,
    FillMissing,
    Horizons,
    ModelFile,
    Output,
    check_outputs,
    write_output,
)
from brp_gable_service.cli.options import options_from


def export(
    model: ModelFile,
    dialect: Annotated[
        str | None, typer.Option(help="postgresql, the default; sqlite, duckdb, mssql or oracle.")
    ] = None,
    table: Annotated[
        str | None, typer.Option(help="[[DATABASE.]SCHEMA.]TABLE.", show_default="patients")
    ] = None,
    horizons: Horizons = None,
    fill_missing: FillMissing = False,
    fill: Fill = None,
    model_id: Annotated[str | None, typer.Option(help="An id for the heading.")] = None,
    format: Annotated[str, typer.Option(help=", ".join(formats()))] = "sql",
    output: Output = None,
) -> None:
    """Write a model as a SELECT that gives each row of a table its prediction."""
    flags = {"dialect": dialect and [dialect], "table": table and [table], "horizons": horizons}
    flags["model_id"] = model_id and [model_id]
    options = options_from(exporter(format).options, flags | {"fill_missing": fill_missing or fill})
    check_outputs([output], inputs=[model])
    text = Model.from_json(model.read_bytes()).export(format, **dict(options))
    write_output(output, text.encode())
