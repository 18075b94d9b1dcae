"""The validation that every fit gets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sksurv.util import Surv

from brp_gable import BRPGableRegressor, BRPGableSurvival, DataError, Model, validate
from brp_gable.dataset import Dataset, Predictor
from brp_gable.fitting import fit_model
from brp_gable.metrics.intervals import Measured, share
from brp_gable.progress import Progress
from brp_gable.validation import evaluate_dataset, internal
from brp_gable.validation.internal import stability
from brp_gable.validation.warnings import chance
from brp_gable.workflows.analysis import analyse
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.validation import Performance
from tests.cohorts import DATA
from tests.core.validation.samples import (
    binary,
    codes,
    continuous,
    dataset,
    draw,
    estimates,
    message,
)

CALIBRATION = ("calibration_slope", "calibration_intercept", "ici")
RANKING = {"binary": "auc", "survival": "concordance"}


def cohort(kind, rows=300, seed=0, truth=lambda x: x[:, 0] + 2 * (x[:, 1] > 0)):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 4))
    return dataset(x, draw(kind, truth(x) - truth(x).mean(), rng))


def analysed(data, **options):
    return analyse(data, FitOptions(**{"n_bootstraps": 5, "cv": 3} | options), n_jobs=1)


@pytest.mark.parametrize(
    ("kind", "metrics"),
    [
        ("binary", {"auc", "brier", "scaled_brier", *CALIBRATION}),
        ("continuous", {"r2", "rmse", "mae", *CALIBRATION}),
        ("survival", {"concordance", "uno_concordance", "calibration_slope"}),
    ],
)
def test_every_figure_has_an_interval_and_the_headline_travels_with_the_model(kind, metrics):
    analysis = analysed(cohort(kind), horizons=[2, 8] if kind == "survival" else None)
    result = analysis.validation
    assert (result.method, result.folds, result.rows) == ("cross_validation", 5, 300)
    assert set(result.metrics) == set(result.comparison.metrics) == metrics
    assert [one.horizon for one in result.horizons] == ([2, 8] if kind == "survival" else [])
    for figures in result.horizons:
        assert set(figures.metrics) == {
            "auc",
            "brier",
            "scaled_brier",
            "observed_over_expected",
            "ici",
        }
    for figures in result.horizons or [result]:
        assert sum(point.rows for point in figures.calibration) == 300
        assert bool(figures.net_benefit) == (kind != "continuous")
    for figures in (result, *result.horizons):
        assert all(one.low < one.estimate < one.high for one in figures.metrics.values())
    imported = Model.from_json(analysis.model.to_json())
    assert imported.document.validation.metrics == result.metrics
    assert "not_validated" not in [warning.code for warning in imported.trust_warnings]


@pytest.mark.parametrize("kind", RANKING)
def test_shuffled_outcomes_validate_at_chance_though_the_fit_finds_rules(kind):
    data, rng, honest, apparent, warned = (
        cohort(kind, rows=200),
        np.random.default_rng(1),
        [],
        [],
        0,
    )
    for _ in range(20):
        shuffled = replace(data, outcome=data.outcome.take(rng.permutation(len(data))))
        analysis = analysed(shuffled, penalty=0.02)
        honest.append(estimates(analysis.validation)[RANKING[kind]])
        apparent.append(estimates(evaluate_dataset(analysis.model, shuffled))[RANKING[kind]])
        warned += "no_better_than_chance" in [one.code for one in analysis.model.trust_warnings]
    assert np.mean(honest) == pytest.approx(0.5, abs=0.03)
    assert np.mean(apparent) > 0.6
    assert warned >= 18


def test_a_narrow_lead_over_chance_is_told_what_it_must_pass():
    lead = Measured(0.57, influence=np.array([0.03]))
    figures = Performance(metrics={"auc": share(lead, 50)}, rows=100)
    assert chance(binary([0, 1]), figures, lead, folds=1) == []
    (warning,) = chance(binary([0, 1]), figures, lead, folds=5)
    assert "would have to pass 0.58" in warning.message


def test_a_model_without_terms_is_not_blamed_for_the_slope_of_its_folds():
    data, shrunk = cohort("continuous"), FitOptions(n_bootstraps=0, penalty=0.7)
    for penalty, blamed in ((0.7, True), (99.0, False)):
        fit = fit_model(data, shrunk.model_copy(update={"penalty": penalty}))
        assert ("miscalibrated" in codes(internal.cross_validate(fit, shrunk, 3, []))) == blamed


def test_each_fold_is_fitted_on_the_unfilled_rows_of_the_others(monkeypatch):
    data, seen = cohort("continuous", rows=100), []
    data.predictors[0].values[:30] = np.nan

    def watched(train, *arguments, **keywords):
        seen.append(train)
        return fit_model(train, *arguments, **keywords)

    monkeypatch.setattr(internal, "fit_model", watched)
    analysed(data, validation_folds=4)
    uses = np.sum([np.isin(data.outcome.y, train.outcome.y) for train in seen], axis=0)
    assert (uses == 3).all()
    assert sum(np.isnan(train.predictors[0].values).sum() for train in seen) == 3 * 30


def test_the_papers_method_is_told_to_be_miscalibrated_on_mgus_and_compact_is_not():
    table = pd.read_csv(DATA / "mgus2_complete.csv")
    X, y = table.drop(columns=["futime", "death"]), Surv.from_dataframe("death", "futime", table)
    estimator = BRPGableSurvival(random_state=0, n_jobs=1)
    paper = validate(estimator, X, y, horizons=[120])
    assert not hasattr(estimator, "n_features_in_")
    assert 'method="compact"' in message(paper, "miscalibrated")
    assert [group.column for group in paper.subgroups][:6] == 2 * ["sex"] + 4 * ["age"]
    assert all(group.horizons[-1].net_benefit for group in paper.subgroups)
    compact = validate(estimator.set_params(method="compact"), X, y, horizons=[120])
    assert codes(compact) == ["non_proportional_hazards"]
    assert estimates(compact)["calibration_slope"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("truth", "verdict"),
    [
        (lambda x: 4.0 * (x[:, 0] > 0) * (x[:, 1] > 0), "does better than"),
        (lambda x: 2 * x.sum(axis=1), "does worse than"),
    ],
)
def test_the_verdict_tells_whether_rules_earn_their_place(truth, verdict):
    result = analysed(cohort("continuous", truth=truth), linear_terms=False).validation
    assert f"{verdict} a plain linear regression" in result.comparison.verdict
    difference = estimates(result)["r2"] - estimates(result.comparison)["r2"]
    assert result.comparison.advantage.estimate == pytest.approx(difference)


def test_a_rule_recurs_as_itself_or_as_a_twin_with_the_same_direction():
    x = np.arange(100.0)

    def model(op, cutoff, sign=1):
        rule = [{"feature": "x0", "op": op, "value": cutoff}]
        options = FitOptions(n_bootstraps=0, candidate_rules=[rule], linear_terms=False, penalty=0)
        return fit_model(dataset(x[:, None], continuous(sign * x)), options).model

    twins = [model(">", 50), model(">", 52), model("<=", 48)]
    others = [model(">", 80), model(">", 50, sign=-1)]
    (found,) = stability(twins[0], twins + others, dataset(x[:, None], continuous(x)))
    assert (found.text, found.same, found.similar, found.share) == ("x0 > 50", 1, 3, 0.6)


def test_a_large_table_gets_one_hold_out_and_says_so():
    data = cohort("continuous", rows=internal.HOLD_OUT_ROWS)
    result = analysed(data, n_bootstraps=0).validation
    assert (result.method, result.folds, result.rows) == ("hold_out", 1, 20_000)
    assert "without 20,000 of the 100,000 rows" in result.description
    assert not internal.is_hold_out(binary(np.arange(len(data)) < 500), folds=5)


@pytest.mark.parametrize(("events", "folds"), [(12, 5), (3, 3), (2, 2)])
def test_few_events_get_fewer_folds_and_one_warning(events, folds):
    x = np.random.default_rng(0).normal(size=(80, 3))
    ward = Predictor("ward", np.minimum(np.arange(80.0), 2), ("seen once", "once too", "usual"))
    outcome = binary(np.arange(80) < events)
    analysis = analysed(Dataset((*dataset(x, outcome).predictors, ward), outcome))
    assert analysis.validation.folds == folds
    assert codes(analysis.model.document).count("few_events") == 1


@pytest.mark.parametrize(("events", "folds"), [(30, 0), (1, 5)])
def test_a_model_without_a_validation_says_so(events, folds):
    x = np.random.default_rng(0).normal(size=(80, 3))
    analysis = analysed(dataset(x, binary(np.arange(80) < events)), validation_folds=folds)
    assert analysis.validation is analysis.model.document.validation is None
    reason = message(analysis.model.document, "not_validated")
    assert ("two of each outcome" in reason) == bool(folds)


def test_one_seed_gives_one_validation_and_progress_only_rises():
    data, options, heard = cohort("survival"), FitOptions(n_bootstraps=5), []
    progress = Progress(lambda stage, fraction: heard.append((stage, fraction)))
    first = analyse(data, options, progress=progress, n_jobs=1)
    assert first.validation == analyse(data, options, n_jobs=3).validation
    stages, fractions = zip(*heard, strict=True)
    assert "validation" in stages
    assert np.diff([0, *fractions, 1]).min() > -1e-12


@pytest.mark.parametrize(
    ("estimator", "arguments", "code"),
    [
        (Ridge(), {}, "invalid_model"),
        (BRPGableRegressor(), {"folds": 0}, "invalid_option"),
        (BRPGableRegressor(cv=np.arange(8) % 2), {}, "invalid_option"),
        (BRPGableRegressor(), {"horizons": [1]}, "invalid_horizon"),
        (BRPGableRegressor(), {}, "too_few_to_validate"),
    ],
)
def test_validate_refuses_what_it_cannot_do(estimator, arguments, code):
    with pytest.raises(DataError) as refusal:
        validate(estimator, np.arange(8.0)[:, None], np.arange(8.0), **arguments)
    assert refusal.value.code == code


@pytest.mark.parametrize("method", ["brp_gable", "compact", "points"])
def test_folds_side_by_side_give_what_one_thread_gives(method):
    data, options = cohort("survival"), FitOptions(method=method, n_bootstraps=5, random_state=0)
    assert analyse(data, options, n_jobs=3) == analyse(data, options, n_jobs=1)
