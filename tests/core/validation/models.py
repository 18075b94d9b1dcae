"""Small models of each outcome type, and patients for whom they are wrong in a known way."""

import json

import numpy as np
import pandas as pd
from scipy.special import expit

from brp_gable import Model

KINDS = ["binary", "continuous", "survival", "competing"]
HORIZONS, HAZARD = [3, 8], 0.1
OUTCOMES = {
    "binary": {"type": "binary", "target": "y", "positive": 1, "negative": 0},
    "continuous": {"type": "continuous", "target": "y"},
    "survival": {"type": "survival", "time": "time", "event": "event"},
    "competing": {"type": "competing_risks", "time": "time", "event": "event"}
    | {"positive": 1, "competing": [2]},
}


def line(name, feature, coefficient):
    limits = {"lower": -2, "upper": 2, "sd": 1.15, "mean": 0.1}
    return {"id": name, "kind": "linear", "feature": feature, "coefficient": coefficient} | limits


def step(name, feature, coefficient, **more):
    test = {"conditions": [{"feature": feature, "op": ">", "value": 0}], "text": f"{feature} > 0"}
    return {"id": name, "kind": "rule", "coefficient": coefficient, "support": 0.5} | test | more


def baseline(reference):
    times = np.linspace(0.25, 20, 80)
    hazards = (HAZARD * np.exp(reference) * times).tolist()
    return {"reference": reference, "max_time": 20, "times": times.tolist()} | {
        "cumulative_hazard": hazards
    }


def model_for(kind, points=False):
    """Right for `patients(kind, ...)` by default."""
    terms = [line("L1", "x", 0.8), step("R1", "z", 1.0)]
    if points:
        terms = [step("R1", "x", 1.5, points=3), step("R2", "z", 1.0, points=2)]
    document = {
        "format": "brp-gable-model",
        "format_version": 2 if points or kind == "competing" else 1,
        "outcome": OUTCOMES[kind],
        "features": [{"type": "numeric", "name": name, "min": -2, "max": 2} for name in "xz"],
        "intercept": 0.0,
        "terms": terms,
    }
    if kind in ("survival", "competing"):
        document |= {"horizons": HORIZONS, "baseline": baseline(1.25 if points else 0.58)}
    if kind == "competing":
        document["competing"] = {"terms": [line("CL1", "z", 0.5)], "baseline": baseline(0.05)}
    return Model.from_json(json.dumps(document))


def changed(model, **changes):
    return Model.from_json(json.dumps(json.loads(model.to_json()) | changes))


def patients(kind, rows, slope=1, shift=0, rival_slope=1, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-2, 2, (rows, 2)), columns=["x", "z"])
    eta = shift + slope * (0.8 * X.x + (X.z > 0)).to_numpy()
    if kind == "binary":
        return X, (rng.random(rows) < expit(eta)).astype(int)
    if kind == "continuous":
        return X, eta + rng.normal(size=rows)
    ends = [rng.uniform(0, 20, rows), rng.exponential(np.exp(-eta) / HAZARD)]
    if kind == "competing":
        ends.append(rng.exponential(np.exp(-rival_slope * 0.5 * X.z) / HAZARD))
    event = np.argmin(ends, axis=0).astype(bool if kind == "survival" else int)
    return X, np.rec.fromarrays([event, np.min(ends, axis=0)], names="event,time")


def as_csv(X, y):
    outcome = {name: y[name] * 1 for name in y.dtype.names} if y.dtype.names else {"y": y}
    return X.assign(**outcome).to_csv(index=False).encode()
