"""Delayed entry in the fit: against the twins, against R, and against a known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from brp_gable import BRPGableClassifier, BRPGableSurvival, DataError, ModelWarning
from brp_gable.arguments import dataset_from
from brp_gable.fitting.lasso.columns import candidate_columns, main_effects
from brp_gable.fitting.lasso.path import FINAL, Lasso, Path
from brp_gable.fitting.search.pool import Searcher, pool_rules
from brp_gable.fitting.training import prepare
from brp_gable_schemas.options import Options
from tests.cohorts import reference
from tests.core.engine import twins
from tests.core.engine.problems import METHODS, awkward_dataset, fitted, outcome_of
from tests.core.engine.test_lasso import worst_violation
from tests.core.engine.test_search import ONE_THREAD, VARIED_OPTIONS
from tests.registries import TRUE_RISKS, late_registry


def awkward_entries(seed, **settings):
    """By turns: some enter late, all do, or each is seen so briefly that risk sets run empty."""
    dataset = awkward_dataset("survival", seed, **settings)
    rng, time = np.random.default_rng(seed), dataset.outcome.time + 1
    share = [rng.uniform(-1, 1, len(time)), rng.random(len(time)), rng.uniform(0.8, 1, len(time))]
    entry = np.floor(time * share[seed // 3 % 3].clip(0))
    outcome = replace(dataset.outcome, time=time).entering_at(entry)
    return prepare(replace(dataset, outcome=outcome), "error", ONE_THREAD)


@pytest.mark.parametrize("seed", range(18))
def test_no_bound_changes_a_winner(seed):
    data, options = awkward_entries(seed, sizes=(12, 25, 60, 150)), VARIED_OPTIONS[seed // 8 % 3]
    rows = np.sort(np.random.default_rng(seed).integers(len(data), size=len(data)))
    found = Searcher(data, options, ONE_THREAD).search(rows)
    expected = twins.forward_search(data, rows, options)
    outcome, values = data.outcome.take(rows), data.values[:, rows]
    if found != expected:  # Only once the rows are separated, and nothing is left to gain.
        agreed = next(k for k, rule in enumerate(found) if rule != expected[k])
        before, after = (
            twins.least_loss(outcome, [twins.meets(values, rule) for rule in rules])
            for rules in (found[:agreed], expected)
        )
        assert before - after < 1e-7


@pytest.mark.parametrize("seed", range(12))
def test_the_lasso_meets_the_conditions_for_a_minimum(seed):
    data = awkward_entries(seed)
    searches = Searcher(data, Options(), ONE_THREAD).bootstrap(12, np.random.default_rng(seed))
    levels, lines = main_effects(data, 0.025, ONE_THREAD)
    columns = candidate_columns(data, [*pool_rules(searches), *levels], lines, ONE_THREAD)
    design, lasso = twins.dense_design(data, columns), Lasso(data, columns, ONE_THREAD)
    everyone, most = np.ones(len(data), dtype=bool), np.arange(len(data)) % 4 != 1
    for penalty in lasso.largest_penalty * np.array([0.999, 0.3, 0.01]):
        assert worst_violation(data, design, lasso, lasso.solve(penalty), penalty, everyone) < 2e-6
    penalties = lasso.grid()[:40:3]
    beta = Path(lasso, most).follow(penalties, FINAL)[0][-1]
    assert worst_violation(data, design, lasso, beta, penalties[-1], most) < 2e-6


@pytest.mark.parametrize("seed", [1, 3, 8])
def test_the_likelihood_equals_its_twin(seed):
    outcome, rng = awkward_entries(seed).outcome, np.random.default_rng(seed)
    outcome = replace(outcome, weights=rng.uniform(1, 3, len(outcome.y)))
    design, beta = rng.normal(size=(len(outcome.y), 3)), rng.normal(size=3)
    loss, gradient = outcome.likelihood().loss(design @ beta)
    found = loss, gradient @ design, outcome.likelihood().information(design @ beta, design)
    for ours, expected in zip(found, twins.derivatives(outcome, design, beta), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-8)


@pytest.mark.parametrize("case", ["plain", "weighted"])
def test_coefficients_and_baseline_agree_with_r(case):
    table, expected = pd.DataFrame(reference("entry")["table"]), reference("entry")[case]
    outcome = outcome_of("survival", table["ending"] == 1, table["time"])
    weights = table["weight"].to_numpy(float) if case == "weighted" else None
    outcome = replace(outcome.entering_at(table["entry"].to_numpy()), weights=weights)
    dataset = dataset_from(table[["age", "stage"]], outcome)
    model = fitted(dataset, n_bootstraps=0, truncation=0, penalty=1e-12)
    origin, *steps = model.linear_predictor({"age": [0, 1, 0], "stage": [0, 0, 1]})
    np.testing.assert_allclose(np.array(steps) - origin, expected["coefficients"], atol=1e-6)
    assert model.document.baseline.times == expected["times"]
    risks = model.predict({"age": 0, "stage": 0}, expected["times"])[0]
    np.testing.assert_allclose(-np.log1p(-risks), expected["cumulative_hazard"], atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_registry_with_late_entry_gives_the_true_risks(method):
    X, y, entry = late_registry(6000)
    estimator = BRPGableSurvival(method=method, n_bootstraps=10, random_state=0)
    estimator.set_params(penalty="min" if method == "brp_gable" else "1se")

    def risks(**given):
        predicted = estimator.fit(X, y, **given).model_.predict(X, [5])[:, 0]
        return [predicted[X["stage"] == stage].mean() for stage in (0, 1)]

    np.testing.assert_allclose(risks(entry=entry), TRUE_RISKS, atol=0.03)
    assert (estimator.model_.document.format_version, estimator.model_.document.outcome.entry) == (
        4,
        "entry",
    )
    assert (np.array(risks()) < np.array(TRUE_RISKS) - 0.15).all()


def test_entry_at_zero_changes_no_number():
    X, y, entry = late_registry(400)
    plain, late = (
        BRPGableSurvival(random_state=0).fit(X, y, entry=each).model_ for each in (None, 0 * entry)
    )
    assert (late.terms, late.document.baseline) == (plain.terms, plain.document.baseline)


def test_a_thin_start_is_warned_of():
    X, y, entry = late_registry(1500)
    later = entry > 2
    with pytest.warns(ModelWarning, match="under observation at some times up to about 2"):
        fit = BRPGableSurvival(method="compact").fit(X[later], y[later], entry=entry[later])
    assert "thin_risk_sets" in [notice.code for notice in fit.model_.trust_warnings]


@pytest.mark.parametrize(
    ("value", "code"),
    [(np.nan, "missing_values"), (-1, "negative_time"), (None, "entry_after_exit")],
)
def test_a_wrong_entry_is_refused_by_its_place(value, code):
    X, y, entry = late_registry(100)
    entry[7] = y["time"][7] if value is None else value
    with pytest.raises(DataError, match=r"`entry` is .* at index 7") as refusal:
        BRPGableSurvival().fit(X, y, entry=entry)
    assert refusal.value.code == code


def test_only_the_time_to_an_event_takes_entry():
    X, y, entry = late_registry(100)
    with pytest.raises(DataError, match="takes `entry`"):
        BRPGableClassifier().fit(X, y["event"], entry=entry)
