"""Leaving each hospital out, and what a new one can expect."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from brp_gable import BRPGableClassifier, DataError, evaluate, validate
from brp_gable.fitting import fit_model
from brp_gable.metrics.intervals import symmetric, wilson
from brp_gable.metrics.performance import Predictions
from brp_gable.metrics.pooling import pooled
from brp_gable.validation import internal
from brp_gable.validation.breakdowns import by_site
from brp_gable.validation.internal import site_folds
from brp_gable.workflows.analysis import analyse
from brp_gable_schemas.options import FitOptions
from tests.core.validation.samples import ALL_KINDS, binary, codes, dataset, draw, message

PLAIN = {"n_bootstraps": 0, "penalty": 0}


def hospitals(count, rows, spread=0.0):
    rng = np.random.default_rng(0)
    site, X = np.arange(count * rows) % count, rng.normal(size=(count * rows, 2))
    eta = X[:, 0] + spread * np.linspace(-1.5, 1.5, count)[site]
    return X, (rng.random(len(X)) < expit(eta)).astype(int), np.char.add("H", site.astype(str))


def test_no_fold_sees_its_site_nor_a_patient_who_was_also_there(monkeypatch):
    X, y, site = hospitals(4, 50)
    outcome, seen = replace(binary(y), sites=site, groups=np.arange(200) // 2), []
    monkeypatch.setattr(
        internal, "fit_model", lambda d, *a, **k: seen.append(d) or fit_model(d, *a, **k)
    )
    found = analyse(dataset(X, outcome), FitOptions(**PLAIN)).validation
    assert [set(data.outcome.sites) for data in seen] == 2 * [{"H2", "H3"}] + 2 * [{"H0", "H1"}]
    assert [(each.site, each.rows) for each in found.sites] == [(f"H{k}", 50) for k in range(4)]
    assert "Each of 4 sites was left out in turn" in found.description


def test_a_site_has_the_metrics_of_a_model_fitted_on_the_others():
    X, y, site = hospitals(3, 100)
    estimator, own = BRPGableClassifier(**PLAIN), site == "H1"
    found = validate(estimator, X, y, site=site).sites[1].metrics
    alone = evaluate(estimator.fit(X[~own], y[~own]), X[own], y[own]).metrics
    assert found == {name: alone[name] for name in found}
    assert len(found) == 5


@pytest.mark.parametrize("kind", ALL_KINDS)
def test_every_outcome_gets_a_range_for_a_new_site(kind):
    X, _, site = hospitals(4, 150)
    outcome = replace(draw(kind, X[:, 0], np.random.default_rng(1)), sites=site)
    options = FitOptions(**PLAIN, horizons=(outcome.follow_up is not None and [5]) or None)
    across = analyse(dataset(X, outcome), options).validation.across_sites
    assert [each.metric for each in across[:2]] == [outcome.headline_metric, "calibration_slope"]
    assert len(across) == 3
    for _, _, (_, average), (_, new) in across:
        assert new.low < average.low < average.estimate < average.high < new.high


@pytest.mark.parametrize("spread", [0, 0.7])
def test_sites_that_differ_in_their_level_are_told(spread):
    X, y, site = hospitals(8, 300, spread)
    found = evaluate(BRPGableClassifier(**PLAIN).fit(X, y), X, y, site=site)
    assert codes(found) == ["sites_differ"] * bool(spread)
    assert (found.across_sites[-1].new_site.high > 1) == bool(spread)


def test_leaving_like_sites_out_does_not_make_them_seem_to_differ():
    rng, folds, told = np.random.default_rng(0), np.arange(300) % 3, 0
    for _ in range(150):
        y = rng.random(300) < 0.3
        eta = logit([y[folds != fold].mean() for fold in range(3)])[folds]
        outcome = replace(binary(y), sites=folds.astype(str))
        told += bool(by_site(Predictions(outcome, folds, eta, np.empty((300, 0)), []))[2])
    assert told <= 5


def test_many_sites_are_left_out_in_even_batches():
    site = np.repeat(np.arange(60), np.arange(60) + 20).astype(str)
    folds = site_folds(site)
    assert len(set(zip(site, folds, strict=True))) == 60
    assert len(np.bincount(folds)) == 10
    assert np.ptp(np.bincount(folds)) < 20


def test_a_small_site_is_neither_shown_nor_named():
    X, y, site = hospitals(3, 100)
    estimator, site = BRPGableClassifier(**PLAIN).fit(X, y), site.astype(object)
    site[np.flatnonzero(y == 0)[:3]] = "Ann"
    with pytest.raises(DataError, match="A site has no events in its 3 rows"):
        evaluate(estimator, X, y, site=site)
    site[y.argmax()] = "Ann"
    found = evaluate(estimator, X, y, site=site)
    assert "1 of the 4" in message(found, "small_subgroups")
    assert "Ann" not in found.model_dump_json()


def test_a_fit_refuses_a_site_without_events_and_a_site_without_a_validation():
    X, y, site = hospitals(3, 40)
    with pytest.raises(DataError, match="The site 'H2' has no events in its 40 rows"):
        analyse(dataset(X, replace(binary(y * (site != "H2")), sites=site)), FitOptions())
    with pytest.raises(DataError, match="`site` serves the validation"):
        analyse(dataset(X, replace(binary(y), sites=site)), FitOptions(validation_folds=0))


def test_equally_precise_sites_pool_to_students_intervals():
    values = np.array([0.1, 0.9, -0.4, 0.5, 1.3, 0.2])
    found = pooled([symmetric(value, 0.2) for value in values], "identity")
    assert found.spread**2 == pytest.approx(values.var(ddof=1) - 0.2**2)
    interval = stats.ttest_1samp(values, 0).confidence_interval()
    assert (found.average.low, found.average.high) == pytest.approx(interval)


def test_the_range_holds_a_new_site_about_95_times_in_100():
    rng, held = np.random.default_rng(0), []
    for _ in range(300):
        errors, (new, *true) = rng.uniform(0.1, 0.3, 10), rng.normal(1, 0.3, 11)
        found = pooled(list(map(symmetric, rng.normal(true, errors), errors)), "identity")
        held.append(found.new_site.low < new < found.new_site.high)
    assert 0.9 < np.mean(held) < 0.99


def test_a_site_at_the_edge_of_the_scale_still_counts():
    shares = [wilson(0.8, 30), wilson(0.7, 30), wilson(1.0, 30)]
    assert pooled(shares, "logit").average.estimate > 0.78
    assert pooled(shares[:2], "logit") is None
