"""`brp-gable predict`: predictions for a file, with no server."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from brp_gable import Model, tables
from brp_gable_schemas.options import ReadingOptions
from brp_gable_schemas.tables import PredictFileOptions
from brp_gable_service.cli.common import check_outputs, load_settings, printable
from brp_gable_service.cli.options import options_from, with_flags


@with_flags(ReadingOptions)
def predict(
    model: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A model document.")],
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="The patients.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the CSV here.")
    ] = None,
    horizons: Annotated[
        list[str] | None, typer.Option(metavar="TIMES", help="Times at which to give risks.")
    ] = None,
    fill_missing: Annotated[
        bool, typer.Option("--fill-missing", help="Assume the training value for a missing one.")
    ] = False,
    fill: Annotated[
        list[str] | None,
        typer.Option(metavar="FEATURES", help="The same, for these features only."),
    ] = None,
    **flags: Any,
) -> None:
    """Write the file's rows as CSV, each with its prediction or its error."""
    from brp_gable_service.http.limits import check_horizons

    flags |= {"horizons": horizons, "fill_missing": fill_missing or fill}
    options, settings = options_from(PredictFileOptions, flags), load_settings()
    check_horizons(len(options.horizons or ()), settings)
    check_outputs([output], inputs=[model, file])
    loaded = Model.from_json(model.read_bytes())
    result = tables.predict_file(loaded, file, options, settings.table_limits)
    if output:
        output.write_bytes(result.csv)
    else:
        sys.stdout.buffer.write(result.csv)
    for notice in result.warnings:
        print(f"Warning: {printable(notice.message)}", file=sys.stderr)
    if result.failed:
        counts = f"{result.failed} of {result.inputs.rows} rows"
        print(f"Warning: {counts} have no prediction. See their `error`.", file=sys.stderr)
