"""The public cohorts and the right answers that tests compare with."""

import json
from pathlib import Path

from brp_gable import Model

DATA = Path(__file__).parent / "data"
REFERENCE = Path(__file__).parent / "reference"


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def paper_model():
    return Model.from_json((REFERENCE / "paper_model.json").read_text())


def paper_document_with_gaps():
    """A quarter of its patients lacked haemoglobin, which adds 0.5 to the linear predictor."""
    document = reference("paper_model") | {"format_version": 2}
    for part in document["features"] + document["terms"]:
        if part.get("name") == "hgb":
            part["missing_share"] = 0.25
        elif part.get("feature") == "hgb":
            part["mean"] = 13
    gap = {"id": "R99", "kind": "rule", "text": "hgb is missing", "support": 0.25}
    document["terms"].append(
        gap | {"conditions": [{"feature": "hgb", "op": "missing"}], "coefficient": 0.5}
    )
    return document
