"""The work that runs outside the API's process."""

from brp_gable import Model
from brp_gable_schemas.tables import TableLimits
from brp_gable_schemas.validation import EvaluateOptions


def evaluate_table(
    model: Model, content: bytes, options: EvaluateOptions, limits: TableLimits
) -> bytes:
    """The validation as JSON."""
    from brp_gable.tables import columns_for, read_table, understand_for
    from brp_gable.validation import evaluate_dataset

    subgroups = options.subgroups or []
    table = read_table(content, options, limits, wanted=columns_for(model, options))
    understood = understand_for(model, table, options, extra=subgroups)
    del table
    result = evaluate_dataset(
        model, understood.dataset, options.horizons, subgroups, options.fill_missing
    )
    said = {(warning.code, warning.feature) for warning in result.warnings}
    reading = [one for one in understood.warnings if (one.code, one.feature) not in said]
    result = result.model_copy(update={"warnings": [*result.warnings, *reading]})
    return result.model_dump_json().encode()
