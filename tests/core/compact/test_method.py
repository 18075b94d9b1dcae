"""What a compact model promises, on data whose truth is known and on data that is no good."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from threadpoolctl import threadpool_limits

from brp_gable import BRPGableClassifier, Model
from brp_gable.dataset import Dataset, Predictor
from brp_gable.fitting import fit_model
from brp_gable.fitting.methods.compact.projection import MOST_TERMS
from brp_gable.fitting.methods.compact.sampling import MOST_ROWS
from brp_gable.outcomes.likelihood import regress
from brp_gable.validation import evaluate_dataset
from brp_gable_schemas.options import Options
from tests.cohorts import DATA
from tests.core.validation.samples import (
    KINDS,
    binary,
    codes,
    continuous,
    dataset,
    draw,
    estimates,
    survival,
)


def compact(data, n_jobs=1, fold_labels=None, **options):
    options = Options(**{"method": "compact", "n_bootstraps": 10} | options)
    data = replace(data, outcome=replace(data.outcome, fold_labels=fold_labels))
    return fit_model(data, options, n_jobs=n_jobs).model


def eta_of(model, data):
    return model.scorer.eta(model.scorer.read_dataset(data))


def mixed(x):
    return 0.8 * x[:, 0] + np.maximum(x[:, 1], 0) + 1.5 * (x[:, 2] > 0) * (x[:, 3] > 0) - 0.8


def cohort(kind, rows=400, seed=0, truth=mixed, predictors=6):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, predictors))
    return dataset(x, draw(kind, truth(x), rng)), truth(x)


@pytest.mark.parametrize("kind", KINDS)
def test_it_finds_a_line_a_bend_and_an_interaction_and_is_calibrated(kind):
    model = compact(cohort(kind, rows=2000)[0])
    new, truth = cohort(kind, rows=10_000, seed=1)
    assert np.corrcoef(eta_of(model, new), truth)[0, 1] > 0.96
    assert {"x2", "x3"} in [set(term.features) for term in model.terms]
    assert len(model.terms) <= 10
    result = evaluate_dataset(model, new)
    assert estimates(result)["calibration_slope"] == pytest.approx(1, abs=0.1)
    assert "miscalibrated" not in codes(result)


@pytest.mark.parametrize("kind", KINDS)
def test_one_seed_gives_one_model_on_any_number_of_threads(kind):
    data = cohort(kind)[0]
    alone = compact(data, random_state=7)
    with threadpool_limits(3):
        assert compact(data, n_jobs=4, random_state=7).to_json() == alone.to_json()
    assert Model.from_json(alone.to_json()) == alone


@pytest.mark.parametrize("kind", KINDS)
def test_units_do_not_change_the_predictions(kind):
    data = cohort(kind)[0]
    first, second, *others = data.predictors
    shifted = replace(first, values=first.values + 1e6)
    outcome, factor = data.outcome, 1.0
    if kind == "survival":
        outcome = replace(outcome, time=outcome.time * 365.25)
    elif kind == "continuous":
        outcome, factor = replace(outcome, y=outcome.y * 1e-9), 1e-9
    other = Dataset((shifted, replace(second, values=second.values * 1e-6), *others), outcome)
    eta, other_eta = eta_of(compact(data), data), eta_of(compact(other), other) / factor
    assert other_eta - other_eta.mean() == pytest.approx(eta - eta.mean(), abs=1e-3)


def test_rules_do_not_overlap_though_predictors_repeat_each_other():
    table = pd.read_csv(DATA / "wdbc.csv")
    y = table.pop("malignant")
    estimator = BRPGableClassifier(method="compact", linear_terms=False, random_state=0)
    scorer = estimator.fit(table, y).model_.scorer
    met = [scorer.activation(rule, scorer.read(table).values) for rule in scorer.rules]
    assert len(met) == len(estimator.model_.terms) > 3
    assert max((a & b).sum() / (a | b).sum() for a, b in combinations(met, 2)) <= 0.9


@pytest.mark.parametrize("shift", [0, -3])
def test_the_mean_risk_is_the_share_of_events(shift):
    data = cohort("binary", truth=lambda x: x.sum(axis=1) / 2 + shift, predictors=20)[0]
    assert expit(eta_of(compact(data), data)).mean() == pytest.approx(data.outcome.y.mean())


@pytest.mark.parametrize("kind", KINDS)
def test_noise_moves_predictions_under_half_as_much_as_in_a_plain_regression(kind):
    noises = [cohort(kind, 300, seed, lambda x: 0 * x[:, 0])[0] for seed in range(5)]
    ours = np.mean([eta_of(compact(data), data).var() for data in noises])

    def plain(data):
        x = np.column_stack([np.ones(len(data)), *(each.values for each in data.predictors)])
        return x @ regress(data.outcome.likelihood(), x, ridge=1.0)[0]

    assert ours < np.mean([plain(data).var() for data in noises]) / 2


@pytest.mark.parametrize("kind", KINDS)
def test_a_large_table_is_sampled_and_its_risks_stay_right(kind):
    def truth(x):
        return x[:, 0] + (x[:, 1] > 0) - 3

    data, eta = cohort(kind, rows=2 * MOST_ROWS, truth=truth, predictors=2)
    model = compact(data, n_bootstraps=2, cv=2, truncation=0)
    error = eta_of(model, data) - eta
    assert error.std() < 0.15
    assert kind == "survival" or abs(error.mean()) < 0.06


@pytest.mark.parametrize("kind", KINDS)
def test_thinned_searches_and_fewer_folds_still_find_an_interaction(kind):
    data, eta = cohort(kind, rows=9000, predictors=4)
    model = compact(data, truncation=0, random_state=0)
    assert any(set(term.features) == {"x2", "x3"} for term in model.terms)
    assert (eta_of(model, data) - eta).std() < 0.2
    assert compact(data, n_jobs=3, truncation=0, random_state=0) == model


def test_the_options_bound_the_terms():
    data = cohort("continuous")[0]
    assert {term.kind for term in compact(data, linear_terms=False).terms} == {"rule"}
    assert {term.kind for term in compact(data, n_bootstraps=0).terms} == {"linear"}
    assert all(len(term.features) == 1 for term in compact(data, max_degree=1).terms)
    given = [{"feature": name, "op": ">", "value": 0} for name in ("x2", "x3")]
    only = compact(data, n_bootstraps=0, linear_terms=False, candidate_rules=[given])
    assert [term.text for term in only.terms] == ["x2 > 0 AND x3 > 0"]
    assert "unused_option" in codes(compact(data, penalty="min").document)


def test_a_fold_of_the_users_may_hold_every_event():
    data = cohort("survival")[0]
    model = compact(data, fold_labels=data.outcome.y.astype(int))
    assert np.isfinite(eta_of(model, data)).all()


X = np.random.default_rng(0).normal(size=(60, 400))
ROWS = np.arange(60)
DEGENERATE = {
    "two rows": dataset(X[:2, :3], binary([0, 1])),
    "three values": dataset(X[:3, :3], continuous([0, 1, 5])),
    "one case": dataset(X[:, :3], binary(ROWS < 1)),
    "five cases": dataset(X[:, :3], binary(ROWS < 5)),
    "one event, last": dataset(X[:, :3], survival(ROWS == 59, ROWS)),
    "all at time 0": dataset(X[:, :3], survival(ROWS < 30, 0 * ROWS)),
    "constant predictors": dataset(np.ones((60, 2)), binary(ROWS < 30)),
    "copies of one column": dataset(np.repeat(X[:, :1], 8, axis=1), binary(X[:, 0] + X[:, 1] > 0)),
    "a flag set once": dataset((ROWS[:, None] == 0) * 1.0, continuous(X[:, 0])),
    "separation": dataset(X[:, :3], binary(X[:, 0] > 0)),
    "times in a predictor's order": dataset(X[:, :3], survival(ROWS >= 0, np.exp(X[:, 0]))),
    "no noise": dataset(np.sign(X[:, :3]), continuous(np.sign(X[:, 0]))),
    "an outlying outcome": dataset(X[:, :3], continuous(np.where(ROWS, X[:, 0], 1e12))),
    "huge and tiny values": dataset(X[:, :2] * [1e90, 1e-200], binary(X[:, :3].sum(axis=1) > 0)),
    "more columns than rows": dataset(X, survival(ROWS % 3 > 0, np.exp(X[:, 0] + X[:, 1]))),
    "a level for each row": Dataset(
        (Predictor("ward", ROWS * 1.0, tuple(map(str, ROWS))),), binary(ROWS < 30)
    ),
}


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_data_gives_a_finite_short_model(case):
    data = DEGENERATE[case]
    model = compact(data)
    assert np.isfinite(eta_of(model, data)).all()
    assert len(model.terms) <= min(MOST_TERMS, len(data) - 1)
    assert bool(model.terms) == ("no_terms" not in codes(model.document))


@pytest.mark.parametrize(
    "case", ["separation", "times in a predictor's order", "no noise", "more columns than rows"]
)
def test_an_overwhelming_predictor_is_found(case):
    assert compact(DEGENERATE[case]).terms[0].features[0] in ("x0", "x1")
