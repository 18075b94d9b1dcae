"""The work that runs outside the API's process."""

from brp_gable import Model
from brp_gable_schemas.tables import TableLimits
from brp_gable_schemas.validation import EvaluateOptions
from brp_gable_service.tables.notices import with_reading


def evaluate_table(
    model: Model, content: bytes, options: EvaluateOptions, limits: TableLimits
) -> bytes:
    """The validation as JSON."""
    from brp_gable.tables import columns_for, prepare_table_for, read_table
    from brp_gable.validation import evaluate_dataset

    subgroups = options.subgroups or []
    table = read_table(content, options, limits, wanted=columns_for(model, options))
    understood = prepare_table_for(model, table, options, extra=subgroups)
    del table
    result = evaluate_dataset(
        model, understood.dataset, options.horizons, subgroups, options.fill_missing
    )
    notices = with_reading(result.warnings, understood.warnings)
    return result.model_copy(update={"warnings": notices}).model_dump_json().encode()
