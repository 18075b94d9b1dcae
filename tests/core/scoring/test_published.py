"""Published scores and equations. The manual's two are held to their papers' figures."""

import json
import math
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from brp_gable import DataError, Model, ModelWarning, evaluate, predict_fhir, recalibrate
from tests.core.fhir.records import AS_OF, CREAT, bundle, creat, patient, quantity
from tests.core.test_sql import sqlite

MANUAL = (Path(__file__).parents[3] / "docs/guides/published-scores.md").read_text(encoding="utf-8")
CURB_65, FRAMINGHAM = map(json.loads, re.findall(r"(?s)<<'END'\n(.*?)\nEND", MANUAL))
FOR_MEN = FRAMINGHAM | {
    "linear_predictor": "3.06117 * log(age) + 1.12370 * log(chol) - 0.93263 * log(hdl) + (1.99881 "
    "if treated else 1.93303) * log(sbp) + 0.65451 * smoker + 0.57367 * diabetes - 23.9802",
    "baseline_survival": {10: 0.88936},
}
WOMAN = dict(zip(FRAMINGHAM["inputs"], [61, 180, 47, 124, 0, 1, 0], strict=True))
MAN = dict(zip(FRAMINGHAM["inputs"], [53, 161, 55, 125, 1, 0, 1], strict=True))
HALVES = {
    "outcome": {"type": "binary", "target": "died"},
    "inputs": {"x": {"range": [0, 9]}, "y": {}},
    "points": {"x >= 1": 0.5, "x > 5": 2, "y < 0": 2},
    "risks": {"0\u20132": 0.1, "3+": 0.4},
}


def ward(rows=1500):
    rng = np.random.default_rng(0)
    X = {"x": rng.integers(0, 10, rows), "y": rng.normal(size=rows)}
    totals = 0.5 * (X["x"] >= 1) + 2 * (X["x"] > 5) + 2 * (X["y"] < 0)
    return X, (rng.logistic(size=rows) < 0.3 * totals - 2).astype(int), totals


def test_curb_65_gives_its_papers_risks_on_either_side_of_every_cutoff():
    model = Model.define(CURB_65)
    sides = [(0, 1), (7, 7.01), (29, 30), (90, 89), (61, 60), (64, 65)]
    for met in product([0, 1], repeat=6):
        values = {
            name: side[at] for name, side, at in zip(CURB_65["inputs"], sides, met, strict=True)
        }
        total = sum(met) - met[3] * met[4]
        risk = [0.015, 0.015, 0.092, 0.22, 0.22, 0.22][total]
        [answer] = model.explain(values)
        assert (answer["points"], answer["probability"], *model.predict(values)) == (
            total,
            risk,
            risk,
        )
    assert [term.text for term in model.terms] == list(CURB_65["points"])
    assert Model.from_json(model.to_json()) == model


def test_framingham_gives_the_risks_of_its_papers_two_patients():
    assert Model.define(FRAMINGHAM).predict(WOMAN).item() == pytest.approx(0.1048, abs=5e-5)
    assert Model.define(FOR_MEN).predict(MAN).item() == pytest.approx(0.1562, abs=5e-5)
    terms = {term.text: term.coefficient for term in Model.define(FRAMINGHAM).terms}
    assert (terms["log(hdl)"], terms["smoker"], len(terms)) == (-0.70833, 0.52873, 6)


def test_an_equation_refuses_what_it_cannot_know():
    model = Model.define(FRAMINGHAM)
    for ask in (model.predict, model.explain):
        for horizon in (5, 11):
            with pytest.raises(DataError, match="only at these `horizons`: 10"):
                ask(WOMAN, [horizon])
        with pytest.raises(DataError, match=r"log\(hdl\).* cannot be computed"):
            ask(WOMAN | {"hdl": 0})
        with pytest.raises(DataError, match="'hdl' is missing"):
            ask(WOMAN | {"hdl": None}, fill_missing=True)
        with pytest.raises(DataError, match="finite number"):
            ask(WOMAN | {"hdl": math.inf})
    with pytest.warns(ModelWarning, match="outside the stated range, 30 to 74"):
        model.predict(WOMAN | {"age": 75})
    assert model.explain(WOMAN | {"age": 29})[0]["warnings"][0]["code"] == "out_of_range"


def test_nothing_is_invented():
    for model in map(Model.define, (CURB_65, FRAMINGHAM)):
        assert not re.findall(r'"(support|sd|mean|min|max|fill|training)"', model.to_json())
        assert model.importance() == {"terms": [], "features": []}
        assert not re.findall("support|importance", str(model))


def test_a_total_between_two_bands_has_no_risk():
    model, between = Model.define(HALVES), {"x": 6, "y": 1}
    table = {row["total"]: row.get("risk") for row in model.points_table()}
    assert table == {0: 0.1, 0.5: 0.1, 2: 0.1, 2.5: None, 4.5: 0.4}
    assert "a total of 2.5." in model.document.warnings[-1].message
    [answer] = model.explain(between)
    assert (answer["points"], "probability" in answer) == (2.5, False)
    assert [warning["code"] for warning in answer["warnings"]] == ["no_stated_risk"]
    with pytest.raises(DataError, match="index 1: The score states no prediction"):
        model.predict([{"x": 0, "y": 0}, between])
    with sqlite() as database:
        patients = [between, {"x": 6, "y": -1}, {"x": 10, "y": -1}]
        query = model.export("sql", dialect="sqlite")
        rows = database.select(query, {"x": "REAL", "y": "REAL"}, patients)
    expected = [(2.5, None), (4.5, 0.4), (None, None)]
    assert [(row["points"], row["probability"]) for row in rows] == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"risks": {"0-2": 0.1, "2-5": 0.2}}, "'0-2' and '2-5' overlap"),
        ({"risks": {"high": 0.1}}, "write the totals 'high'"),
        ({"risks": {"3-1": 0.1}}, "write the totals"),
        ({"risks": {"0": 22}}, "0.22 for 22%"),
        ({"risks": {"0": {"5": 0.1}}}, "for survival and no other"),
        ({"points": {"x": 1}}, "must test an input"),
        ({"points": {"z > 1": 1}}, "unknown name 'z'"),
        ({"points": {"x > 1": 0.0001}}, "at most 3 decimals"),
        ({"points": {"x > 1": 0}}, "the same prediction"),
        ({"points": {"x > 1": 0.001, "y > 1": 900}}, "write an equation"),
        ({"linear_predictor": "x"}, "either `points` or"),
        ({"inputs": {"x": {"range": [9, 0]}, "y": {}}}, "inputs.x: a range goes"),
        ({"baseline_survival": {"10": 0.9}}, "no other has it"),
        ({"risk": {}}, "risk: unknown key"),
        (
            FRAMINGHAM | {"points": None, "risks": None, "baseline_survival": {5: 0.8, 9: 0.9}},
            "rise",
        ),
    ],
)
def test_a_slip_is_refused_by_name(change, message):
    with pytest.raises(DataError, match=message):
        Model.define(HALVES | change)


def test_a_score_is_ranked_by_its_totals_and_judged_by_its_table():
    (X, y, totals), model = ward(), Model.define(HALVES | {"risks": {"<=2": 0.1, ">2": 0.4}})
    found = evaluate(model, X, y, thresholds=[0.4])
    risks = np.where(totals > 2, 0.4, 0.1)
    assert found.metrics["auc"].estimate == pytest.approx(roc_auc_score(y, totals))
    assert found.metrics["brier"].estimate == pytest.approx(np.mean((y - risks) ** 2))
    benefit = np.mean((totals > 2) * (y - (1 - y) * 0.4 / 0.6))
    assert found.net_benefit[0].model.estimate == pytest.approx(benefit)


@pytest.mark.parametrize("risks", [None, HALVES["risks"]])
def test_a_score_that_lacks_risks_only_ranks_until_it_is_recalibrated(risks):
    (X, y, totals), model = ward(), Model.define(HALVES | {"risks": risks})
    found = evaluate(model, X, y)
    assert (found.rows, list(found.metrics), found.calibration) == (len(y), ["auc"], [])
    assert found.metrics["auc"].estimate == pytest.approx(roc_auc_score(y, totals))
    assert "no_stated_risk" in [warning.code for warning in found.warnings]
    with pytest.raises(DataError, match="level_only"):
        recalibrate(model, X, y, level_only=True)

    local = recalibrate(model, X, y)
    line = LogisticRegression(C=1e9, tol=1e-9).fit(totals[:, None], y)
    assert local.predict(X) == pytest.approx(line.predict_proba(totals[:, None])[:, 1], abs=1e-3)
    assert [answer["points"] for answer in local.explain(X)] == totals.tolist()
    assert local.terms[2].support == pytest.approx(np.mean(X["y"] < 0))
    assert (local.features[0].range, local.features[1].max) == ((0, 9), X["y"].max())
    reasons = [sum(each["effect"] for each in answer["reasons"]) for answer in local.explain(X)]
    assert np.mean(reasons) == pytest.approx(0, abs=1e-9)
    for ours, theirs in [(local, model), (model, local)]:
        comparison = evaluate(ours, X, y, against=theirs).comparison
        assert (comparison.kind, list(comparison.metrics)) == ("score", ["auc"])
        assert comparison.advantage.estimate == 0


@pytest.mark.parametrize(
    ("parts", "is_settled"),
    [
        ({"points": {"creat > 2": 1}}, True),
        ({"points": {"creat >= 0.1": 1}, "risks": {"0-1": 0.1}}, False),
        ({"linear_predictor": "log(creat)"}, False),
    ],
)
def test_a_result_that_is_a_limit_is_used_only_if_it_settles_the_terms(parts, is_settled):
    model = Model.define(outcome=HALVES["outcome"], inputs={"creat": {}}, **parts)
    source = {"source": "observation", "loinc": [CREAT], "unit": "mg/dL", "max_age_days": 99}
    mapping = {"applies_to": "all", "features": {"creat": source}}
    record = bundle(patient(), creat(valueQuantity=quantity(0.3, "mg/dL", comparator="<")))
    if is_settled:
        notes = predict_fhir(model, mapping, record, as_of=AS_OF)["note"]
        assert "Total: 0 points" in notes[-1]["text"]
    else:
        with pytest.raises(DataError, match="leaves the prediction open"):
            predict_fhir(model, mapping, record, as_of=AS_OF)
