"""What a release's library gives and keeps: seeded fits, pickles, and its public names."""

import gzip
import inspect
import json
import pickle
import warnings
from importlib import import_module

import numpy as np
import pandas as pd
import typer
from sksurv.util import Surv

import brp_gable
from brp_gable import plot
from brp_gable_service.cli import app as command
from brp_gable_service.settings import Settings
from tests.cohorts import DATA

ESTIMATORS = {
    "binary": brp_gable.BRPGableClassifier,
    "continuous": brp_gable.BRPGableRegressor,
    "survival": brp_gable.BRPGableSurvival,
}
PAPERS_METHODS = ("brp_gable", "gable")
PACKAGES = ("", ".estimators", ".interpretation", ".plot", ".report", ".tables", ".validation")
HORIZONS = [365, 1825]
LATER_FEATURES = ["age", "sex", "hgb", "creat"]


def complete_cohort(kind):
    name = {"binary": "pima", "continuous": "diabetes", "survival": "gbsg"}[kind]
    table = pd.read_csv(DATA / f"{name}.csv").dropna()
    if kind == "survival":
        return table.drop(columns=["rfstime", "status"]), Surv.from_dataframe(
            "status", "rfstime", table
        )
    if kind == "binary":
        return table.drop(columns="diabetes"), table["diabetes"]
    return table.drop(columns="progression"), table["progression"]


def fitted(kind, method):
    with warnings.catch_warnings(action="ignore", category=brp_gable.ModelWarning):
        return ESTIMATORS[kind](method=method, random_state=7).fit(*complete_cohort(kind))


def fit_answers(estimator, kind):
    model, patients = estimator.model_, complete_cohort(kind)[0][:20]
    return {
        "terms": [[term.text, term.coefficient] for term in model.terms],
        "predictions": model.predict(patients, HORIZONS if kind == "survival" else None).tolist(),
        "estimator": np.asarray(getattr(estimator, "predict_proba", estimator.predict)(patients))
        .round(12)
        .tolist(),
    }


def results(kind):
    """Everything that the library hands out. One interpretation has been read, and one has not."""
    (X, y), estimator = complete_cohort(kind), fitted(kind, "brp_gable")
    unread, read = (brp_gable.interpret(estimator, X, y) for _ in range(2))
    interpretation_answers(read)
    return {
        "estimator": estimator,
        "model": estimator.model_,
        "validation": brp_gable.validate(estimator, X, y, folds=2),
        "evaluation": brp_gable.evaluate(estimator, X, y),
        "unread_interpretation": unread,
        "read_interpretation": read,
        "split": read.subgroups[read.rules[0]],
        "error": brp_gable.DataError("no_rows", "A message."),
    }


def mgus2_with_causes():
    """Progression is 1, and death before it 2."""
    table = pd.read_csv(DATA / "mgus2.csv")
    return table.assign(cause=np.where(table["pstat"] == 1, 1, 2 * table["death"]))


def later_estimators():
    """With what later releases added, such as points, competing risks and formulas."""
    table = mgus2_with_causes()
    X, causes = table[LATER_FEATURES], table[["cause", "ptime"]].to_records(index=False)
    options = {"method": "compact", "random_state": 7}
    score = brp_gable.BRPGableClassifier(method="points", stability_refits=20, random_state=7)
    ratio = {"definitions": {"ratio": {"formula": "hgb / creat"}}, "required": ["ratio"]}
    derived = brp_gable.BRPGableSurvival(**options, **ratio, max_predictors=3)
    deaths = Surv.from_dataframe("death", "futime", table)
    with warnings.catch_warnings(action="ignore", category=brp_gable.ModelWarning):
        return {
            "gaps": brp_gable.BRPGableRegressor(**options).fit(X, table["futime"]),
            "score": score.fit(X, table["death"]),
            "competing": brp_gable.BRPGableCompetingRisks(**options).fit(X, causes),
            "entry": derived.fit(X, deaths, entry=table["futime"] * (table["age"] % 3) / 4),
        }


def later_answers(estimator):
    X = mgus2_with_causes()[LATER_FEATURES].sort_values("creat", kind="stable")[::-200]
    with warnings.catch_warnings(action="ignore", category=brp_gable.ModelWarning):
        return {
            "options": estimator.get_params(),
            "predicted": estimator.predict(X).tolist(),
            "explained": estimator.model_.explain(X, fill_missing=True),
        }


def split_answers(split):
    group = split.satisfied
    estimate = group.rate or group.mean
    return [group.patients, estimate.model_dump() if estimate else group.curve.survival.tolist()]


def interpretation_answers(seen):
    return {
        "ale": {name: effect.effect for name, effect in seen.ale.items()},
        "overlap": seen.overlap.jaccard[0],
        "commonest_pattern": seen.patterns[0].model_dump(),
        "split": split_answers(seen.subgroups[seen.rules[0]]),
    }


def result_answers(kept, kind):
    return {
        "fit": fit_answers(kept["estimator"], kind),
        "options": kept["estimator"].get_params(),
        "penalty": kept["estimator"].penalty_,
        "model": [term.text for term in kept["model"].terms],
        "validation": kept["validation"].model_dump(mode="json", include={"metrics", "recurrence"}),
        "comparison": kept["validation"].comparison.advantage.model_dump(),
        "evaluation": kept["evaluation"].model_dump(mode="json", include={"metrics"}),
        "unread_interpretation": interpretation_answers(kept["unread_interpretation"]),
        "read_interpretation": interpretation_answers(kept["read_interpretation"]),
        "split": split_answers(kept["split"]),
        "error": [kept["error"].code, str(kept["error"])],
    }


def _arguments(name, value):
    """With the position of each that may be given without its name."""
    if inspect.isfunction(value):
        for position, argument in enumerate(inspect.signature(value).parameters.values()):
            place = "" if argument.kind is argument.KEYWORD_ONLY else f"{position}: "
            yield f"{name}({place}{argument.name})"


def _names():
    for package in (import_module(f"brp_gable{suffix}") for suffix in PACKAGES):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            yield from (path, *_arguments(path, value))
            if inspect.isclass(value) and package in (brp_gable, plot):
                for member, attribute in inspect.getmembers(value):
                    function = getattr(attribute, "fget", getattr(attribute, "__func__", attribute))
                    ours = str(getattr(function, "__module__", "")).startswith("brp_gable")
                    if ours and (member == "__init__" or not member.startswith("_")):
                        yield from (f"{path}.{member}", *_arguments(f"{path}.{member}", function))


def _flags(group, path):
    for parameter in group.params:
        yield from (f"{path} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))
    for name, member in getattr(group, "commands", {}).items():
        yield from (f"{path} {name}", *_flags(member, f"{path} {name}"))


def _routes(description):
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield route
            yield from (f"{route} {given['name']}" for given in operation.get("parameters", []))
            for body in operation.get("requestBody", {}).get("content", {}).values():
                yield from (f"{route} {key}" for key in body["schema"].get("properties", {}))


def public_surface(client, codes):
    return {
        "names": sorted(set(_names())),
        "flags": sorted(set(_flags(typer.main.get_command(command), "brp-gable"))),
        "routes": sorted(set(_routes(client.get("/openapi.json").json()))),
        "settings": sorted(Settings.model_fields),
        "codes": sorted(codes),
    }


def record_library(folder, surface):
    kept, later = {kind: results(kind) for kind in ESTIMATORS}, later_estimators()
    answers = {
        "fits": {
            method: {kind: fit_answers(fitted(kind, method), kind) for kind in ESTIMATORS}
            for method in PAPERS_METHODS
        },
        "estimators": {name: later_answers(each) for name, each in later.items()},
        # Of copies, since reading an interpretation changes what it holds.
        "results": {
            kind: result_answers(pickle.loads(pickle.dumps(kept[kind])), kind) for kind in kept
        },
    }
    (folder / "results.pickle.gz").write_bytes(gzip.compress(pickle.dumps(kept | later)))
    (folder / "library-answers.json").write_text(json.dumps(answers) + "\n")
    (folder / "surface.json").write_text(json.dumps(surface, indent=0) + "\n")
