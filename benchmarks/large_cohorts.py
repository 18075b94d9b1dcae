"""Compact on large cohorts with real gaps and codes, against each one's best peer.

    python -m benchmarks.large_cohorts FOLDER [--max-terms 30] [cohort ..]

FOLDER has a NAME.csv.gz for each cohort; the benchmarks page names their sources. A score is
the mean test AUC, C or R squared over three 7:3 splits. The peers' scores are from the same splits.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cohorts import split_off
from benchmarks.scenarios import ESTIMATORS
from brp_gable import build_features, evaluate
from tests.heart_attacks import heart_attacks

# The outcome, and the best score of ridge regression, gradient boosting and EBM.
COHORTS = {
    "gusto": (["day30"], 0.834),
    "support2_hospital": (["hospdead"], 0.845),
    "rhc": (["death_d30"], 0.791),
    "diabetes130": (["readmitted"], 0.651),
    "support2": (["d.time", "death"], 0.708),
    "nhanes1": (["years", "death"], 0.831),
    "nhanes_sbp": (["BPSysAve"], 0.270),
    "diabetes130_stay": (["log_days"], 0.168),
}
SIMULATED_REGISTRIES = 6
HEADLINES = {"binary": "auc", "continuous": "r2", "survival": "concordance"}


def intensive_care(folder):
    """Five summaries of each code over a stay's first 24 hours, with their definitions."""
    files = folder / "icu_stays.csv", folder / "icu_results.parquet"
    built = build_features(*files, as_of="time", windows="24h")
    table = pd.DataFrame(built.table.drop("patient_id", "time").to_dict(as_series=False))
    return table.astype({"died": int}), built.definitions


def splits(folder, name):
    if name == "heart_attacks":  # Each seed is another registry, with many patients to test on.
        for seed in range(SIMULATED_REGISTRIES):
            X, y = heart_attacks(1_190 + 20_000, seed)
            estimator = ESTIMATORS["binary"](method="compact", random_state=seed)
            yield "binary", estimator, (X[:1_190], y[:1_190]), (X[1_190:], y[1_190:])
        return
    if name == "intensive_care":
        (table, definitions), outcome = intensive_care(folder), ["died"]
    else:
        table = pd.read_csv(folder / f"{name}.csv.gz", low_memory=False)
        definitions, outcome = None, COHORTS[name][0]
    kind, X, y = split_off(table.drop(columns="region", errors="ignore"), outcome)
    texts = [column for column in X if X[column].dtype.kind not in "biuf"]
    for seed in range(3):
        train, test = np.split(np.random.default_rng(seed).permutation(len(X)), [len(X) * 7 // 10])
        estimator = ESTIMATORS[kind](
            method="compact", categorical=texts, definitions=definitions, random_state=seed
        )
        yield kind, estimator, (X.iloc[train], y[train]), (X.iloc[test], y[test])


def measure(folder, name, max_terms):
    for kind, estimator, train, test in splits(folder, name):
        began = time.perf_counter()
        estimator.set_params(max_terms=max_terms).fit(*train)
        seconds, metrics = time.perf_counter() - began, evaluate(estimator, *test).metrics
        score = metrics[HEADLINES[kind]].estimate
        yield {
            "cohort": name,
            "score": score,
            "less the best peer": score - COHORTS[name][1],
            "terms": len(estimator.model_.terms),
            "slope": metrics["calibration_slope"].estimate,
            "seconds": seconds,
        }


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("cohorts", nargs="*", default=list(COHORTS))
    parser.add_argument("--max-terms", type=int)
    given = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")
    runs = pd.DataFrame(
        run for name in given.cohorts for run in measure(given.folder, name, given.max_terms)
    )
    table = runs.groupby("cohort", sort=False).mean()
    table.loc["mean"] = table.mean()
    print(table.round(3).to_string(), f"\nMedian calibration slope: {runs.slope.median():.2f}")


if __name__ == "__main__":
    main()
