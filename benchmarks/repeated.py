"""Compact on 100,000 repeated predictions, summaries included, beside LightGBM on the ready table.

    python -m benchmarks.repeated STAYS RESULTS [--rounds 3]

STAYS and RESULTS are the intensive-care tables; the manual's benchmarks page names their source.
They have no time of death, so each stay is taken to end 25 hours after its `time`, less a minute.
That makes 25 hourly predictions a stay. The two sides take turns, and each figure is a median.
"""

import argparse
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

from brp_gable.fitting import fit_model
from brp_gable.workflows.cohorts import read_for_fit
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.tables import TableLimits

OPTIONS = FitOptions(
    start="time",
    end="end",
    event="died",
    every="1h",
    within="12h",
    windows=["24h"],
    summaries=["newest", "lowest", "highest", "mean", "change"],
    method="compact",
)


def ready(stays, results):
    return read_for_fit(stays, OPTIONS, TableLimits(), [results]).dataset


def ours(stays, results):
    return fit_model(ready(stays, results), OPTIONS)


def peak_gigabytes(stays, results):
    ours(stays, results)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def seconds(work):
    """On the clock, and of the CPU."""
    clock, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - clock, time.process_time() - cpu


def measure(stays, results, rounds):
    from lightgbm import LGBMClassifier

    with ProcessPoolExecutor(1, get_context("spawn")) as alone:
        print(f"Peak memory: {alone.submit(peak_gigabytes, stays, results).result():.2f} GB")
    data = ours(stays, results).data
    x = np.column_stack([predictor.values for predictor in data.predictors])
    print(f"{len(x):,} predictions by {x.shape[1]} candidates")
    works = lambda: ours(stays, results), lambda: LGBMClassifier(verbose=-1).fit(x, data.outcome.y)
    medians = np.median([[seconds(work) for work in works] for _ in range(rounds)], axis=0)
    for name, (own, theirs) in zip(("Clock", "CPU"), medians.T, strict=True):
        print(f"{name}: {own:.2f} s / LightGBM's {theirs:.2f} s = {own / theirs:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stays", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        table = pl.read_csv(asked.stays, try_parse_dates=True)
        table = table.with_columns(end=pl.col("time") + timedelta(hours=25, minutes=-1))
        table.write_parquet(path := Path(folder, "stays.parquet"))
        measure(path, asked.results, asked.rounds)
