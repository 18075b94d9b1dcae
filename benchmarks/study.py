"""The paper's study: 4 scenarios by 3 outcomes by 3 sizes, and MGUS2.

    python -m benchmarks.study [--methods full,gable] [--processes 2]

Each fit is appended to benchmarks/results/study.jsonl, so a second run does only what is missing.
Delete that file to start again. Exits with 1 if a mean strays from the published one.
"""

import argparse
import json
import multiprocessing
import os
import sys
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from rich.progress import track
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.scenarios import ESTIMATORS, SCENARIOS, simulate, timed_file

RESULTS = Path(__file__).parent / "results" / "study.jsonl"
PUBLISHED = Path(__file__).parent / "published_results.csv"
SIZES, PUBLISHED_SIZE, MGUS2_SIZE = (500, 1000, 2000), 1000, 1338
OURS = {"full": {}, "rule_only": {"linear_terms": False}, "gable": {"method": "gable"}}
REPETITIONS = dict.fromkeys(OURS, 100) | {"linear": 20, "boosting": 10, "forest": 5, "rulefit": 3}
CELL = ["study", "outcome", "size"]


class Run(NamedTuple):
    study: str
    outcome: str
    size: int
    method: str
    repetition: int


def all_runs(methods):
    cells = [(f"scenario{s}", kind, n) for s, kind, n in product(SCENARIOS, ESTIMATORS, SIZES)]
    runs = [
        Run(*cell, method, repetition)
        for repetition in range(max(REPETITIONS.values()))
        for cell in [*cells, ("mgus2", "survival", MGUS2_SIZE)]
        for method in methods
        if repetition < REPETITIONS[method] and (method, cell[1]) != ("rulefit", "survival")
    ]
    # What can be compared with the paper comes first.
    return sorted(runs, key=lambda run: run.size not in (PUBLISHED_SIZE, MGUS2_SIZE))


def split(run):
    """Every method meets the same rows in a repetition."""
    if run.study == "mgus2":
        _, table, y = timed_file("mgus2_complete")
        order = np.random.default_rng(run.repetition).permutation(len(y))
        x, y, training = table.to_numpy(float)[order], y[order], round(0.7 * len(y))
    else:
        x, y = simulate(int(run.study[-1]), run.outcome, run.size, run.repetition)
        training = run.size // 2
    return x[:training], y[:training], x[training:], y[training:]


def term_degrees(method, fitted):
    """A linear term has degree 1. Boosting and forests have no terms to count."""
    if method in OURS:
        return [len(getattr(term, "conditions", [term])) for term in fitted.model_.terms]
    if method == "linear":
        return [1] * np.count_nonzero((fitted[-1] if hasattr(fitted, "steps") else fitted).coef_)
    if method == "rulefit":
        rules = fitted._get_rules(exclude_zero_coef=True)["rule"]
        return [rule.count(" and ") + 1 for rule in rules]
    return None


def perform(run):
    x, y, test_x, test_y = split(run)
    if run.method in OURS:
        options = OURS[run.method]
        estimator = ESTIMATORS[run.outcome](random_state=run.repetition, n_jobs=1, **options)
    else:
        estimator = peers.PEERS[run.method](run.outcome, run.repetition)
    fitted = peers.fit_quietly(estimator, x, y)
    degrees = term_degrees(run.method, fitted)
    return run._asdict() | {
        "score": peers.score(run.outcome, test_y, peers.predictions(run.outcome, fitted, test_x)),
        "terms": None if degrees is None else len(degrees),
        "degree_1": degrees.count(1) / len(degrees) if degrees else None,
    }


def finished():
    lines = RESULTS.read_text().splitlines() if RESULTS.exists() else []
    return [json.loads(line) for line in lines if line.endswith("}")]  # A kill may cut one short.


def complete(methods, processes):
    done = {Run(*(result[field] for field in Run._fields)) for result in finished()}
    missing = [run for run in all_runs(methods) if run not in done]
    RESULTS.parent.mkdir(exist_ok=True)
    with multiprocessing.Pool(processes, threadpool_limits, (1,)) as pool, RESULTS.open("a") as log:
        print(file=log, flush=True)
        for result in track(pool.imap_unordered(perform, missing), "Fitting", len(missing)):
            print(json.dumps(result), file=log, flush=True)


def compared_with_the_paper(means):
    published = pd.read_csv(PUBLISHED).rename(columns={"mean": "published"})
    ours = means[means["size"].isin([PUBLISHED_SIZE, MGUS2_SIZE]) & means["method"].isin(OURS)]
    both = ours.merge(published, on=["study", "outcome", "method"])
    allowed = np.where(both["metric"] == "mse", 0.05 * both["published"], 0.01)
    both["agrees"] = (both["score"] - both["published"]).abs() <= allowed
    return both[["study", "outcome", "method", "score", "published", "agrees"]]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", type=lambda text: text.split(","), default=list(REPETITIONS))
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    complete(arguments.methods, arguments.processes)
    results = pd.DataFrame(finished()).drop_duplicates(list(Run._fields))
    means = results.groupby([*CELL, "method"], as_index=False)[
        ["score", "terms", "degree_1"]
    ].mean()
    print("Repetitions:", results.groupby("method")["repetition"].nunique().to_dict())
    for measure, digits in (("score", 3), ("terms", 1), ("degree_1", 2)):
        table = means.pivot_table(measure, CELL, "method")
        methods = [method for method in REPETITIONS if method in table]
        print(f"\nMean {measure}\n{table[methods].round(digits).to_string(na_rep='')}")
    comparison = compared_with_the_paper(means)
    print(f"\nAgainst the paper\n{comparison.round(4).to_string(index=False)}")
    sys.exit(not comparison["agrees"].all())


if __name__ == "__main__":
    main()
