"""The work that runs outside the API's process."""

from brp_gable import Model
from brp_gable_schemas.tables import TableLimits
from brp_gable_schemas.validation import EvaluateOptions


def evaluate_table(
    model: Model, content: bytes, options: EvaluateOptions, limits: TableLimits
) -> bytes:
    """The validation as JSON."""
    from brp_gable.reanalysis import Reanalysis

    table = Reanalysis(model, content, options, limits, options.subgroups or ())
    return table.validation(options.horizons, options.thresholds).model_dump_json().encode()
