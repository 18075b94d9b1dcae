"""A cohort with a known signal, for each estimator."""

import numpy as np
import pandas as pd
from sksurv.util import Surv

from brp_gable import BRPGableClassifier, BRPGableRegressor, BRPGableSurvival

ESTIMATORS = {
    "binary": BRPGableClassifier,
    "continuous": BRPGableRegressor,
    "survival": BRPGableSurvival,
}


def outcome(kind, eta, rng):
    if kind == "binary":
        return (rng.logistic(size=len(eta)) < eta).astype(int)
    if kind == "continuous":
        return eta + rng.normal(size=len(eta))
    time, censoring = rng.exponential(np.exp(-eta)), rng.exponential(3, len(eta))
    return Surv.from_arrays(time <= censoring, np.minimum(time, censoring).round(2))


def cohort(kind, rows=500, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.integers(30, 90, rows).astype(float),
            "hgb": rng.normal(13, 2, rows).round(1),
            "noise": rng.normal(size=rows),
            "stage": rng.choice(["I", "II", "III"], rows),
        }
    )
    eta = (X["age"] - 60) / 15 + 2 * (X["stage"] == "III") + 1.5 * (X["hgb"] <= 12) - 1
    return X, outcome(kind, eta.to_numpy(), rng)


def fitted(kind, X, y, **options):
    return ESTIMATORS[kind](**{"random_state": 0, "n_bootstraps": 10} | options).fit(X, y)


def warning_codes(estimator):
    return {notice.code for notice in estimator.model_.document.warnings}
