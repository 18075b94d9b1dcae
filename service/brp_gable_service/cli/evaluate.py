"""`brp-gable evaluate`: a model's performance on a file, with no server."""

from pathlib import Path
from typing import Annotated, Any

import typer

from brp_gable import Model
from brp_gable_schemas.validation import EvaluateOptions
from brp_gable_service.cli.common import ModelFile, TableFile, check_outputs, load_settings
from brp_gable_service.cli.options import options_from, with_flags


@with_flags(EvaluateOptions)
def evaluate(
    model: ModelFile,
    file: TableFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write all the figures here, as JSON.")
    ] = None,
    **flags: Any,
) -> None:
    """Print how well a model predicts in a file. --against takes a model document or a column."""
    from brp_gable.reanalysis import Reanalysis
    from brp_gable_service.http.limits import check_horizons

    options, settings = options_from(EvaluateOptions, flags), load_settings()
    check_horizons(len(options.horizons or ()), settings)
    other_file = other_model_file(options)
    check_outputs([output], inputs=filter(None, [model, file, other_file]))
    scored = Model.from_json(model.read_bytes())
    other = Model.from_json(other_file.read_bytes()) if other_file else None
    table = Reanalysis(scored, file, options, settings.table_limits, options.subgroups or (), other)
    validation = table.validation(options.horizons, options.thresholds)
    if output:
        output.write_text(validation.model_dump_json(indent=2) + "\n", encoding="utf-8")
    print(validation)


def other_model_file(options: EvaluateOptions) -> Path | None:
    """The document that `against` names. None leaves the name to the table's columns."""
    name, kind = options.against, options.against_type
    is_file = name and kind is None and Path(name).is_file()
    return Path(name) if name and (is_file or kind == "model") else None
