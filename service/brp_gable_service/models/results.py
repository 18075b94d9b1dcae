"""What a fit's table and its result write in the model's row. This loads no database code."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from brp_gable import Model
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.tables import TableLimits

if TYPE_CHECKING:
    from brp_gable.tables.preparation import PreparedTable


def failure(code: str, detail: str) -> dict[str, Any]:
    """The result of a fit that gave no model."""
    return {"error": {"code": code, "detail": detail}}


def document_columns(model: Model) -> dict[str, Any]:
    """The document, and the copies of its parts that let a list of models be read without it."""
    document = model.document.model_dump(mode="json")
    warnings = [*model.document.warnings]
    warnings += [warning for warning in model.trust_warnings if warning not in warnings]
    method = document.get("training", {}).get("options", {}).get("method")
    return {
        "document": document,
        "method": "published" if model.document.formula_terms else method and str(method),
        "name": document.get("name"),
        "outcome": document["outcome"],
        "warnings": [warning.model_dump() for warning in warnings],
        "headline": document.get("validation"),
    }


def reading_columns(prepared: "PreparedTable") -> dict[str, Any]:
    """What a model's row says of its table."""
    return {
        "outcome": prepared.dataset.outcome.spec.model_dump(mode="json"),
        "data": prepared.summary.model_dump(mode="json"),
        "warnings": [warning.model_dump() for warning in prepared.warnings],
    }


def preview(
    content: bytes, options: FitOptions, limits: TableLimits, history: Sequence[bytes]
) -> dict[str, Any]:
    """Read the table as the worker will, so that one which it would refuse is never stored."""
    from brp_gable.workflows.cohorts import read_for_fit

    return reading_columns(read_for_fit(content, options, limits, history))
