"""How fast a fit is, as ratios to baselines in the same run.

    python -m benchmarks.speed [r rulefit rows lightgbm compact threads million predict entry]

With no argument it measures everything, in about ten minutes. `r` needs Rscript with the packages
glmnet and survival. Our times are those of `fit`, on all cores, once the kernels are compiled.
"""

import json
import resource
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
import pandas as pd

from benchmarks import peers
from benchmarks.scenarios import DATA, ESTIMATORS, TIMED_FILES, simulate, timed_file
from brp_gable.fitting import warm_up

MIXED = 3  # The scenario with both rules and linear effects.


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def fit(kind, x, y, seed=0, n_jobs=None, method="brp_gable"):
    estimator = ESTIMATORS[kind](method=method, random_state=seed, n_jobs=n_jobs)
    return peers.fit_quietly(estimator, x, y)


def fit_seconds(kind, x, y, seeds):
    """The median over seeds, since the pool and the length of the path depend on the seed."""
    return median(seconds(fit, kind, x, y, seed) for seed in range(seeds))


@cache
def file_seconds(name):
    return fit_seconds(*timed_file(name), seeds=21)


def show(label, slower, faster):
    print(f"  {label:22} {slower:8.3f} s / {faster:7.3f} s = {slower / faster:7.2f}", flush=True)
    return slower / faster


def against_r():
    """R's seconds over ours. R's leave out its start and its reading of the file."""
    ratios = []
    for name, (kind, outcome) in TIMED_FILES.items():
        script = Path(__file__).with_name("brp_gable.R")
        command = ["Rscript", script, DATA / f"{name}.csv", kind, ",".join(outcome)]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        timed = json.loads(printed.splitlines()[-1])
        r_seconds = timed["search_seconds"] + timed["lasso_seconds"]
        ratios.append(show(name, r_seconds, file_seconds(name)))
    print(f"  geometric mean {geometric_mean(ratios):.0f}")


def against_rulefit():
    """The seconds of imodels' RuleFit over ours."""
    for name in ("scenario3_binary", "scenario3_continuous"):
        kind, table, y = timed_file(name)
        x = table.to_numpy()
        theirs = [seconds(peers.fit_quietly, peers.rulefit(kind, k), x, y) for k in range(3)]
        show(name, median(theirs), file_seconds(name))


def growth_with_rows():
    """100,000 rows over 10,000, with 20 predictors; the two take turns."""
    for kind in ESTIMATORS:
        tables = [simulate(MIXED, kind, rows, 0) for rows in (10**5, 10**4)]
        turns = [[seconds(fit, kind, *table, seed) for table in tables] for seed in range(5)]
        show(kind, *map(median, zip(*turns, strict=True)))


def lightgbm_seconds(kind, x, y):
    """With its defaults; for survival it fits the event flag."""
    from lightgbm import LGBMClassifier, LGBMRegressor

    booster = (LGBMRegressor if kind == "continuous" else LGBMClassifier)(verbose=-1)
    return seconds(booster.fit, x, y["event"] if kind == "survival" else y)


def _beside_lightgbm(method, rows, predictors, seeds):
    for kind in ESTIMATORS:
        table = kind, *simulate(MIXED, kind, rows, 0, predictors=predictors)
        turns = [
            (seconds(fit, *table, seed, None, method), lightgbm_seconds(*table))
            for seed in range(seeds)
        ]
        show(kind, *map(median, zip(*turns, strict=True)))


def against_lightgbm():
    """Our seconds over LightGBM's at 100,000 by 50; the two take turns."""
    _beside_lightgbm("brp_gable", 10**5, 50, seeds=3)


def compact_against_lightgbm():
    """Compact's seconds over LightGBM's at 20,000 by 20; the two take turns."""
    _beside_lightgbm("compact", 20_000, 20, seeds=9)


def second_thread():
    """One thread over two, at 30,000 by 20 and on the small files; the two take turns."""
    cases = {f"{kind}, 30,000": (kind, *simulate(MIXED, kind, 30_000, 0)) for kind in ESTIMATORS}
    for label, case in (cases | {name: timed_file(name) for name in TIMED_FILES}).items():
        seeds = range(5 if label in cases else 21)
        turns = [[seconds(fit, *case, seed, threads) for threads in (1, 2)] for seed in seeds]
        show(label, *map(median, zip(*turns, strict=True)))


def _fit_a_million(kind):
    x, y = simulate(MIXED, kind, 10**6, 0, predictors=50)
    warm_up()
    elapsed = seconds(fit, kind, x, y)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return elapsed, lightgbm_seconds(kind, x, y), peak


def a_million_rows():
    """Our seconds over LightGBM's at 1,000,000 by 50, and our process's peak with the table."""
    for kind in ESTIMATORS:
        with ProcessPoolExecutor(1, get_context("forkserver")) as process:
            ours, theirs, peak = process.submit(_fit_a_million, kind).result()
        show(f"{kind}, {peak / 1e9:.2f} GB", ours, theirs)


def prediction():
    """`Model.predict` on a frame of 1,000,000 by 20, over copying that frame."""
    for kind in ESTIMATORS:
        x, y = simulate(MIXED, kind, 10**6, 0)
        frame = pd.DataFrame(x).add_prefix("x")
        model = fit(kind, frame[:2000], y[:2000]).model_
        frame = frame.clip(frame[:2000].min(), frame[:2000].max(), axis=1)
        ours = median(seconds(model.predict, frame) for _ in range(3))
        show(
            f"{kind}, {len(model.terms)} terms", ours, median(seconds(frame.copy) for _ in range(3))
        )


def delayed_entry():
    """CPU time of a fit in which every row enters late, over one without `entry`: at most 1.5."""
    for rows in (1_000, 10_000):
        x, y = simulate(MIXED, "survival", rows, 0)
        entry = y[y.dtype.names[1]] * np.random.default_rng(1).uniform(0, 0.8, rows)
        for method in ("brp_gable", "gable", "compact", "points"):
            spent = np.zeros(2)
            for seed, late in product(range(5), (0, 1)):
                estimator = ESTIMATORS["survival"](method=method, random_state=seed, n_jobs=1)
                start = time.process_time()
                with warnings.catch_warnings(action="ignore"):
                    estimator.fit(x, y, entry=entry if late else None)
                spent[late] += time.process_time() - start
            print(f"  {method}, {rows:,} rows: {spent[1] / spent[0]:.2f}")


MEASURES = {
    "r": against_r,
    "rulefit": against_rulefit,
    "rows": growth_with_rows,
    "lightgbm": against_lightgbm,
    "compact": compact_against_lightgbm,
    "threads": second_thread,
    "million": a_million_rows,
    "predict": prediction,
    "entry": delayed_entry,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(MEASURES):
        sys.exit(__doc__)
    warm_up()
    for measure in map(MEASURES.get, sys.argv[1:] or MEASURES):
        print(measure.__doc__)
        measure()
