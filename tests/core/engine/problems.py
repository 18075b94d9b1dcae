"""Datasets for the engine's tests: the reference cohorts, and random awkward ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from brp_gable.arguments import dataset_from
from brp_gable.fitting import fit_model
from brp_gable.outcomes import Binary, Continuous, Survival
from brp_gable_schemas.document import BinaryOutcome, ContinuousOutcome, SurvivalOutcome
from brp_gable_schemas.options import Options
from tests.cohorts import DATA

KINDS = ["binary", "continuous", "survival"]
METHODS = ["brp_gable", "gable", "compact", "points"]


def outcome_of(kind, y, time=None):
    y = np.asarray(y, dtype=float)
    if kind == "binary":
        return Binary(y, BinaryOutcome(target="y", positive=1, negative=0))
    if kind == "continuous":
        return Continuous(y, ContinuousOutcome(target="y"))
    return Survival(y, SurvivalOutcome(time="time", event="event"), np.asarray(time, dtype=float))


def fitted(dataset, method="brp_gable", **options):
    options = Options(**{"method": method, "n_bootstraps": 10, "random_state": 0} | options)
    return fit_model(dataset, options, n_jobs=1).model


def eta_of(model, dataset):
    return model.scorer.eta(model.scorer.read_dataset(dataset))


def with_study(dataset, **arrays):
    return replace(dataset, outcome=replace(dataset.outcome, **arrays))


def reference_dataset(case, rows):
    table = pd.read_csv(DATA / case["data"]).iloc[rows]
    names = np.atleast_1d(case["outcome"])
    y = table[names[-1]]
    y = y if y.dtype.kind in "if" else y == y.max()
    time = table[names[0]] if len(names) == 2 else None
    return dataset_from(table[case["predictors"]], outcome_of(case["outcome_type"], y, time))


def awkward_dataset(kind, seed, sizes=(12, 25, 60, 150, 400)):
    """Ties, levels, copies, and by turns noise, separation and rare events."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n = int(rng.choice(sizes))
    smooth = rng.normal(size=n)
    table = pd.DataFrame(
        {
            "smooth": smooth,
            "tied": rng.integers(0, 5, n).astype(float),
            "flag": (rng.random(n) < 0.3).astype(float),
            "level": rng.choice(list("abcd"), n, p=[0.5, 0.3, 0.15, 0.05]),
            "mostly_zero": np.maximum(rng.normal(size=n) - 0.5, 0).round(1),
            "twin": -smooth if seed % 2 else (smooth + rng.normal(size=n) / 5).round(1),
        }
    )
    signal = (smooth > 0.2) * (1.0 + table["flag"]) - (table["level"] == "b") + table["tied"] / 4
    eta = np.asarray(signal - signal.mean()) * [0, 1, 3, 40][seed // 2 % 4]
    rare = seed % 5 == 0
    if kind == "continuous":
        y = eta + rng.normal(size=n) * (seed % 7 != 6)
        y[0] += y.min() == y.max()
        return dataset_from(table, outcome_of(kind, y.round() if rare else y))
    if kind == "binary":
        latent = eta + rng.logistic(size=n)
        return dataset_from(
            table, outcome_of(kind, latent >= np.quantile(latent, 0.96 if rare else 0.6))
        )
    ranks = np.argsort(np.argsort(np.log(rng.exponential(size=n)) - eta))
    event = rng.random(n) < (0.05 if rare else 0.7)
    event[rng.choice(n, 2, replace=False)] = True
    return dataset_from(table, outcome_of(kind, event, ranks // [1, 4, 20][seed % 3]))
