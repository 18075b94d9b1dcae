"""`brp-gable report`: a model's report on a file, with no server."""

from pathlib import Path
from typing import Annotated, Any

import typer

from brp_gable import Model
from brp_gable_schemas.validation import EvaluateOptions
from brp_gable_service.cli.common import check_outputs, load_settings
from brp_gable_service.cli.options import options_from, with_flags


@with_flags(EvaluateOptions)
def report(
    model: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A model document.")],
    file: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="A table with the model's outcome.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="Write the HTML here.")],
    **flags: Any,
) -> None:
    """Write a model's report. Its figures come from the file, not from cross-validation."""
    from brp_gable.report.of_table import report_on_table
    from brp_gable.tables import columns_for, read_table

    options, limits = options_from(EvaluateOptions, flags), load_settings().table_limits
    check_outputs([output], inputs=[model, file])
    scored = Model.from_json(model.read_bytes())
    table = read_table(file, options, limits, wanted=columns_for(scored, options))
    # A file's name need not be valid text.
    name = file.name.encode(errors="replace").decode()
    output.write_text(report_on_table(scored, table, options, name), encoding="utf-8")
