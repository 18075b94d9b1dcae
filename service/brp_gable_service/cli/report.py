"""`brp-gable report`: a model's report on a file, with no server."""

from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from brp_gable import DataError, Model
from brp_gable_schemas.base import describe_errors
from brp_gable_schemas.card import CardUpdate
from brp_gable_schemas.validation import EvaluateOptions
from brp_gable_service.cli.common import (
    ModelFile,
    check_outputs,
    load_settings,
)
from brp_gable_service.cli.evaluate import other_model_file
from brp_gable_service.cli.options import options_from, with_flags

MOST_DEFAULT_LEVELS = 6


@with_flags(EvaluateOptions)
def report(
    model: ModelFile,
    file: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="A table with the model's outcome.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="Write the HTML here.")],
    card: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="The model card's written fields, as JSON."),
    ] = None,
    **flags: Any,
) -> None:
    """Write a model's report. Its metrics come from the file, not from cross-validation."""
    from brp_gable.report.drawers import report_writer

    options, settings = options_from(EvaluateOptions, flags), load_settings()
    other_file = other_model_file(options)
    check_outputs([output], inputs=filter(None, [model, file, other_file, card]))
    written = _read_card(card) if card else None
    scored = Model.from_json(model.read_bytes())
    few_levels = [
        feature.name
        for feature in scored.features
        if feature.type == "categorical" and len(feature.levels) <= MOST_DEFAULT_LEVELS
    ]
    subgroups = few_levels if options.subgroups is None else options.subgroups
    other = Model.from_json(other_file.read_bytes()) if other_file else None
    # A file's name need not be valid text.
    name = file.name.encode(errors="replace").decode()
    with report_writer(settings.fit_threads) as write:
        from brp_gable.reanalysis import Reanalysis

        table = Reanalysis(scored, file, options, settings.table_limits, subgroups, other)
        page = write(table.report_contents(options.horizons, name, options.thresholds, written))
    output.write_text(page, encoding="utf-8")


def _read_card(path: Path) -> CardUpdate:
    try:
        return CardUpdate.model_validate_json(path.read_bytes())
    except ValidationError as error:
        message = f"{path} is not a usable model card. {describe_errors(error)}"
        raise DataError("invalid_option", message) from None
