import numpy as np
import pandas as pd
import pytest
from sksurv.util import Surv

from brp_gable import DataError, ModelWarning
from tests.core.estimators.samples import ESTIMATORS, cohort, fitted, outcome, warning_codes

pytestmark = pytest.mark.filterwarnings("ignore::brp_gable.ModelWarning")
each_kind = pytest.mark.parametrize("kind", ESTIMATORS)
each_method = pytest.mark.parametrize("method", ["brp_gable", "gable"])


def predictions(estimator, X):
    return estimator.model_.predict(X, fill_missing=True)


@each_kind
def test_the_true_terms_are_found(kind):
    model = fitted(kind, *cohort(kind, 3000)).model_
    assert {feature["name"] for feature in model.importance()["features"][:3]} == {
        "age",
        "hgb",
        "stage",
    }
    assert 'stage == "III"' in [term.text for term in model.terms]
    importance = [term.importance for term in model.terms]
    assert importance == sorted(importance, reverse=True)
    rule_only = fitted(kind, *cohort(kind), linear_terms=False).model_
    assert {term.kind for term in rule_only.terms} == {"rule"}


@each_kind
@each_method
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-6), (0, 1e-200), (0, 1e90)])
def test_a_predictors_unit_does_not_matter(kind, method, shift, scale):
    X, y = cohort(kind)
    moved = X.assign(age=X["age"] * scale + shift)
    expected = predictions(fitted(kind, X, y, method=method), X)
    found = predictions(fitted(kind, moved, y, method=method), moved)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@each_method
@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-9), (0, 1e9), (1e6, 1)])
def test_an_outcomes_unit_does_not_matter(method, shift, scale):
    X, y = cohort("continuous")
    expected = fitted("continuous", X, y, method=method).predict(X)
    found = fitted("continuous", X, y * scale + shift, method=method).predict(X)
    np.testing.assert_allclose((found - shift) / scale, expected, atol=1e-6)


def test_days_and_years_give_the_same_risks_and_time_zero_is_fitted():
    X, y = cohort("survival")
    assert (y["time"][y["event"]] == 0).any()
    in_days = fitted("survival", X, Surv.from_arrays(y["event"], y["time"] * 365.25)).model_
    expected = fitted("survival", X, y).model_.predict(X, [0, 1])
    np.testing.assert_allclose(in_days.predict(X, [0, 365.25]), expected, atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"method": "gable"}, {"penalty": 1e-12}, {"penalty": 0}])
@pytest.mark.parametrize("kind", ["binary", "survival"])
def test_separation_leaves_finite_coefficients_and_the_right_order(kind, options):
    X, _ = cohort(kind, 200)
    sick = (X["stage"] == "III").to_numpy()
    y = sick if kind == "binary" else Surv.from_arrays(sick, np.where(sick, X["age"], 100))
    estimator = fitted(kind, X, y, **options)
    eta = estimator.model_.linear_predictor(X)
    assert np.isfinite(eta).all()
    assert eta[sick].min() > eta[~sick].max()
    if options:
        assert "separation" in warning_codes(estimator)


@each_kind
@pytest.mark.parametrize("penalty", ["min", 1e-9])
def test_more_columns_than_rows(kind, penalty):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 150))
    y = outcome(kind, 4 * X[:, 0], rng)
    estimator = fitted(kind, X, y, penalty=penalty)
    assert "x0" in [feature.name for feature in estimator.model_.features]
    assert estimator.score(X, y) > 0.75
    assert "few_events" in warning_codes(estimator)


@each_method
@pytest.mark.parametrize("events", [1, 2, 5, 12])
@pytest.mark.parametrize("kind", ["binary", "survival"])
def test_a_handful_of_events_is_fitted_with_a_warning(kind, events, method):
    X, _ = cohort(kind, 300)
    event = np.arange(300) < events
    y = event if kind == "binary" else Surv.from_arrays(event, X["hgb"])
    with pytest.warns(ModelWarning, match=f"only {events} "):
        estimator = fitted(kind, X, y, method=method)
    assert np.isfinite(predictions(estimator, X)).all()


@each_kind
@each_method
def test_constant_predictors_alone_give_a_model_without_terms(kind, method):
    _, y = cohort(kind)
    X = pd.DataFrame({"site": ["A"] * len(y), "empty": np.nan})
    estimator = fitted(kind, X, y, method=method)
    assert {"constant_column", "no_terms"} <= warning_codes(estimator)
    if kind != "survival":
        np.testing.assert_allclose(predictions(estimator, X), y.mean())


@each_kind
def test_a_rare_flag_is_reported_and_a_level_seen_once_does_no_harm(kind):
    X, y = cohort(kind)
    X["dialysis"] = np.arange(len(X)) < 5
    X.loc[7, "stage"] = "IV"
    notices = fitted(kind, X, y).model_.document.warnings
    assert [(notice.code, notice.feature) for notice in notices] == [("rare_predictor", "dialysis")]


@each_kind
def test_missing_values_are_filled_dropped_or_refused(kind):
    X, y = cohort(kind)
    gaps = X.assign(age=X["age"].mask(X.index % 10 == 0), stage=X["stage"].mask(X.index % 7 == 0))
    filled = gaps.fillna({"age": gaps["age"].median(), "stage": gaps["stage"].mode()[0]})
    np.testing.assert_allclose(
        fitted(kind, gaps, y, missing="impute")._eta(gaps), fitted(kind, filled, y)._eta(filled)
    )
    complete = gaps.notna().all(axis=1).to_numpy()
    dropping = fitted(kind, gaps, y, missing="drop")
    assert dropping.model_.terms == fitted(kind, gaps[complete], y[complete]).model_.terms
    with pytest.raises(DataError, match="is missing"):
        dropping.predict(gaps)
    with pytest.raises(DataError, match="'age' is missing"):
        fitted(kind, gaps, y, missing="error")


def test_an_estimator_takes_a_new_level_as_missing_and_warns():
    X, y = cohort("continuous")
    estimator = fitted("continuous", X, y)
    with pytest.warns(ModelWarning, match="never seen"):
        new = estimator.predict(X.assign(stage="IV"))
    np.testing.assert_array_equal(new, estimator.predict(X.assign(stage=None)))


def test_coded_columns_become_levels():
    X, y = cohort("continuous")
    coded = X.assign(stage=X["stage"].map({"I": 1, "III": 2, "II": 3}))
    model = fitted("continuous", coded, y, categorical=["stage"]).model_
    assert "stage == 2" in [term.text for term in model.terms]


@pytest.mark.parametrize("stray", ["pending", np.inf])
def test_a_stray_word_or_infinity_in_a_numeric_column_is_refused(stray):
    X, y = cohort("binary")
    X = X.astype({"hgb": object})
    X.loc[3, "hgb"] = stray
    with pytest.raises(DataError, match="'hgb' is numeric, but the row at index 3"):
        fitted("binary", X, y)


@pytest.mark.parametrize(
    ("kind", "y", "code"),
    [
        ("binary", np.zeros(500), "one_class"),
        ("binary", np.arange(500) % 3, "too_many_classes"),
        ("continuous", np.ones(500), "constant_outcome"),
        ("survival", np.rec.fromarrays([np.zeros(500, bool), np.ones(500)]), "no_events"),
        ("survival", np.rec.fromarrays([np.ones(500, bool), -np.ones(500)]), "negative_time"),
        ("survival", np.ones(500), "invalid_outcome"),
    ],
)
def test_an_outcome_that_cannot_be_modelled_is_refused(kind, y, code):
    with pytest.raises(DataError) as refusal:
        fitted(kind, cohort(kind)[0], y)
    assert refusal.value.code == code


def test_curves_end_with_the_follow_up_of_the_rows_that_were_fitted():
    X, y = cohort("survival")
    X["age"] = X["age"].mask(y["time"] > 2)
    estimator = fitted("survival", X, y, missing="drop")
    assert estimator.unique_times_[-1] == y["time"][y["time"] <= 2].max()
