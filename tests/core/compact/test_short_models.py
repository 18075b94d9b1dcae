"""A budget of predictors, and terms that a reader would doubt."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from brp_gable import (
    BRPGableClassifier,
    BRPGableCompetingRisks,
    BRPGableRegressor,
    BRPGableSurvival,
    DataError,
    ModelWarning,
    validate,
)
from tests.heart_attacks import heart_attacks

METHODS = ["compact", "points"]


def fitted(X, y, kind=BRPGableClassifier, **options):
    options = {"method": "compact", "n_bootstraps": 10, "random_state": 0} | options
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return kind(**options).fit(X, y)


def codes(fit):
    return {warning.code for warning in fit.model_.document.warnings}


def drawn(rng, eta):
    return (rng.random(len(eta)) < expit(eta)).astype(int)


def six_predictors(seed=0, rows=1500):
    """From `a` to `f`, each matters less than the last."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(rows, 6)), columns=list("abcdef"))
    return rng, X, X.to_numpy() @ [1.3, 1, 0.7, 0.5, 0.4, 0.3]


def names(fit):
    return {feature.name for feature in fit.model_.features if not feature.formula}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [1, 2, 3])
def test_a_budget_goes_to_the_strongest_predictors(method, budget):
    rng, X, eta = six_predictors()
    fit = fitted(X, drawn(rng, eta), method=method, max_predictors=budget)
    assert names(fit) == set("abc"[:budget])


def test_the_budget_holds_for_every_outcome():
    rng, X, eta = six_predictors()
    assert names(fitted(X, eta + rng.normal(size=len(X)), BRPGableRegressor, max_predictors=2)) == {
        "a",
        "b",
    }
    own, other = rng.exponential(np.exp(-eta)), rng.exponential(np.exp(-X["f"] - X["e"]))
    y = np.rec.fromarrays([own < other, np.minimum(own, other)], names="event,time")
    assert names(fitted(X, y, BRPGableSurvival, max_predictors=2)) == {"a", "b"}
    y = np.rec.fromarrays([np.where(own < other, 1, 2), y["time"]], names="event,time")
    assert len(names(fitted(X, y, BRPGableCompetingRisks))) > 3
    assert len(names(fitted(X, y, BRPGableCompetingRisks, max_predictors=3))) == 3


def test_all_summaries_of_a_code_are_one_predictor_and_a_formula_needs_its_inputs():
    rng, X, eta = six_predictors()
    y = drawn(rng, eta)
    of_pulse = {"codes": ["HR"], "window": "24h"}
    summaries = {"a": of_pulse | {"summary": "highest"}, "b": of_pulse | {"summary": "lowest"}}
    assert names(fitted(X, y, definitions=summaries, max_predictors=2)) == {"a", "b", "c"}
    formula = {"all": {"formula": "1.3 * a + b + 0.7 * c"}}
    assert names(fitted(X, y, definitions=formula, max_predictors=2)) == {"a", "b"}
    assert "all" in fitted(X, y, definitions=formula, max_terms=1).model_.terms[0].text
    assert names(fitted(X, y, definitions=formula, max_terms=1, max_predictors=2)) == {"a"}


def test_required_predictors_come_out_of_the_budget():
    rng, X, eta = six_predictors()
    y = drawn(rng, eta)
    assert names(fitted(X, y, required=["f"], max_predictors=2)) == {"a", "f"}
    with pytest.raises(DataError, match="needs 2 measurements"):
        fitted(X, y, required=["e", "f"], max_predictors=1)


@pytest.mark.parametrize("option", [{"max_predictors": 3}, {"missing_terms": False}])
def test_the_other_methods_refuse_these_options(option):
    rng, X, eta = six_predictors(rows=100)
    with pytest.raises(DataError, match="needs method=compact or points"):
        fitted(X, drawn(rng, eta), method="brp_gable", **option)


@pytest.mark.parametrize("method", METHODS)
def test_the_curve_tells_what_a_fit_with_that_budget_will_give(method):
    rng, X, eta = six_predictors()
    y, options = drawn(rng, eta), {"method": method, "n_bootstraps": 5, "random_state": 0}
    whole = validate(BRPGableClassifier(**options), X, y)
    curve = {each.max_predictors: each.metrics["auc"].estimate for each in whole.by_predictors}
    assert list(curve) == list(range(1, len(curve) + 1))
    assert curve[1] + 0.03 < curve[2] < curve[3] < curve[len(curve)]
    assert curve[len(curve)] == pytest.approx(whole.metrics["auc"].estimate, abs=0.005)
    short = validate(BRPGableClassifier(max_predictors=2, **options), X, y)
    assert short.metrics["auc"].estimate == pytest.approx(curve[2], abs=0.001)
    assert short.by_predictors == whole.by_predictors


def twins(seed, opposed):
    """`lowest` rises with the risk, and so does its twin, unless `newest` is held still."""
    rng = np.random.default_rng(seed)
    newest, own, age = rng.normal(size=(3, 3000))
    X = pd.DataFrame({"newest": newest, "lowest": 0.8 * newest + 0.6 * own, "age": age})
    return X, drawn(rng, 2 * newest + opposed * X["lowest"] + age)


def signs(fit, name):
    terms = (term for term in fit.model_.terms if term.kind == "linear" and term.feature == name)
    return {np.sign(term.coefficient) for term in terms}


def test_a_term_that_partly_undoes_its_twin_stays_only_for_a_clear_gain():
    slight = [fitted(*twins(seed, -0.15), n_bootstraps=0) for seed in range(8)]
    stays = [-1 in signs(fit, "lowest") for fit in slight]
    assert stays == ["opposed_sign" in codes(fit) for fit in slight]
    assert sum(stays) <= 2  # By chance, a slight effect may look clear.
    clear = fitted(*twins(0, -1.2), n_bootstraps=0)
    assert signs(clear, "lowest") == {-1}
    [warning] = [w for w in clear.model_.document.warnings if w.code == "opposed_sign"]
    assert warning.feature == "lowest"


def seldom_measured(seed, of_measuring):
    """A quarter of the patients have a rate. Having one lowers the risk by `of_measuring`."""
    rng = np.random.default_rng(seed)
    age, rate, measured = rng.normal(size=3000), rng.normal(22, 5, 3000), rng.random(3000) < 0.25
    X = pd.DataFrame({"age": age, "rate": np.where(measured, rate.round(), np.nan)})
    return X, drawn(rng, age + measured * (0.12 * (rate - 22) - of_measuring))


def conditions(fit):
    return [test for term in fit.model_.terms for test in getattr(term, "conditions", ())]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_a_rule_that_mostly_tests_for_a_value_is_written_as_that_test(method, seed):
    X, y = seldom_measured(seed, 1.2)
    fit = fitted(X, y, method=method)
    on_rate = [test for test in conditions(fit) if test.feature == "rate"]
    assert {"missing", "present"} & {test.op for test in on_rate}
    assert "gaps_in_model" in codes(fit)
    for test in (test for test in on_rate if test.value is not None):
        met = X["rate"] > test.value if test.op == ">" else X["rate"] <= test.value
        assert np.corrcoef(met, X["rate"].notna())[0, 1] ** 2 <= 0.55


@pytest.mark.parametrize("method", METHODS)
def test_a_weak_habit_of_testing_gets_no_term(method):
    assert "gaps_in_model" not in codes(fitted(*seldom_measured(0, 0.1), method=method))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_missing_terms_can_be_forbidden_without_a_spike_at_the_median(method, seed):
    fit = fitted(*seldom_measured(seed, 1.2), method=method, missing_terms=False)
    assert not {"missing", "present"} & {test.op for test in conditions(fit)}
    rates = pd.DataFrame({"age": 0.0, "rate": [*range(12, 33), np.nan]})
    *along, without = fit.decision_function(rates)
    assert min(np.diff(along)) >= 0
    assert along[0] <= without <= along[-1]


def test_how_often_a_test_was_done_is_a_missing_term_but_a_diagnosis_is_not():
    rng = np.random.default_rng(0)
    tests, diagnoses = rng.poisson(2, (2, 2000)).astype(float)
    X = pd.DataFrame({"tests": tests, "diagnoses": diagnoses, "lactate": rng.normal(size=2000)})
    definitions = {
        "tests": {"codes": ["lactate"], "window": "24h", "summary": "count"},
        "lactate": {"codes": ["lactate"], "window": "24h", "summary": "highest"},
        "diagnoses": {"codes": ["E11"], "window": "24h", "summary": "count"},
    }
    y = drawn(rng, 0.5 * X.sum(axis=1) - 2)
    assert names(fitted(X, y, definitions=definitions)) == set(X)
    forbidden = fitted(X, y, definitions=definitions, missing_terms=False)
    assert names(forbidden) == {"diagnoses", "lactate"}


@pytest.mark.parametrize("seed", range(4))
def test_a_score_of_rare_findings_adds_points_for_the_findings(seed):
    X, y = heart_attacks(6_700, seed)
    fit = fitted(X[:1700], y[:1700], method="points", max_terms=10)
    items = {term.text: term for term in fit.model_.terms}
    assert items["shock == 1"].points == max(item.points for item in items.values())
    negative = [item for item in items.values() if item.points < 0]
    assert len(negative) <= 2
    assert all(len(item.conditions) > 1 for item in negative)
    assert sum(test.value is None for test in conditions(fit)) <= 1
    well = dict.fromkeys(X, 0) | {"age": 45, "sbp": 150} | dict.fromkeys(X.columns[-13:], 7)
    assert abs(fit.model_.explain(well)[0]["points"]) <= 2
    assert roc_auc_score(y[1700:], fit.decision_function(X[1700:])) > 0.8


def test_a_step_against_a_line_does_not_bring_a_forbidden_missing_term_back():
    rng = np.random.default_rng(0)
    score, asked = rng.poisson(1.0, 6000), rng.random(6000) < 0.4
    X = pd.DataFrame({"age": rng.normal(size=6000), "score": np.where(asked, score, np.nan)})
    fit = fitted(X, drawn(rng, X["age"] + asked * (0.2 * score - 1.8)), missing_terms=False)
    along = fit.decision_function(pd.DataFrame({"age": 0.0, "score": [0.0, 1, 2, 3, 4]}))
    assert min(np.diff(along)) >= 0
