"""Real cohorts for comparing methods: from the tests, scikit-learn, scikit-survival and R."""

import io
import subprocess
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from sklearn.datasets import load_wine
from sklearn.model_selection import train_test_split
from sksurv import datasets

from benchmarks.scenarios import DATA, survival_outcome


class Cohort(NamedTuple):
    load: Callable
    training: float | int = 0.7  # A share, or a number of rows. The others are the test rows.

    def splits(self, count):
        """The kind of outcome, and for each seed the training and test X and y."""
        kind, table, y = self.load()
        strata = y["event"] if kind == "survival" else y if kind == "binary" else None
        return kind, [
            train_test_split(table, y, train_size=self.training, stratify=strata, random_state=seed)
            for seed in range(count)
        ]


def split_off(table, outcome):
    """The kind of outcome, X and y. `outcome` names the target, or the time and the event."""
    table = table.dropna(subset=list(outcome)).reset_index(drop=True)
    *time, values = (table.pop(name) for name in outcome)
    if values.nunique() > 2:
        return "continuous", table, values.to_numpy(float)
    event = (values == max(values)).to_numpy(int)
    return ("survival", table, survival_outcome(event, *time)) if time else ("binary", table, event)


def _file(name, *outcome):
    return Cohort(lambda: split_off(pd.read_csv(DATA / f"{name}.csv"), outcome))


def _from_r(expression, *outcome):
    def load():
        script = f"library(survival); library(MASS); write.csv({expression}, row.names = FALSE)"
        done = subprocess.run(["Rscript", "-e", script], check=True, capture_output=True, text=True)
        return split_off(pd.read_csv(io.StringIO(done.stdout)), outcome)

    return Cohort(load)


def _from_sksurv(loader):
    def load():
        table, y = loader()
        return "survival", table, survival_outcome(*(y[name] for name in y.dtype.names))

    return Cohort(load)


def _wine():
    table = load_wine(as_frame=True).frame
    return split_off(table.assign(target=table.target == 1), ["target"])


def _trained_on(rows, cohort):
    return cohort._replace(training=rows)


TARGETS = {
    "mgus2_complete": _file("mgus2_complete", "futime", "death"),
    "gbsg": _file("gbsg", "rfstime", "status"),
    "rotterdam": _file("rotterdam", "dtime", "death"),
    "pima": _file("pima", "diabetes"),
    "wdbc": _file("wdbc", "malignant"),
    "diabetes": _file("diabetes", "progression"),
}
DEVELOPMENT = {
    "lung": _file("lung", "time", "status"),
    "veteran": _file("veteran", "time", "status"),
    "bodyfat": _file("bodyfat", "DEXfat"),
    "mgus": _from_r("mgus[-c(1, 5, 6)]", "futime", "death"),
    "retinopathy": _from_r("retinopathy[-1]", "futime", "status"),
    "gse7390": _from_sksurv(datasets.load_breast_cancer),
    "glass": _from_r('transform(fgl, type = type == "WinF")', "type"),
    "cars93": _from_r("transform(Cars93[c(3, 5, 7:10, 12:26)], Price = log(Price))", "Price"),
    "nwtco, 300": _trained_on(300, _from_r("nwtco[c(2:4, 6:8)]", "edrel", "rel")),
    **{f"{name}, 120": _trained_on(120, cohort) for name, cohort in TARGETS.items()},
}
# These had the least say in the recipe: only two of its limits were set with them in view.
KEPT_ASIDE = {
    "whas500": _from_sksurv(datasets.load_whas500),
    "actg320": _from_sksurv(datasets.load_aids),
    "pbc": _from_r("transform(pbc[-1], status = status == 2)", "time", "status"),
    "colon": _from_r("subset(colon, etype == 2, -c(id, study, etype))", "time", "status"),
    "udca": _from_r("udca1[-1]", "futime", "status"),
    "melanoma": _from_r("transform(Melanoma, status = status == 1)", "time", "status"),
    "flchain, 300": _trained_on(300, _file("flchain", "futime", "death")),
    "birthwt": _from_r("transform(birthwt, bwt = NULL, race = letters[race])", "low"),
    "biopsy": _from_r("biopsy[-1]", "class"),
    "wine": Cohort(_wine),
    "airquality": _from_r("airquality", "Ozone"),
    "cpus": _from_r("transform(cpus[2:8], perf = log(perf))", "perf"),
    "uscrime": _from_r("transform(UScrime, y = log(y))", "y"),
    "survey": _from_r("survey[-11]", "Height"),
}
