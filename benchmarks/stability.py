"""How often the range of `stability_refits` holds a new patient's true risk or mean.

    python -m benchmarks.stability [--repetitions 2] [method ..]

The truths are the paper's four simulations, whose signal is far stronger than a clinic's, and the
same at a third of the strength. Each has 500 rows and 20 predictors, and gets 20 refits.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.scenarios import ESTIMATORS, SCENARIOS, simulate, true_eta

METHODS = ["brp_gable", "gable", "compact", "points"]
ROWS, REFITS, HORIZONS, STRENGTHS = 500, 20, [0.5, 3, 10], [1, 1 / 3]


def coverage(method, kind, scenario, strength, seed):
    x, y = simulate(scenario, kind, 2 * ROWS, seed, strength=strength)
    estimator = ESTIMATORS[kind](
        method=method, stability_refits=REFITS, random_state=seed, n_jobs=1
    )
    model = estimator.fit(x[:ROWS], y[:ROWS]).model_
    patients = [{f"x{j}": value for j, value in enumerate(row)} for row in x[ROWS:].tolist()]
    answers = model.explain(patients, HORIZONS if kind == "survival" else None)
    ends = [[(at["low"], at["high"]) for at in each.get("risks", [each])] for each in answers]
    low, high = np.moveaxis(ends, -1, 0)
    eta = strength * true_eta(scenario, x[ROWS:])[:, None]
    truth = {
        "binary": expit(eta),
        "continuous": eta,
        "survival": -np.expm1(-np.exp(eta) * np.array(HORIZONS) / 10),
    }[kind]
    covered = ((low <= truth) & (truth <= high)).mean(axis=1)
    top = np.argsort([each["linear_predictor"] for each in answers])[-ROWS // 20 :]
    return {
        "covered": covered.mean(),
        "top twentieth": covered[top].mean(),
        "width": np.mean(high - low),
    }


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("methods", nargs="*", default=METHODS)
    parser.add_argument("--repetitions", type=int, default=2)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    names = ["method", "kind", "scenario", "strength", "seed"]
    cases = product(given.methods, ESTIMATORS, SCENARIOS, STRENGTHS, range(given.repetitions))
    runs = pd.DataFrame(dict(zip(names, case, strict=True)) | coverage(*case) for case in cases)
    for by in (["method", "kind"], ["kind"], ["method", "strength"], ["scenario"]):
        print(runs.groupby(by)[["covered", "top twentieth", "width"]].mean().round(3), end="\n\n")


if __name__ == "__main__":
    main()
