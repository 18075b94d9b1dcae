"""InterpretML's Explainable Boosting Machine as a peer, for all three outcomes."""

import numpy as np
from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor
from sksurv.nonparametric import nelson_aalen_estimator

# Its defaults, 14 bags with pairwise interactions, take half a minute a fit on 500 rows.
SETTINGS = {"outer_bags": 4, "interactions": 0, "n_jobs": 1}


class PoissonEBM:
    """EBM has no Cox loss. Events per unit of Nelson-Aalen hazard give nearly the same fit."""

    def __init__(self, seed):
        self.model = ExplainableBoostingRegressor(
            objective="poisson_deviance", random_state=seed, **SETTINGS
        )

    def fit(self, x, y):
        event, time = (y[name] for name in y.dtype.names)
        times, hazard = nelson_aalen_estimator(event, time)
        exposure = hazard[np.searchsorted(times, time)]
        rows = exposure > 0
        weights = exposure[rows] / exposure[rows].mean()
        self.model.fit(x[rows], event[rows] / exposure[rows], sample_weight=weights)
        return self

    def predict(self, x):
        return self.model.predict(x)


def ebm(kind, seed):
    if kind == "survival":
        return PoissonEBM(seed)
    machine = ExplainableBoostingClassifier if kind == "binary" else ExplainableBoostingRegressor
    return machine(random_state=seed, **SETTINGS)
