import json
from hashlib import sha256

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sksurv.linear_model import CoxPHSurvivalAnalysis

from brp_gable import DataError, Model, ModelWarning, evaluate, recalibrate
from brp_gable.recalibration.line import PRIOR_SD
from tests.core.validation.models import HORIZONS, KINDS, changed, model_for, patients


def codes(model):
    return [warning.code for warning in model.document.warnings]


@pytest.mark.parametrize("kind", KINDS)
def test_it_finds_the_true_line_and_keeps_the_terms(kind):
    parent = model_for(kind)
    X, y = patients(kind, 4000, slope=0.6, shift=-0.7)
    new = Model.from_json(recalibrate(parent, X, y).to_json())
    record = new.document.recalibration
    assert (record.update, record.rows, new.document.format_version) == ("level_and_slope", 4000, 2)
    assert record.parent.sha256 == sha256(parent.to_json().encode()).hexdigest()
    assert record.slope == pytest.approx(0.6, abs=0.08)
    for old, term in zip(parent.terms, new.terms, strict=True):
        assert term == old.model_copy(update={"coefficient": record.slope * old.coefficient})
    assert "miscalibrated" in [warning.code for warning in evaluate(parent, X, y).warnings]
    fresh = evaluate(new, *patients(kind, 4000, slope=0.6, shift=-0.7, seed=1))
    assert (fresh.warnings, new.trust_warnings) == ([], [])
    assert new.document.validation.folds == 5


def test_each_cause_has_a_line_of_its_own():
    X, y = patients("competing", 4000, rival_slope=2)
    new = recalibrate(model_for("competing"), X, y)
    record = new.document.recalibration
    assert (record.slope, record.competing_slope) == pytest.approx((1, 2), abs=0.15)
    rival = model_for("competing").document.competing.terms[0]
    assert new.document.competing.terms[0].coefficient == record.competing_slope * rival.coefficient


def test_the_logistic_line_is_the_posteriors_mode():
    parent, (X, y) = model_for("binary"), patients("binary", 150, slope=0.4)
    eta = parent.linear_predictor(X)
    new = recalibrate(parent, X, y)
    slope, residuals = new.document.recalibration.slope, y - new.predict(X)
    assert residuals.sum() == pytest.approx(0, abs=1e-8)
    assert residuals @ eta == pytest.approx((slope - 1) / PRIOR_SD**2, abs=1e-5)
    assert LogisticRegression(C=1e9).fit(eta[:, None], y).coef_.item() < slope < 1


def test_the_baseline_is_breslows():
    parent, (X, y) = model_for("survival"), patients("survival", 300, slope=0.5, shift=1)
    new = recalibrate(parent, X, y)
    eta = new.linear_predictor(X)
    breslow = CoxPHSurvivalAnalysis()._baseline_model.fit(eta, y["event"], y["time"])
    expected = [1 - curve(HORIZONS) for curve in breslow.get_survival_function(eta[:20])]
    np.testing.assert_allclose(new.predict(X[:20]), expected, atol=1e-10)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_outcomes_unit_changes_nothing(unit):
    parent, (X, y) = model_for("continuous"), patients("continuous", 60, slope=0.5, shift=3)
    terms = [t.model_dump() | {"coefficient": unit * t.coefficient} for t in parent.terms]
    scaled = changed(parent, terms=terms, intercept=unit * parent.document.intercept)
    expected = unit * recalibrate(parent, X, y).predict(X)
    np.testing.assert_allclose(recalibrate(scaled, X, unit * y).predict(X), expected, rtol=1e-6)


def test_risks_near_0_and_1_are_mended():
    parent, (X, y) = model_for("binary"), patients("binary", 3000)
    terms = [t.model_dump() | {"coefficient": 20 * t.coefficient} for t in parent.terms]
    new = recalibrate(changed(parent, terms=terms, intercept=300.0), X, y)
    assert np.abs(new.predict(X) - parent.predict(X)).max() < 0.08


@pytest.mark.parametrize("kind", KINDS)
def test_the_reasons_still_add_up_from_the_same_average_patient(kind):
    parent, (X, y) = model_for(kind), patients(kind, 300, slope=0.5, shift=-1, rival_slope=1.5)
    new = recalibrate(parent, X[X.x > -0.5], y[X.x > -0.5])
    average = new.scorer.average()
    for answer in new.explain(X[:10]):
        total = sum(reason["effect"] for reason in answer["reasons"])
        if kind == "competing":
            expected = answer["risks"][0]["risk"] - average["risks"][0]["risk"]
        else:
            expected = answer["linear_predictor"] - new.scorer.reasons.average[0]
        assert total == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("kind", ["binary", "survival"])
def test_a_score_keeps_its_points(kind):
    parent = model_for(kind, points=True)
    X, y = patients(kind, 1500, slope=0.7, shift=-1)
    new = recalibrate(parent, X, y)
    assert [term.points for term in new.terms] == [term.points for term in parent.terms]
    risks = {row["total"]: row["risk"] for row in new.points_table()}
    predicted = new.predict(X[:20]).reshape(20, -1)[:, 0]
    assert [risks[one["points"]] for one in new.explain(X[:20])] == pytest.approx(predicted)


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_that_ranks_backwards_is_refused(kind):
    with pytest.raises(DataError, match="higher predictions do not") as refusal:
        recalibrate(model_for(kind), *patients(kind, 1000, slope=-1))
    assert refusal.value.code == "no_positive_slope"


def test_few_events_get_a_level_alone_and_fewer_a_refusal():
    parent, (X, y) = model_for("binary"), patients("binary", 300)

    def with_events(count):
        rows = (y == 0) | (np.cumsum(y) <= count)
        return X[rows], y[rows]

    with pytest.raises(DataError, match=r"at least 10 .* there are 9"):
        recalibrate(parent, *with_events(9))
    with pytest.warns(ModelWarning, match="only the level"):
        new = recalibrate(parent, *with_events(19))
    assert (new.document.recalibration.update, new.terms) == ("level", parent.terms)
    assert "few_events" in [warning.code for warning in new.trust_warnings]
    assert recalibrate(parent, *with_events(20)).terms != parent.terms
    assert recalibrate(parent, X, y, level_only=True).terms == parent.terms


def test_few_competing_events_get_a_level_alone_and_none_a_refusal():
    parent, (X, y) = model_for("competing"), patients("competing", 300)
    y["event"][np.flatnonzero(y["event"] == 2)[1:]] = 0
    with pytest.warns(ModelWarning, match="20 competing events, and there are 1"):
        assert recalibrate(parent, X, y).document.recalibration.competing_slope == 1
    y["event"][y["event"] == 2] = 0
    with pytest.raises(DataError, match="No row has a competing event"):
        recalibrate(parent, X, y)


@pytest.mark.parametrize("kind", KINDS)
def test_weights_count_and_copies_of_a_patient_do_not(kind):
    parent, (X, y) = model_for(kind), patients(kind, 150, slope=0.5)
    counts = np.arange(150) % 3
    rows = np.repeat(np.arange(150), counts)
    weighted = recalibrate(parent, X, y, sample_weight=counts / 7, level_only=True)
    repeated = recalibrate(parent, X.iloc[rows], y[rows], level_only=True)
    np.testing.assert_allclose(weighted.predict(X), repeated.predict(X), atol=1e-8)
    rows = np.repeat(np.arange(150), 4)
    grouped = recalibrate(parent, X.iloc[rows], y[rows], groups=rows)
    np.testing.assert_allclose(grouped.predict(X), recalibrate(parent, X, y).predict(X), atol=1e-6)


def test_a_case_control_sample_is_set_to_its_prevalence():
    parent, (X, y) = model_for("binary"), patients("binary", 8000, shift=-2.5)
    rows = (y == 1) | (np.arange(len(y)) % 8 == 0)
    new = recalibrate(parent, X[rows], y[rows], prevalence=y.mean())
    assert new.predict(X).mean() == pytest.approx(y.mean(), rel=0.07)
    assert abs(new.document.validation.metrics["calibration_intercept"].estimate) < 0.1


def test_the_validation_scores_rows_that_the_update_did_not_see():
    parent, (X, y) = model_for("continuous"), patients("continuous", 400)
    site = np.arange(400) % 2
    new = recalibrate(parent, X, y + 10 * site, site=site, level_only=True)
    assert new.document.validation.metrics["rmse"].estimate == pytest.approx(10, rel=0.03)


def test_horizons_past_the_follow_up_are_dropped_or_refused():
    parent, (X, y) = model_for("survival"), patients("survival", 400)

    def until(end):
        return np.rec.fromarrays([y["event"] & (y["time"] < end), np.fmin(y["time"], end)], y.dtype)

    with pytest.warns(ModelWarning, match="followed until 8"):
        assert recalibrate(parent, X, until(5)).document.horizons == [3]
    with pytest.raises(DataError, match="unit of time"):
        recalibrate(parent, X, until(2))
    early = recalibrate(parent, X, until(2), horizons=[0.01, 1])
    assert "events by horizon 0.01" in early.trust_warnings[0].message


def test_nothing_is_claimed_that_was_true_only_of_the_parent():
    said = ["miscalibrated", "subgroup_miscalibrated", "not_validated", "leakage"]
    parent = changed(
        model_for("binary"),
        name="Ward",
        format_version=2,
        warnings=[{"code": code, "message": "So."} for code in said],
        stability={
            "refits": 9,
            "simulated_coverage": 0.9,
            "covariance": np.eye(3).tolist(),
            "residual_variance": 0.1,
        },
    )
    X, y = patients("binary", 600)
    with pytest.warns(ModelWarning, match="ranges"):
        new = recalibrate(parent, X, y)
    assert "low" not in new.explain(X[:1])[0]
    assert codes(new) == ["ranges_dropped", "leakage"]
    again = recalibrate(new, X, y)
    assert [notice.message for notice in again.document.warnings] == ["At the original fit: So."]
    assert again.document.name == again.document.recalibration.parent.name == "Ward, recalibrated"
    with pytest.raises(DataError, match="needs format_version 2"):
        Model.from_json(json.dumps(json.loads(again.to_json()) | {"format_version": 1}))


def test_a_model_without_terms_gets_the_local_average():
    X, y = patients("binary", 200)
    new = recalibrate(changed(model_for("binary"), terms=[]), X, y)
    assert new.predict(X) == pytest.approx(y.mean())


def test_a_fault_that_no_line_can_mend_is_still_said():
    X, y = patients("continuous", 1000)
    new = recalibrate(model_for("continuous"), X, y + 2 * (X.x.abs() > 1))
    assert codes(new) == ["subgroup_miscalibrated"]


def test_the_update_of_an_unnamed_model_can_be_told_from_it():
    X, y = patients("binary", 600)
    parent = model_for("binary")
    assert recalibrate(parent, X, y).document.name == "Model of \u201cy\u201d, recalibrated"
