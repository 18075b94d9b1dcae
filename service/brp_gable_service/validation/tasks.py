"""The work that runs outside the API's process."""

from typing import Any

from brp_gable import Model
from brp_gable_schemas.tables import TableLimits
from brp_gable_schemas.validation import EvaluateOptions, RecalibrateOptions
from brp_gable_service.models.results import document_columns


def evaluate_table(
    model: Model,
    content: bytes,
    options: EvaluateOptions,
    limits: TableLimits,
    other: Model | None = None,
) -> bytes:
    """The validation as JSON."""
    from brp_gable.reanalysis import Reanalysis

    table = Reanalysis(model, content, options, limits, options.subgroups or (), other)
    return table.validation(options.horizons, options.thresholds).model_dump_json().encode()


def recalibrate_on_table(
    model: Model, model_id: str, content: bytes, options: RecalibrateOptions, limits: TableLimits
) -> dict[str, Any]:
    """The new model's row."""
    from brp_gable.reanalysis import Reanalysis

    update = Reanalysis(model, content, options, limits).recalibration(options, model_id)
    return document_columns(update.model) | {
        "options": options.model_dump(mode="json"),
        "data": update.data.model_dump(mode="json"),
        "validation": update.validation.model_dump(mode="json"),
        "interpretation": update.interpretation.model_dump(mode="json"),
    }
