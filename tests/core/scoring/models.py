"""A small model of each outcome, written by hand so that every answer can be worked out."""

import json

from brp_gable import Model

OUTCOMES = {
    "binary": {"type": "binary", "target": "died", "positive": 1, "negative": 0},
    "continuous": {"type": "continuous", "target": "egfr"},
    "survival": {"type": "survival", "time": "months", "event": "died"},
}
PATIENT = {"age": 60, "creat": 1.2, "sex": "M", "smoker": 1}


def rule(name, coefficient, *conditions):
    text = " AND ".join(f"{feature} {op} {json.dumps(value)}" for feature, op, value in conditions)
    tests = [dict(zip(("feature", "op", "value"), test, strict=True)) for test in conditions]
    shared = {"id": name, "kind": "rule", "coefficient": coefficient, "support": 0.25}
    return shared | {"text": text, "conditions": tests}


def document(kind="binary"):
    line = {"feature": "age", "lower": 40, "upper": 80, "coefficient": 0.05, "sd": 10}
    fields = {
        "format": "brp-gable-model",
        "format_version": 1,
        "outcome": OUTCOMES[kind],
        "features": [
            {"name": "age", "type": "numeric", "min": 20, "max": 95, "fill": 70},
            {"name": "creat", "type": "numeric", "min": 0.4, "max": 9, "na_values": [999]},
            {"name": "sex", "type": "categorical", "levels": ["F", "M"], "fill": "F"},
            {"name": "smoker", "type": "categorical", "levels": [0, 1], "fill": 0},
        ],
        "intercept": 0 if kind == "survival" else -3,
        "terms": [
            {"id": "L1", "kind": "linear", **line},
            rule("R1", -1.0, ("creat", "<=", 1.2), ("sex", "==", "M")),
            rule("R2", 0.5, ("smoker", "==", 1)),
            rule("R3", 0.25, ("creat", ">", 1.2)),
        ],
    }
    if kind == "survival":
        steps = {"times": [6, 12], "cumulative_hazard": [0.1, 0.3]}
        fields["baseline"] = {"reference": 2.5, "max_time": 24, **steps}
    return json.loads(json.dumps(fields))


def model(kind="binary"):
    return Model.from_json(json.dumps(document(kind)))
