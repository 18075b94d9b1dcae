"""What the end of a fit writes in its model's row. Importing this loads no database code."""

from typing import Any

from brp_gable import Model


def failure(code: str, detail: str) -> dict[str, Any]:
    """The result of a fit that gave no model."""
    return {"error": {"code": code, "detail": detail}}


def document_columns(model: Model) -> dict[str, Any]:
    """The document, and the copies of its parts that let a list of models be read without it."""
    document = model.document.model_dump(mode="json")
    notices = [*model.document.warnings]
    notices += [notice for notice in model.trust_warnings if notice not in notices]
    return {
        "document": document,
        "name": document.get("name"),
        "outcome": document["outcome"],
        "warnings": [notice.model_dump() for notice in notices],
        "headline": document.get("validation"),
    }
