"""The paper's simulations, and the public cohorts, as X and y for an estimator."""

from pathlib import Path

import numpy as np
import pandas as pd

from brp_gable import BRPGableClassifier, BRPGableRegressor, BRPGableSurvival

DATA = Path(__file__).parent.parent / "tests" / "data"
ESTIMATORS = {
    "binary": BRPGableClassifier,
    "continuous": BRPGableRegressor,
    "survival": BRPGableSurvival,
}
SCENARIOS = {1: "rules", 2: "linear", 3: "mixed", 4: "smooth"}

# The files that are timed against R, each with its kind of outcome and its outcome columns.
TIMED_FILES = {
    "mgus2_complete": ("survival", ["futime", "death"]),
    "scenario3_binary": ("binary", ["y"]),
    "scenario3_continuous": ("continuous", ["y"]),
    "scenario3_survival": ("survival", ["time", "event"]),
}


def survival_outcome(event, time):
    return np.rec.fromarrays([np.asarray(event, bool), np.asarray(time, float)], names="event,time")


def true_eta(scenario, x):
    on = (x[:, 3:9] > 0).astype(float)
    rules = 0.36 * (4 * (on.sum(axis=1) + on[:, 0] * on[:, 1] + on[:, 2] * on[:, 3]) - 14)
    linear = x[:, :6].sum(axis=1)
    if scenario == 4:
        bumps = np.log1p(abs(x[:, 1])) - np.sqrt(abs(x[:, 2] * x[:, 3]))
        return 4 * ((np.sin(x[:, 0]) + 1) / 2 + bumps)
    return {1: rules, 2: linear, 3: (linear + rules) / 2}[scenario]


def simulate(scenario, kind, rows, seed, predictors=20, strength=1):
    """A matrix of independent standard normal predictors, and its outcome."""
    rng = np.random.default_rng([scenario, list(ESTIMATORS).index(kind), rows, seed])
    x = rng.standard_normal((predictors, rows)).T
    eta = strength * true_eta(scenario, x)
    if kind == "binary":
        return x, (rng.logistic(size=rows) < eta).astype(int)
    if kind == "continuous":
        return x, eta + rng.standard_normal(rows)
    event_time, censoring = rng.exponential(10 * np.exp(-eta)), rng.uniform(0, 20, rows)
    return x, survival_outcome(event_time <= censoring, np.minimum(event_time, censoring))


def timed_file(name):
    kind, outcome = TIMED_FILES[name]
    table = pd.read_csv(DATA / f"{name}.csv")
    columns = [table.pop(column).to_numpy() for column in outcome]
    return kind, table, survival_outcome(*columns[::-1]) if kind == "survival" else columns[0]
