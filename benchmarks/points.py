"""The points method against FasterRisk, which gets the same cutoffs, levels and gaps.

    python -m benchmarks.points FOLDER PYTHON

FOLDER is that of `benchmarks.large_cohorts`, with icu_stays.csv and icu_results.parquet added.
PYTHON is the interpreter of an environment with `pip install fasterrisk`, whose pins are not ours.
Its results are kept in benchmarks/results.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Memory
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from benchmarks.large_cohorts import splits
from brp_gable.fitting import warm_up
from brp_gable.fitting.methods.points import round_cutoffs

COHORTS = ["gusto", "support2_hospital", "rhc", "diabetes130", "intensive_care", "heart_attacks"]
LEAST_ROWS = 20
kept = Memory(Path(__file__).parent / "results" / "fasterrisk", verbose=0).cache


def indicators(train, test):
    both, columns = pd.concat([train, test]), []
    for name, values in both.items():
        seen = train[name].dropna()
        if values.dtype.kind in "iuf" and seen.nunique() > 2:
            columns += [values > x for x in round_cutoffs(seen.to_numpy(float), len(train) // 20)]
        else:
            levels = sorted(seen.unique())
            columns += [values == level for level in levels[len(levels) == 2 :]]
        columns.append(values.isna())
    matrix = np.array(columns, dtype=bool).T
    met = matrix[: len(train)].sum(axis=0)
    return np.split(matrix[:, np.minimum(met, len(train) - met) >= LEAST_ROWS], [len(train)])


@kept(ignore=["python"])
def fasterrisk(python, train, y, test, items):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/rows.npz", train=train, y=y, test=test)
        script = Path(__file__).with_name("fasterrisk_peer.py")
        printed = subprocess.check_output([python, script, f"{folder}/rows.npz", str(items)])
    return json.loads(printed.splitlines()[-1])


def scored(eta, y, seconds):
    slope = LogisticRegression(C=np.inf).fit(np.reshape(eta, (-1, 1)), y).coef_.item()
    return {"auc": roc_auc_score(y, eta), "slope": slope, "cpu s": seconds}


def measure(folder, python, name, items):
    for _, estimator, (X, y), (test_X, test_y) in splits(folder, name):
        began = time.process_time()
        estimator.set_params(method="points", max_terms=items, n_jobs=1).fit(X, y)
        seconds = time.process_time() - began
        ours = scored(estimator.decision_function(test_X), test_y, seconds)
        train, test = indicators(X, test_X)
        peer = fasterrisk(python, train, y, test, items)
        theirs = scored(peer["eta"], test_y, peer["seconds"])
        yield {"items": items, "cohort": name, **ours} | {f"peer {k}": v for k, v in theirs.items()}


def main():
    folder, python = Path(sys.argv[1]), sys.argv[2]
    warnings.simplefilter("ignore")
    warm_up()
    cases = product((5, 10), COHORTS)
    runs = pd.DataFrame(run for k, name in cases for run in measure(folder, python, name, k))
    print(runs.groupby(["items", "cohort"], sort=False).mean().round(3).to_string())
    for items, own in runs.groupby("items"):
        print(
            f"{items} items: AUC less FasterRisk's {(own.auc - own['peer auc']).mean():+.4f}, "
            f"median slope {own.slope.median():.2f}, "
            f"share of its time {own['cpu s'].sum() / own['peer cpu s'].sum():.3f}"
        )


if __name__ == "__main__":
    main()
