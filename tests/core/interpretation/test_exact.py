import numpy as np
import polars as pl
import pytest
from scipy import stats
from sksurv.nonparametric import kaplan_meier_estimator

from brp_gable import BRPGableRegressor, DataError, interpret
from tests.cohorts import DATA, paper_model, reference
from tests.core.interpretation.cases import KINDS, LEVELS, case

EXPECTED = reference("paper_expected")


@pytest.fixture(scope="module")
def paper():
    table = pl.read_csv(DATA / "mgus2_complete.csv")
    y = np.rec.fromarrays([table["death"].to_numpy() == 1, table["futime"].to_numpy()])
    return interpret(paper_model(), table, y)


def test_the_papers_importance():
    found = {row["id"]: row["relative_importance"] for row in paper_model().importance()["terms"]}
    assert found == pytest.approx(EXPECTED["relative_importance"], abs=1e-6)


def test_the_papers_overlap(paper):
    assert paper.overlap.rules == [f"R{at}" for at in range(1, 8)]
    np.testing.assert_allclose(paper.overlap.jaccard, EXPECTED["jaccard"], rtol=0, atol=1e-12)


@pytest.mark.parametrize("feature", EXPECTED["ale"])
def test_the_papers_local_effects(paper, feature):
    for part in ("x", "effect"):
        expected = EXPECTED["ale"][feature][part]
        assert getattr(paper.ale[feature], part) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("rule", EXPECTED["kaplan_meier"])
def test_the_papers_kaplan_meier_curves(paper, rule):
    for side, expected in EXPECTED["kaplan_meier"][rule].items():
        curve = getattr(paper.subgroups[rule], side).curve.at(expected["times"])
        assert curve.at_risk.tolist() == expected["at_risk"]
        assert curve.survival.tolist() == pytest.approx(expected["survival"], abs=1e-12)


def test_activation_is_what_each_prediction_reports():
    made = case("binary", 70)
    seen = interpret(made.model, made.X)
    met = [
        tuple(rule["id"] for rule in answer["activated_rules"])
        for answer in made.model.explain(made.X)
    ]
    assert [tuple(np.array(seen.rules)[row]) for row in seen.activation] == met
    # More rules than a number has bits.
    counts = {tuple(pattern.rules): pattern.patients for pattern in seen.patterns}
    assert counts == {pattern: met.count(pattern) for pattern in met}


def test_a_curve_and_its_band_agree_with_scikit_survival():
    made = case("survival")
    seen = interpret(made.model, made.X, made.y)
    y = made.y[seen.activation[:, 0]]
    times, survival, band = kaplan_meier_estimator(y["event"], y["time"], conf_type="log-log")
    curve = seen.subgroups["R1"].satisfied.curve.at(times)
    np.testing.assert_allclose([curve.survival, curve.low, curve.high], [survival, *band], 1e-6)


@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_rates_and_means_agree_with_scipy(kind):
    made = case(kind)
    seen = interpret(made.model, made.X, made.y)
    for rule, met in zip(seen.rules, seen.activation.T, strict=True):
        split = seen.subgroups[rule]
        for group, y in ((split.satisfied, made.y[met]), (split.not_satisfied, made.y[~met])):
            if kind == "binary":
                limits = stats.binomtest(y.sum(), len(y)).proportion_ci(method="wilson")
            else:
                limits = stats.ttest_1samp(y, 0).confidence_interval()
            found = group.rate or group.mean
            assert group.patients == len(y)
            assert (found.estimate, found.low, found.high) == pytest.approx((y.mean(), *limits))


def test_a_linear_terms_local_effect_is_the_term_itself():
    made = case("continuous", 1)
    effect = interpret(made.model, made.X).ale["age"]
    term = 0.03 * np.clip(effect.x, 40, 80)
    np.testing.assert_allclose(np.diff(effect.effect), np.diff(term), atol=1e-12)
    assert effect.window == pytest.approx(np.quantile(made.X["age"], [0.01, 0.99]))


def test_a_levels_effect_is_the_mean_score_if_all_had_it():
    made = case("continuous", 20)
    scores = {
        level: made.model.linear_predictor(made.X | {"stage": [level] * 400}).mean()
        for level in LEVELS
    }
    centre = np.mean([scores[level] for level in made.X["stage"]])
    effect = interpret(made.model, made.X).ale["stage"]
    assert effect.effect == pytest.approx([scores[level] - centre for level in effect.x])


@pytest.mark.parametrize("kind", KINDS)
def test_one_patient_is_enough(kind):
    made = case(kind)
    seen = interpret(made.model, {name: values[:1] for name, values in made.X.items()}, made.y[:1])
    assert seen.ale["age"].effect == [0]
    assert [pattern.patients for pattern in seen.patterns] == [1]
    for split in seen.subgroups.values():
        assert (split.satisfied is None) != (split.not_satisfied is None)


def test_an_estimator_takes_the_array_that_it_was_fitted_on():
    X = np.random.default_rng(0).normal(size=(120, 2))
    y = 3.0 * (X[:, 0] > 0) + X[:, 1]
    X[0, 0] = np.nan
    estimator = BRPGableRegressor(n_bootstraps=2, cv=3, random_state=0).fit(X, y)
    seen = interpret(estimator, X, y)
    supports = [term.support for term in estimator.model_.terms if term.kind == "rule"]
    assert supports
    assert seen.activation.mean(axis=0) == pytest.approx(supports)


def test_what_is_lacking_is_named():
    made = case("binary")
    gap = made.X | {"age": np.append(np.nan, made.X["age"][1:])}
    with pytest.raises(DataError, match="age"):
        interpret(made.model, gap)
    assert interpret(made.model, gap, fill_missing=["age"]).rows == 400
    with pytest.raises(DataError, match="call interpret with y"):
        _ = interpret(made.model, made.X).subgroups
    with pytest.raises(DataError, match="400 rows, and y has 3"):
        interpret(made.model, made.X, made.y[:3])
    with pytest.raises(DataError, match="no usable row"):
        interpret(made.model, {name: values[:0] for name, values in made.X.items()})
