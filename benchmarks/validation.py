"""How the cost of an evaluation grows with the rows, beside that of sorting them.

python -m benchmarks.validation
"""

import time

import numpy as np
import pandas as pd

from benchmarks.peers import fit_quietly
from benchmarks.scenarios import ESTIMATORS, simulate
from brp_gable import evaluate


def seconds(function, *arguments, **keywords):
    start = time.process_time()
    function(*arguments, **keywords)
    return time.process_time() - start


def measure(kind, rows):
    x, y = simulate(3, kind, rows, seed=0, predictors=9)
    estimator = fit_quietly(ESTIMATORS[kind](method="compact", random_state=0), x[:500], y[:500])
    taken = seconds(evaluate, estimator, x, y)
    sorts = taken / seconds(np.argsort, x[:, 0])
    design = {"sample_weight": 1 + np.arange(rows) % 3, "groups": np.arange(rows) // 2}
    return {
        "outcome": kind,
        "rows": rows,
        "CPU seconds": round(taken, 2),
        "sorts": round(sorts),
        "with weights and groups": round(seconds(evaluate, estimator, x, y, **design), 2),
    }


if __name__ == "__main__":
    runs = [measure(kind, rows) for kind in ESTIMATORS for rows in (100_000, 1_000_000)]
    print(pd.DataFrame(runs).to_string(index=False))
