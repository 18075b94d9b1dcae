"""A simulated registry that patients join some time after their diagnosis, if they live to."""

import numpy as np
import pandas as pd

TRUE_RISKS = (0.5, 0.76)  # By five years, at stage 0 and stage 1, if no event competes.
HAZARDS = -np.log1p(-np.array(TRUE_RISKS)) / 5


def late_registry(rows, seed=0, competing_hazard=None, late=True):
    """X, y and entry. If not `late`, it holds the whole population from diagnosis on."""
    rng, drawn = np.random.default_rng(seed), 4 * rows
    X = pd.DataFrame({"stage": rng.integers(2, size=drawn), "age": rng.uniform(40, 80, drawn)})
    entry = rng.uniform(-0.5, 6, drawn).clip(0) * late
    lost = entry + (rng.uniform(0, 12, drawn) if late else 20)
    other = rng.exponential(1 / (competing_hazard or 1e-12), drawn)
    ends = np.array([lost, rng.exponential(1 / HAZARDS[X["stage"]]), other])
    ending = ends.argmin(axis=0) if competing_hazard else ends.argmin(axis=0) == 1
    y = np.rec.fromarrays([ending, ends.min(axis=0)], names="event,time")
    seen = np.flatnonzero(entry < y["time"])[:rows]
    return X.iloc[seen].reset_index(drop=True), y[seen], entry[seen]
