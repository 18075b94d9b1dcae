"""How often a table is said to be coded otherwise than a model's, where it is and where it is not.

    python -m benchmarks.shifts FOLDER [cohort ..]

FOLDER has a NAME.csv.gz for each cohort, as for benchmarks.large_cohorts.
"""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.cohorts import split_off
from benchmarks.large_cohorts import COHORTS
from benchmarks.scenarios import DATA, ESTIMATORS
from brp_gable.arguments import outcome_for
from brp_gable.scoring.shift import shifted_rows, shifts
from brp_gable.validation.shift import table_shifts
from brp_gable.workflows.scored_file import predict_file
from brp_gable_schemas.tables import PredictFileOptions

OUTCOMES = {name: outcome for name, (outcome, _) in COHORTS.items()}
OUTCOMES["framingham_cvd"] = ["days", "status"]
# Only gusto names its sites. Patients of one disease or one age differ more than hospitals do.
GROUPS = {
    "gusto": "region",
    "support2": "dzgroup",
    "support2_hospital": "dzgroup",
    "rhc": "category",
    "diabetes130": "age",
    "nhanes1": "Sex",
    "nhanes_sbp": "Race1",
}
MOST_TRAINING_ROWS, SMALL_TABLES, DAYS_A_MONTH = 3000, 200, 365.25 / 12


def fitted(kind, X, y, method="compact"):
    texts = [column for column in X if X[column].dtype.kind not in "biuf"]
    return ESTIMATORS[kind](method=method, categorical=texts, random_state=0).fit(X, y).model_


def read(model, X):
    return model.scorer.read(X, fill_missing=True, unknown_is_missing=True)


def found(model, X, y):
    inputs = read(model, X)
    return table_shifts(model, inputs, inputs.usable, outcome_for(model, y, len(X)))


def report(title, tables):
    """`tables` has what was found in each, by its name."""
    spoken = {name: each for name, each in tables.items() if each}
    refused = sum(any(shift.gross for shift in each) for each in spoken.values())
    print(f"{title}: warned of {len(spoken)} of {len(tables)} tables, {refused} gross", flush=True)
    for name, each in spoken.items():
        for shift in each:
            print(f"    {name}{' (gross)' * shift.gross}: {shift.notice.message}")


def planted(model, X):
    """How many columns are named when made ten times as large or small, or with swapped codes."""
    inputs, named = read(model, X), {"factors of ten": [], "swapped codes": []}
    for feature in model.features:
        values = inputs.values[feature.name]
        if feature.type == "numeric":
            kind, changes = "factors of ten", [values * 10, values / 10]
        elif len(feature.levels) == 2 and not isinstance(feature.levels[0], str):
            kind, changes = "swapped codes", [1 - values]
        else:
            continue
        for changed in changes:
            said = shifts(
                model.scorer, replace(inputs, values=inputs.values | {feature.name: changed})
            )
            named[kind].append(any(shift.notice.feature == feature.name for shift in said))
    return ", ".join(f"{sum(each)} of {len(each)} {kind}" for kind, each in named.items())


def share_of_time(model, X):
    """The check's CPU time, over that of scoring the file without it."""
    table, options, shares = (
        X.to_csv(index=False).encode(),
        PredictFileOptions(fill_missing=True),
        [],
    )
    for _ in range(5):
        began = time.process_time()
        inputs = predict_file(model, table, options).inputs
        scored = time.process_time()
        shifted_rows(model.scorer, inputs)
        check = time.process_time() - scored
        shares.append(check / (scored - began - check))
    return f"{median(shares):.1%} for {len(X):,} rows"


def cohort(folder, name, method):
    table = pd.read_csv(folder / f"{name}.csv.gz", low_memory=False)
    if name == "framingham_cvd":  # The hazard of cardiovascular disease alone.
        table["status"] = table.status == 1
    kind, table, y = split_off(table, OUTCOMES[name])
    X, rng = table.drop(columns="region", errors="ignore"), np.random.default_rng(0)
    train, test = np.array_split(rng.permutation(len(X)), 2)
    train = train[:MOST_TRAINING_ROWS]
    model = fitted(kind, X.iloc[train], y[train], method)

    def on(model, rows):
        return found(model, X.iloc[rows], y[rows])

    report(f"{name}, the other half", {"half": on(model, test)})
    small = (rng.choice(test, 20, replace=False) for _ in range(SMALL_TABLES))
    report(f"{name}, 20 rows", {at: on(model, rows) for at, rows in enumerate(small)})
    print(f"{name}, named in 500 rows: {planted(model, X.iloc[test[:500]])}")
    print(f"{name}, time:", *(share_of_time(model, X[:rows]) for rows in (20, 500, len(X))))
    if column := GROUPS.get(name):
        groups = table.groupby(column).indices
        others = (rows[~np.isin(rows, train)] for rows in groups.values())
        report(
            f"{name}, by {column}",
            {g: on(model, rows) for g, rows in zip(groups, others, strict=True)},
        )
    if name == "gusto":
        models = {
            site: fitted(kind, X.iloc[rows], y[rows], method) for site, rows in groups.items()
        }
        pairs = ((a, b) for a in groups for b in groups if a != b)
        report("gusto, site on site", {(a, b): on(models[a], groups[b]) for a, b in pairs})


def mgus2_on_flchain(method):
    mgus = pd.read_csv(DATA / "mgus2.csv")[["age", "sex", "creat", "futime", "death"]]
    model = fitted(*split_off(mgus, ["futime", "death"]), method)
    local = pd.read_csv(DATA / "flchain.csv").rename(columns={"creatinine": "creat"})
    for unit, days in (("months", DAYS_A_MONTH), ("days, which is wrong", 1)):
        _, X, y = split_off(local.assign(futime=local.futime / days), ["futime", "death"])
        report(f"mgus2 on flchain, in {unit}", {"flchain": found(model, X, y)})


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("cohorts", nargs="*", default=list(OUTCOMES))
    parser.add_argument("--method", default="compact")
    given = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")
    mgus2_on_flchain(given.method)
    for name in given.cohorts:
        cohort(given.folder, name, given.method)


if __name__ == "__main__":
    main()
