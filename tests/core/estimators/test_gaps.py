"""A gap is learnt from as a gap, and gives its risk to nobody who was measured."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pydantic import ValidationError

from brp_gable import Model, PatientError, evaluate, interpret, plot, render_report
from brp_gable_schemas.document import ModelDocument
from tests.core.estimators.samples import ESTIMATORS, cohort, fitted, outcome, warning_codes
from tests.core.fhir.records import paper_document

pytestmark = pytest.mark.filterwarnings("ignore::brp_gable.ModelWarning")
METHODS = ["brp_gable", "gable", "compact"]


def with_gaps(kind, seed, rows=2000):
    """The laboratory values mean nothing, and their absence much."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.integers(30, 90, rows).astype(float),
            "lab": rng.normal(38, 5, rows).round(),
            "ward": rng.choice(np.array(["a", "b", "c"], dtype=object), rows, p=[0.5, 0.3, 0.2]),
        }
    )
    no_lab, no_ward = rng.random((2, rows)) < rng.uniform(0.08, 0.6, (2, 1))
    eta = (X["age"].to_numpy() - 60) / 20 + 2 * no_lab - 1.5 * no_ward - 1
    X.loc[no_lab, "lab"], X.loc[no_ward, "ward"] = np.nan, None
    return X, outcome(kind, eta, rng)


@pytest.mark.parametrize("method", ["brp_gable", "compact"])
def test_an_albumin_at_the_median_has_the_risk_of_its_neighbours(method):
    table = pd.read_csv(Path(__file__).with_name("albumin_missing_in_9_percent.csv"))
    model = fitted("binary", table[["age", "albumin"]], table["died"], method=method).model_
    risks = model.predict({"age": [65] * 3, "albumin": [36, 38, 40]})
    assert risks == pytest.approx([0.08] * 3, abs=0.035)
    assert model.predict({"age": 65}, fill_missing=True)[0] > 0.3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_informative_gaps_leave_no_spike_and_rules_are_true_as_they_read(kind, method, seed):
    X, y = with_gaps(kind, seed)
    fit = fitted(kind, X, y, method=method)
    model, patient = fit.model_, {"age": 60, "lab": 38, "ward": "a"}
    eta = model.linear_predictor([patient | {"lab": value} for value in range(33, 44)])
    assert np.abs(eta - np.median(eta)).max() < 0.6
    absent = model.linear_predictor([patient | {"lab": None}], fill_missing=True)[0]
    assert absent - np.median(eta) > 1
    assert "gaps_in_model" in warning_codes(fit)
    reads = {"<=": "le", ">": "gt", "==": "eq", "in": "isin", "missing": "isna", "present": "notna"}
    for rule in model.scorer.rules:
        met = [
            getattr(X[test.feature], reads[test.op])(*[test.value] * bool(test.values))
            for test in rule.conditions
        ]
        assert rule.support == pytest.approx(np.all(met, axis=0).mean())
    answers = model.explain(X[:50], fill_missing=True)
    etas = model.linear_predictor(X[:50], fill_missing=True)
    assert [answer["linear_predictor"] for answer in answers] == pytest.approx(etas)


def test_complete_rows_give_the_same_model_in_the_first_format():
    X, y = cohort("binary")
    one, other = (fitted("binary", X, y, missing=how).model_ for how in ("indicator", "impute"))
    assert (one.terms, one.document.format_version) == (other.terms, 1)


def test_filling_warns_only_of_gaps_that_go_with_the_outcome():
    X, y = with_gaps("survival", 0)
    X.loc[::7, "age"] = np.nan
    warnings = fitted("survival", X, y, missing="impute").model_.trust_warnings
    assert {w.feature for w in warnings if w.code == "informative_gaps"} == {"lab", "ward"}


@pytest.fixture(scope="module")
def learnt():
    X, y = with_gaps("binary", 0)
    X["age"] = X["age"].mask(np.arange(len(X)) % 9 == 0)
    return fitted("binary", X, y, method="compact").model_, X, y


def test_a_gap_must_be_allowed_and_is_then_a_warning_not_a_fill(learnt):
    model, patient = learnt[0], {"age": 60, "ward": "a"}
    with pytest.raises(PatientError, match="'lab' is missing"):
        model.explain([patient])
    [answer] = model.explain([patient], fill_missing=["lab"])
    assert answer["filled"] == {}
    assert [(each["code"], each["feature"]) for each in answer["warnings"]] == [("gap_used", "lab")]
    assert "lab is missing" in [rule["text"] for rule in answer["activated_rules"]]


def test_a_line_gives_a_gap_its_mean(learnt):
    model, X, _ = learnt
    [answer] = model.explain([{"lab": 38, "ward": "a"}], fill_missing=True)
    line = next(term for term in model.terms if term.kind == "linear" and term.feature == "age")
    mean = X["age"].clip(line.lower, line.upper).mean()
    assert answer["contributions"][line.id] == pytest.approx(line.coefficient * mean)


def test_an_older_reader_is_told_to_refuse_it(learnt):
    document = learnt[0].document.model_dump()
    assert document["format_version"] == 2
    assert Model.from_json(learnt[0].to_json()) == learnt[0]
    with pytest.raises(ValidationError, match="needs format_version 2"):
        ModelDocument.model_validate(document | {"format_version": 1})


def test_an_evaluation_notices_other_habits_of_testing(learnt):
    model, X, y = learnt
    for table, expected in ((X, []), (X.fillna({"lab": 38}), ["lab"])):
        warnings = evaluate(model, table, y, fill_missing=True).warnings
        assert [each.feature for each in warnings if each.code == "gaps_changed"] == expected


def test_the_effect_of_a_gap_is_drawn_and_reported(learnt):
    model, X, y = learnt
    seen = interpret(model, X, y, fill_missing=True)
    assert seen.ale["lab"].missing == pytest.approx(2, abs=0.4)
    ax = plot.ale(model, seen, "lab", ax=Figure().add_subplot())
    assert ax.get_legend_handles_labels()[1] == ["If missing"]
    assert "<strong>lab</strong> is missing" in render_report(model, interpretation=seen)


def test_a_filled_value_says_how_far_the_true_one_could_move_the_risk():
    model = Model(ModelDocument.model_validate(paper_document(hgb={"fill": 13})))
    patient = {"age": 73, "creat": 1.2}
    [answer] = model.explain([patient], [120, 60], fill_missing=True)
    hgb = model.scorer.inputs["hgb"].feature
    risks = model.predict([patient | {"hgb": at} for at in np.linspace(hgb.min, hgb.max, 999)], 120)
    assert answer["fill_range"] == {"hgb": pytest.approx([risks.min(), risks.max()])}


def test_many_warnings_of_one_kind_are_one():
    X, y = cohort("binary")
    X = X.assign(**{f"constant{k}": 1.0 for k in range(40)})
    [warning] = fitted("binary", X, y).model_.document.warnings
    assert warning.message.startswith("Each of 40 predictors is constant")
    assert "'constant39'" in warning.message
