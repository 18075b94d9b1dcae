"""The compact method beside the paper's and its peers, and whether it meets its targets.

    python -m benchmarks.compact [targets] [unseen] [development] [simulations] [time]

The peers' scores are kept in benchmarks/results, so only the first run waits for them.
"""

import argparse
import time
from functools import partial
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Memory

from benchmarks import peers
from benchmarks.cohorts import DEVELOPMENT, KEPT_ASIDE, TARGETS
from benchmarks.ebm import ebm
from benchmarks.scenarios import ESTIMATORS, SCENARIOS, simulate
from brp_gable import evaluate
from brp_gable.fitting import warm_up

PEERS = {"linear": peers.linear, "boosting": peers.boosting, "forest": peers.forest, "ebm": ebm}
METHODS = {"compact": "compact", "paper": "brp_gable"}
SPLITS, REPETITIONS, TIMINGS = 10, 20, 3
kept = Memory(Path(__file__).parent / "results" / "compact_peers", verbose=0).cache


def score(kind, y, predicted):
    """C, AUC or R squared."""
    value = peers.score(kind, y, predicted)
    return 1 - value / y.var() if kind == "continuous" else value


def fit_ours(method, kind, table, y, seed, n_jobs=1):
    estimator = ESTIMATORS[kind](method=METHODS[method], random_state=seed, n_jobs=n_jobs)
    return peers.fit_quietly(estimator, table, y)


def largest_overlap(model, table):
    scorer = model.scorer
    values = scorer.read(table, fill_missing=True).values
    met = [scorer.activation(rule, values) for rule in scorer.rules]
    return max(((a & b).sum() / (a | b).sum() for a, b in combinations(met, 2)), default=0.0)


def run_ours(method, kind, parts, seed):
    train, test, train_y, test_y = parts
    estimator = fit_ours(method, kind, train, train_y, seed)
    model = estimator.model_
    slope = evaluate(estimator, test, test_y).metrics.get("calibration_slope")
    return {
        "score": score(kind, test_y, peers.predictions(kind, estimator, test)),
        "terms": len(model.terms),
        "slope": slope.estimate if slope else np.nan,
        "overlap": largest_overlap(model, train),
    }


@kept
def peer_score(peer, kind, train, test, train_y, test_y):
    fitted = peers.fit_quietly(peer, train, train_y)
    return score(kind, test_y, peers.predictions(kind, fitted, test))


def run_peer(name, kind, parts, seed):
    train, test, *outcomes = parts
    numbers = pd.get_dummies(pd.concat([train, test]), dtype=float)
    x = numbers.fillna(numbers[: len(train)].median()).to_numpy(float)
    return peer_score(PEERS[name](kind, seed), kind, *np.split(x, [len(train)]), *outcomes)


def compare_on(cohorts):
    for name, cohort in cohorts.items():
        kind, splits = cohort.splits(SPLITS)
        for seed, parts in enumerate(splits):
            case = {"cohort": name, "rows": len(parts[0])}
            for method in METHODS:
                yield case | {"method": method} | run_ours(method, kind, parts, seed)
            for peer in PEERS:
                yield case | {"method": peer, "score": run_peer(peer, kind, parts, seed)}


def verdict(measure, value, must, met):
    print(f"  {measure:<46}{value:>8.3f}  {must:<14}{'met' if met else 'MISSED'}", flush=True)


def report_cohorts(title, cohorts):
    runs = pd.DataFrame(compare_on(cohorts))
    scores = runs.pivot_table("score", "cohort", "method", sort=False)
    scores.loc["mean"] = mean = scores.mean()
    ours, paper = (runs[runs.method == method] for method in METHODS)
    detail = ours.groupby("cohort", sort=False).agg(
        rows=("rows", "max"), terms=("terms", "mean"), slope=("slope", "median")
    )
    print(f"\n{title}: test C, AUC or R squared over {SPLITS} splits")
    print(scores.round(3).join(detail.round(2)).to_string(na_rep=""), end="\n\n")
    for name, own in zip(METHODS, (ours, paper), strict=True):
        print(
            f"  {name}: {own.terms.mean():.1f} terms (at most {own.terms.max():.0f}), median slope "
            f"{own.slope.median():.2f}, largest Jaccard similarity {own.overlap.max():.2f}"
        )
    lead = mean.compact - mean
    verdict("score less the paper's method's", lead.paper, ">= 0.01", lead.paper >= 0.01)
    for peer in ("linear", "boosting", "forest"):
        verdict(f"score less that of {peer}", lead[peer], "> 0", lead[peer] > 0)
    terms, most = ours.terms.mean(), min(paper.terms.mean() / 2, 10)
    verdict("mean terms", terms, f"<= {most:.2f}", terms <= most)
    slope, overlap = ours.slope.median(), ours.overlap.max()
    verdict("median calibration slope", slope, "0.9 to 1.1", 0.9 <= slope <= 1.1)
    verdict("largest Jaccard similarity", overlap, "<= 0.9", overlap <= 0.9)


def run_simulation(method, scenario, kind, seed):
    x, y = simulate(scenario, kind, 1000, seed)
    fitted = fit_ours(method, kind, x[:500], y[:500], seed)
    value = peers.score(kind, y[500:], peers.predictions(kind, fitted, x[500:]))
    return {method: value, f"{method} terms": len(fitted.model_.terms)}


def report_simulations():
    runs = [
        {"scenario": SCENARIOS[scenario], "metric": peers.METRICS[kind]}
        | run_simulation("compact", scenario, kind, seed)
        | run_simulation("paper", scenario, kind, seed)
        for scenario, kind, seed in product(SCENARIOS, ESTIMATORS, range(REPETITIONS))
    ]
    means = pd.DataFrame(runs).groupby(["scenario", "metric"], sort=False).mean()
    print(f"\nThe paper's simulations: N = 1000 split 1:1, {REPETITIONS} repetitions")
    print(means.round(3), end="\n\n")
    is_error = means.index.get_level_values("metric") == "mse"
    gains = (means.compact - means.paper)[~is_error]
    savings = (1 - means.compact / means.paper)[is_error]
    for name, values, least in (("gain in AUC or C", gains, -0.01), ("MSE saved", savings, -0.05)):
        verdict(f"mean {name}", values.mean(), "> 0", values.mean() > 0)
        verdict(f"least {name}", values.min(), f">= {least}", values.min() >= least)


def report_time():
    runs = []
    for name, cohort in TARGETS.items():
        kind, splits = cohort.splits(TIMINGS)
        for (seed, (train, _, train_y, _)), method in product(enumerate(splits), METHODS):
            start = time.perf_counter()
            fit_ours(method, kind, train, train_y, seed, n_jobs=None)
            runs.append({"cohort": name, "method": method, "s": time.perf_counter() - start})
    seconds = pd.DataFrame(runs).pivot_table("s", "cohort", "method", "median", sort=False)
    ratio = seconds.compact / seconds.paper
    print(f"\nSeconds a fit on all cores, median of {TIMINGS}")
    print(seconds.assign(ratio=ratio).round(3), end="\n\n")
    verdict("largest ratio to a default fit", ratio.max(), "<= 8", ratio.max() <= 8)


REPORTS = {
    "targets": partial(report_cohorts, "The six cohorts of the targets", TARGETS),
    "unseen": partial(report_cohorts, "Cohorts kept aside from development", KEPT_ASIDE),
    "development": partial(report_cohorts, "Further cohorts used in development", DEVELOPMENT),
    "simulations": report_simulations,
    "time": report_time,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(REPORTS), help="by default, all")
    parts = parser.parse_args().parts or list(REPORTS)
    if unknown := set(parts) - set(REPORTS):
        parser.error(f"unknown part: {', '.join(unknown)}")
    warm_up()
    for part in parts:
        REPORTS[part]()


if __name__ == "__main__":
    main()
