"""The work that runs outside the API's process."""

from typing import NamedTuple

from brp_gable import Model, tables
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.tables import PredictFileOptions, TableLimits
from brp_gable_service.telemetry.drift import Tally


class Predicted(NamedTuple):
    csv: bytes
    tally: Tally
    failed: int
    warning_codes: list[str]


def inspect_content(content: bytes, options: FitOptions, limits: TableLimits) -> str:
    table = tables.read_table(content, options, limits)
    return tables.inspect_table(table, options).model_dump_json()


def predict_content(
    model: Model, content: bytes, options: PredictFileOptions, limits: TableLimits
) -> Predicted:
    result = tables.predict_file(model, content, options, limits)
    codes = list(dict.fromkeys(notice.code for notice in result.warnings))
    return Predicted(result.csv, Tally.of_inputs(model, result.inputs), result.failed, codes)
