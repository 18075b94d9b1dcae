"""Every kind of model, on one invented cohort. A new kind is one more entry in `KINDS`."""

import json
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from brp_gable_schemas.rules import Condition, rule_text

WARDS = ["A", "B", "C", "D", "E", "F <i>", "G's", "Süd"]
NOON = datetime(2021, 3, 4, 12)
LOINC = "http://loinc.org"
PULSE, TEMPERATURE, RHYTHM = "8867-4", "8310-5", "8884-9"


def cohort(seed, rows=300):
    """The wards fall into two sets, and a missing creatinine says something of the outcome."""
    rng = np.random.default_rng(seed)
    age, creat = rng.integers(30, 90, rows), rng.lognormal(0, 0.4, rows).round(1)
    sex, ward = rng.choice(["F", "M"], rows), rng.integers(len(WARDS), size=rows)
    unmeasured = rng.random(rows) < 0.2
    eta = (age - 60) / 18 + 2 * (ward % 2) + 0.6 * (sex == "M") - 1.2
    eta += np.where(unmeasured, -1.5, 2 * np.log(creat))
    waits = rng.exponential([np.full(rows, 60), 30 * np.exp(-eta), 80 * np.exp((60 - age) / 20)])
    return pl.DataFrame(
        {
            "patient_id": [f"P{row}" for row in range(rows)],
            "prediction_time": NOON.isoformat(),
            "hospital": rng.choice(["North", "South", "West"], rows),
            "weight": rng.integers(1, 4, rows),
            "age": age,
            "creat": pl.Series(creat).scatter(np.flatnonzero(unmeasured), None),
            "sex": sex,
            "ward": np.take(WARDS, ward),
            "died": np.where(rng.logistic(size=rows) < eta, "yes", "no"),
            "stay": (20 + 3 * eta + rng.normal(0, 2, rows)).round(1),
            "months": waits.min(axis=0).round(1) + 0.1,
            "joined": (waits.min(axis=0) * (np.arange(rows) % 3) / 4).round(1),
            "event": (waits.argmin(axis=0) == 1).astype(int),
            "cause": waits.argmin(axis=0),
            "admitted": NOON.isoformat(),
            "left": [(NOON + timedelta(hours=int(hours))).isoformat() for hours in age],
        }
    )


def history_of(patients):
    """The pulse follows the outcome. Some patients lack one in the last day."""
    rng, rows = np.random.default_rng(2), []
    for patient, stay in patients["patient_id", "stay"].iter_rows():
        for hours in rng.choice([-3, 1, 2, 5, 9, 30, 40], 3, replace=False).tolist():
            rows.append((patient, hours, PULSE, f"{4 * stay + rng.normal(0, 4):.0f}", "/min"))
        degrees, unit = [("37.5", "Cel"), ("36.5", "Cel"), ("100.4", "[degF]")][rng.integers(3)]
        rows.append((patient, 4, TEMPERATURE, degrees, unit))
        rows.append((patient, 6, RHYTHM, str(rng.choice(["sinus", "F <i>"])), None))
    frame = pl.DataFrame(rows, ["patient_id", "hours", "code", "value", "unit"], orient="row")
    time = (NOON - pl.duration(hours="hours")).dt.to_string("%Y-%m-%dT%H:%M:%S")
    return frame.with_columns(time=time, system=pl.lit(LOINC))


TRAINING, ELSEWHERE = cohort(seed=0), cohort(seed=1)
TRAINING_HISTORY, HISTORY = history_of(TRAINING), history_of(ELSEWHERE)
# Where a patient's record has each predictor.
SOURCES = {
    "age": {"source": "age"},
    "sex": {"source": "gender", "values": {"female": "F", "male": "M"}},
    "creat": {"source": "observation", "loinc": ["2160-0"], "unit": "mg/dL", "max_age_days": 9},
    "ward": {
        "source": "observation",
        "codes": [{"system": "urn:hospital", "code": "ward"}],
        "values": {f"w{position}": ward for position, ward in enumerate(WARDS)},
        "max_age_days": 9,
    },
}
FOLLOW_UP = {"time": "months", "time_unit": "months", "horizons": [6, 24]}
OUTCOMES = {
    "binary": {"target": "died"},
    "continuous": {"target": "stay"},
    "survival": FOLLOW_UP | {"event": "event"},
    "competing_risks": FOLLOW_UP | {"event": "cause", "positive": 1, "competing": [2]},
}


class Fitted(NamedTuple):
    options: dict


class Imported(NamedTuple):
    document: dict


class Defined(NamedTuple):
    score: dict


class Recalibrated(NamedTuple):
    parent: str
    options: dict


def fitted(outcome, method, **options):
    quick = {"n_bootstraps": 3, "max_rules": 4, "cv": 3, "validation_folds": 2}
    chosen = {"features": list(SOURCES), "method": method, "random_state": 0}
    return Fitted(quick | chosen | OUTCOMES[outcome] | options)


def described(outcome):
    """The options that name the model and give its columns labels, units and codes for missing."""
    column = OUTCOMES[outcome].get("target") or OUTCOMES[outcome]["event"]
    return {
        "name": "A <b>named</b> model",
        "labels": {column: "The outcome", "creat": "Creatinine", "ward": "Ward"},
        "units": {"creat": "mg/dL"} | ({"stay": "days"} if column == "stay" else {}),
        "na_values": {"creat": [999], "ward": ["unknown"]},
    }


def rule(points, *tests):
    conditions = [Condition(feature=name, op=op, value=value) for name, op, value in tests]
    return {
        "kind": "rule",
        "text": rule_text(conditions),
        "conditions": [condition.model_dump(mode="json") for condition in conditions],
        "coefficient": points / 2,
        "support": 0.3,
    }


def item(points, *tests):
    return rule(points, *tests) | {"points": points}


def imported(version, terms, **parts):
    """Written by hand, with no more than the format requires."""
    gaps = {"missing_share": 0.2} if version > 1 else {"fill": 1}
    document = {
        "format": "brp-gable-model",
        "format_version": version,
        "outcome": {"type": "binary", "target": "died", "positive": "yes", "negative": "no"},
        "features": [
            {"name": "age", "type": "numeric", "min": 30, "max": 89},
            {"name": "creat", "type": "numeric", "min": 0.2, "max": 5} | gaps,
            {"name": "sex", "type": "categorical", "levels": ["F", "M"]},
            {"name": "ward", "type": "categorical", "levels": WARDS},
        ],
        "intercept": -1,
        "terms": [term | {"id": f"T{number}"} for number, term in enumerate(terms, 1)],
    }
    return Imported(json.loads(json.dumps(document | parts)))


AGE = {"kind": "linear", "feature": "age", "lower": 35, "upper": 85, "coefficient": 0.03, "sd": 17}
FIRST_TERMS = [AGE, rule(-2, ("creat", "<=", 1), ("sex", "==", "F")), rule(1, ("age", ">", 70))]
CODED_WARD = {
    "name": "ward",
    "type": "categorical",
    "levels": WARDS,
    "value_labels": {"1": "A", "2": "B"},
    "unit": "ward",
    "missing_share": 0.1,
}

WITH_HISTORY = {"windows": ["24h"], "labels": {PULSE: "Pulse"}, "time_zone": "UTC"}


def summary(name, code, window="24h", **keys):
    """A feature from the history. Its name is that of its summary."""
    codes = {"codes": [code], "codings": [{"system": LOINC, "code": code}]}
    definition = {"summary": name, "window": window} | codes | keys
    kind = {"type": "numeric", "min": -300, "max": 300, "fill": 80}
    if keys.get("texts"):
        kind = {"type": "categorical", "levels": ["sinus", "F <i>"], "fill": "sinus"}
    return {"name": name, "definition": definition, "empty_share": 0.1} | kind


SUMMARIES = [
    summary("newest", RHYTHM, "all", texts=True),
    summary("sum", TEMPERATURE, "2d", unit="Cel", other_units=["[degF]"]),
    *(summary(name, PULSE, "3h", label="A <b>named</b> pulse") for name in ("count", "any")),
    *(
        summary(name, PULSE, unit="/min", na_values=[999])
        for name in ("lowest", "highest", "mean", "change")
    ),
]
SUMMARY_LINES = [AGE | {"feature": each["name"], "lower": -9} for each in SUMMARIES[1:]]
DIED = {"type": "binary", "target": "died", "positive": "yes", "negative": "no"}
SCHEDULE = {"start": "admitted", "end": "left", "every": "6h", "within": "80h", "snooze": "12h"}
# No formula of a published score may need the creatinine, which some patients lack.
INPUTS = {
    "age": {"unit": "years", "range": [18, 110], "label": "A <b>named</b> age"},
    "sex": {"levels": ["F", "M"]},
    "ward": {"levels": WARDS},
}
ITEMS = {"age >= 65": 2, "sex == 'M' or age > 80": 1, "ward in ['B', 'F <i>']": 1.5}
MONTHS = {"type": "survival", "time": "months", "event": "event", "time_unit": "months"}
DERIVED = {
    "clearance": {"formula": "(140 - age) / creat * (0.85 if sex == 'F' else 1)"},
    "surgical": {"formula": "ward in ['B', 'D', 'F <i>', 'Süd']"},
}

KINDS = {
    "binary-paper": fitted("binary", "brp_gable"),
    "continuous-score": fitted("continuous", "points"),
    "competing-compact": fitted("competing_risks", "compact", **described("competing_risks")),
    "binary-sampled": fitted(
        "binary", "points", prevalence=0.1, stability_refits=20, **described("binary")
    ),
    "continuous-unvalidated": fitted(
        "continuous", "gable", missing="impute", validation_folds=0, **described("continuous")
    ),
    "survival-ranges": fitted("survival", "compact", stability_refits=20, **described("survival")),
    "competing-late": fitted("competing_risks", "brp_gable", entry="joined"),
    "survival-sites": fitted("survival", "points", site="hospital", weights="weight"),
    "survival-history": fitted("survival", "compact", **WITH_HISTORY),
    "imported-version-1": imported(1, FIRST_TERMS),
    "imported-no-horizons": imported(
        1,
        FIRST_TERMS,
        outcome={"type": "survival", "time": "months", "event": "event"},
        intercept=0,
        baseline={
            "reference": 2,
            "max_time": 90,
            "times": [3, 20],
            "cumulative_hazard": [0.2, 0.7],
        },
    ),
    "imported-no-terms": imported(1, [], features=[]),
    "imported-score": imported(
        2,
        [
            item(3, ("ward", "in", WARDS[1::2])),
            item(-2, ("creat", "missing", None)),
            item(1, ("creat", "present", None), ("age", ">", 70)),
            item(1, ("age", ">", 60)),
        ],
        metadata={"source": ["a paper", 2020]},
        validation={"method": "hold_out", "metrics": {"auc": {"estimate": 0.8}}},
    ),
    "imported-amount": imported(
        4, [AGE], outcome={"type": "continuous", "target": "stay"}, outcome_range=[0.5, 40]
    ),
    "imported-coded": imported(2, [rule(2, ("ward", "in", WARDS[1:]))], features=[CODED_WARD]),
    "imported-summaries": imported(
        3,
        [rule(1, ("newest", "==", "F <i>")), *SUMMARY_LINES],
        features=SUMMARIES,
        intercept=-8,
        history={"history_columns": {"unit": "unit"}},
    ),
    "imported-schedule": imported(
        4,
        [AGE, AGE | {"feature": "highest"}],
        outcome=DIED | {"schedule": SCHEDULE},
        features=[{"name": "age", "type": "numeric", "min": 30, "max": 89}, SUMMARIES[5]],
        intercept=-4,
        history={"time_zone": "UTC"},
    ),
    "survival-derived": fitted(
        "survival", "compact", definitions=DERIVED, features=[*DERIVED], entry="joined"
    ),
    "defined-score": Defined(
        {
            "source": "A <b>named</b> paper",
            "outcome": DIED,
            "inputs": INPUTS,
            "points": ITEMS,
            "risks": {"<2": 0.2, "2-3": 0.5, ">3": 0.8},
        }
    ),
    "defined-totals": Defined({"outcome": DIED, "inputs": INPUTS, "points": ITEMS}),
    "defined-equation": Defined(
        {
            "outcome": MONTHS,
            "inputs": INPUTS,
            "linear_predictor": "3 * log(age / 60) + (0.6 if sex == 'M' else 0) + (ward == 'B')",
            "baseline_survival": {"6": 0.8, "24": 0.5},
        }
    ),
    "recalibrated-totals": Recalibrated("defined-totals", {}),
    "recalibrated-equation": Recalibrated("defined-equation", {}),
    "recalibrated-score": Recalibrated("binary-sampled", {"prevalence": 0.2}),
    "recalibrated-level": Recalibrated("continuous-unvalidated", {"level_only": True}),
    "recalibrated-competing": Recalibrated("competing-compact", {}),
}
