"""The requests that /docs offers to try. They run against `serve --demo`."""

import csv
import json
import random
from importlib.resources import files
from typing import Any

from pydantic import BaseModel

PREDICTION: dict[str, Any] = {
    "model_id": "mgus2",
    "patient": {"age": 73, "sex": "F", "dxyr": 1990, "hgb": 11.7, "creat": 1.2, "mspike": 1.2},
    "horizons": [120],
}

DOCUMENT = {
    "format": "brp-gable-model",
    "format_version": 1,
    "name": "An invented example",
    "outcome": {"type": "binary", "target": "readmitted", "positive": "yes", "negative": "no"},
    "features": [{"name": "age", "type": "numeric", "min": 18, "max": 95, "unit": "years"}],
    "intercept": -2.0,
    "terms": [
        {
            "id": "R1",
            "kind": "rule",
            "text": "age > 70",
            "conditions": [{"feature": "age", "op": ">", "value": 70}],
            "coefficient": 0.9,
            "support": 0.3,
        }
    ],
}

SCORE = {
    "name": "An invented score",
    "outcome": {"type": "binary", "target": "died"},
    "inputs": {"urea": {"unit": "mmol/L", "range": [0, 100]}, "confused": {"levels": [0, 1]}},
    "points": {"confused == 1": 1, "urea > 7": 1},
    "risks": {"0": 0.01, "1-2": 0.1},
}


def fit_example(rows: int = 60) -> dict[str, Any]:
    """Simulated patients, of whom the older ones are readmitted more often."""
    draw = random.Random(1)
    ages = [draw.randint(40, 90) for _ in range(rows)]
    return {
        "target": "readmitted",
        "name": "A simulated example",
        "rows": [
            {
                "age": age,
                "sex": draw.choice("FM"),
                "readmitted": "yes" if draw.random() < (0.8 if age > 70 else 0.15) else "no",
            }
            for age in ages
        ],
    }


def cohort_example() -> dict[str, Any]:
    """Some complete rows of the demo's cohort, with their outcomes."""
    names = [*PREDICTION["patient"], "futime", "death"]
    text = files("brp_gable_service").joinpath("demo/mgus2.csv").read_text(encoding="utf-8")
    chosen = list(csv.DictReader(text.splitlines()))[::20]
    return {
        "rows": [
            {name: row[name] if name == "sex" else json.loads(row[name]) for name in names}
            for row in chosen
            if all(row[name] not in ("", "NA") for name in names)
        ]
    }


def json_body(schema: type[BaseModel], example: Any) -> dict[str, Any]:
    """The OpenAPI description of a body that the route parses itself.

    The schemas under `$defs` move to the description's components when that is first asked for.
    """
    described = schema.model_json_schema(ref_template="#/components/schemas/{model}")
    content = {"application/json": {"schema": described, "example": example}}
    return {"requestBody": {"required": True, "content": content}}
