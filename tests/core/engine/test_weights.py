"""A whole-number weight counts as that many copies of its row, and R agrees with any weight."""

import numpy as np
import pytest
from scipy.special import expit, logit

from brp_gable import DataError
from brp_gable.fitting import fit_model
from brp_gable.fitting.effective_size import with_effective_weights
from brp_gable.fitting.methods.compact import sampling
from brp_gable.fitting.search.pool import Searcher
from brp_gable.fitting.threads import ThreadPool
from brp_gable.fitting.training import prepare
from brp_gable.outcomes.weighting import as_copies, quantiles
from brp_gable.scoring.average import average_patient
from brp_gable_schemas.options import Options
from tests.cohorts import reference
from tests.core.engine import twins
from tests.core.engine.problems import (
    KINDS,
    METHODS,
    awkward_dataset,
    eta_of,
    fitted,
    outcome_of,
    reference_dataset,
    with_study,
)
from tests.core.validation.samples import dataset, draw, message

each_kind = pytest.mark.parametrize("kind", KINDS)
each_method = pytest.mark.parametrize("method", METHODS)
ONE_THREAD = ThreadPool(1)


def weighted_and_repeated(kind, seed, **settings):
    """With the row that each repeated row came from."""
    data = awkward_dataset(kind, seed, **settings)
    data = data.take(data.outcome.kernel_order())
    times = np.random.default_rng(seed).integers(1, 5, len(data))
    rows = np.repeat(np.arange(len(data)), times)
    return with_study(data, weights=times.astype(float)), data.take(rows), rows


@pytest.mark.parametrize("seed", range(3))
@each_kind
def test_the_numpy_losses_and_the_baseline_count_weights_as_copies(kind, seed):
    weighted, repeated, rows = weighted_and_repeated(kind, seed)
    columns = np.random.default_rng(seed).normal(size=(len(weighted), 3))
    eta = columns.sum(axis=1)
    ours, theirs = weighted.outcome.likelihood(), repeated.outcome.likelihood()
    (loss, gradient), (expected, by_copy) = ours.loss(eta), theirs.loss(eta[rows])
    assert loss == pytest.approx(expected)
    np.testing.assert_allclose(gradient, np.bincount(rows, by_copy), atol=1e-10)
    np.testing.assert_allclose(ours.weights(eta), np.bincount(rows, theirs.weights(eta[rows])))
    information = theirs.information(eta[rows], columns[rows])
    np.testing.assert_allclose(ours.information(eta, columns), information, atol=1e-9)
    ours, theirs = weighted.outcome.family(), repeated.outcome.family()
    assert (ours.centre, ours.scale) == pytest.approx((theirs.centre, theirs.scale))
    assert ours.null_intercept() == pytest.approx(theirs.null_intercept())
    assert ours.noise_variance(eta) == pytest.approx(theirs.noise_variance(eta[rows]))
    if baseline := ours.baseline(eta):
        for name, expected in theirs.baseline(eta[rows]).model_dump(exclude_none=True).items():
            assert getattr(baseline, name) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_quantiles_are_those_of_the_copies_on_any_scale(seed):
    rng = np.random.default_rng(seed)
    values, times = rng.normal(size=40).round(1), np.append(1, rng.integers(1, 9, 39))
    shares = [0, 0.025, 0.5, rng.random(), 1]
    expected = np.quantile(values.repeat(times), shares).tolist()
    assert quantiles(values, shares, as_copies(times * 0.37)) == expected
    fractions = as_copies(rng.lognormal(size=40))
    assert quantiles(values, [0, 1], fractions) == [values.min(), values.max()]


def leaves(part, path=""):
    if not isinstance(part, dict | list):
        return {path: part}
    inner = part.items() if isinstance(part, dict) else enumerate(part)
    return {at: leaf for key, each in inner for at, leaf in leaves(each, f"{path}/{key}").items()}


def numbers_and_words(model):
    kept = {"features", "intercept", "terms", "baseline"}
    return leaves(model.document.model_dump(mode="json", include=kept))


@pytest.mark.parametrize("missing", ["indicator", "impute"])
@each_kind
def test_whole_weights_equal_repeated_rows_at_a_fixed_penalty(kind, missing):
    weighted, repeated, rows = weighted_and_repeated(kind, 2, sizes=[300])
    for ours, theirs in zip(weighted.predictors[:4:3], repeated.predictors[:4:3], strict=True):
        ours.values[::7], theirs.values[rows % 7 == 0] = np.nan, np.nan
    rules = [
        [
            {"feature": "smooth", "op": ">", "value": 0.2},
            {"feature": "flag", "op": "==", "value": 1},
        ]
    ]
    options = {"n_bootstraps": 0, "candidate_rules": rules, "penalty": 0.005, "missing": missing}
    model, expected = fitted(weighted, **options), fitted(repeated, **options)
    assert {term.kind for term in model.terms} == {"rule", "linear"}
    assert numbers_and_words(model) == {
        at: pytest.approx(leaf, rel=1e-4) if isinstance(leaf, float) else leaf
        for at, leaf in numbers_and_words(expected).items()
    }


@each_method
@each_kind
def test_the_scale_of_the_weights_changes_nothing(kind, method):
    weighted, _, _ = weighted_and_repeated(kind, 2, sizes=[150])
    model, plain = fitted(weighted, method), fitted(with_study(weighted, weights=None), method)
    assert model != plain
    for scale in (1e-200, 1e200):
        assert (
            fitted(with_study(weighted, weights=weighted.outcome.weights * scale), method) == model
        )
    assert fitted(with_study(weighted, weights=np.full(150, 0.3)), method) == plain


def as_r_has_it(cohort):
    case = reference(f"lasso_{cohort}")
    weights = np.exp(1.5 * np.sin(np.arange(len(case["rows"])) + 1))
    data = reference_dataset(case, case["rows"])
    return case, with_study(data, weights=weights, fold_labels=np.array(case["folds"]))


@pytest.mark.parametrize("cohort", ["pima", "diabetes", "gbsg"])
def test_agrees_with_weighted_glmnet(cohort):
    (case, data), expected = as_r_has_it(cohort), reference("weighted")[cohort]
    options = Options(n_bootstraps=0, candidate_rules=case["candidate_rules"], truncation=0)
    fit = fit_model(data, options)
    curve, eta = fit.cv_results, eta_of(fit.model, data)
    assert fit.penalty == curve["penalty"][expected["index_1se"]]
    np.testing.assert_allclose(curve["mean_deviance"][:30], expected["cv_deviance"], rtol=5e-4)
    centred = (eta - eta.mean())[:100]
    np.testing.assert_allclose(centred, expected["centred_linear_predictor"], atol=0.001)


@pytest.mark.parametrize("cohort", ["pima", "diabetes", "gbsg"])
def test_without_a_penalty_agrees_with_weighted_glm_and_coxph(cohort):
    (case, data), expected = as_r_has_it(cohort), reference("weighted")[cohort]
    model = fitted(data, n_bootstraps=0, truncation=0, penalty=0)
    found = {term.features[0]: term.coefficient for term in model.terms}
    coefficients = [found[name] for name in case["predictors"]]
    np.testing.assert_allclose(coefficients, expected["coefficients"], rtol=1e-4)
    patients = {each.name: each.values[:5] for each in data.predictors}
    predictions = model.predict(patients, expected.get("horizons"))
    np.testing.assert_allclose(predictions, expected["predictions"], rtol=1e-6)


@pytest.mark.parametrize("seed", range(8))
@each_kind
def test_no_bound_changes_a_weighted_winner(kind, seed):
    rng, data = np.random.default_rng(seed), awkward_dataset(kind, seed, sizes=(25, 60, 150))
    weights = rng.lognormal(0, 1 + seed % 2, len(data))
    data = prepare(with_study(data, weights=weights), "error", ONE_THREAD)
    rows, options = np.sort(rng.integers(len(data), size=len(data))), Options(max_rules=6)
    found = Searcher(data, options, ONE_THREAD).search(rows)
    assert found == twins.forward_search(data, rows, options)


def test_the_weights_add_up_to_kishs_size():
    rng = np.random.default_rng(0)
    weights, eta = rng.lognormal(size=5000), np.zeros(5000)
    kish = weights.sum() ** 2 / (weights @ weights)
    for kind, tolerance in (("continuous", 1e-6), ("binary", 0.02)):
        data = with_study(dataset(eta[:, None], draw(kind, eta, rng)), weights=weights)
        assert with_effective_weights(data.outcome).weights.sum() == pytest.approx(
            kish, rel=tolerance
        )


def test_cases_keep_their_evidence_however_little_they_weigh():
    """The variance of a case-control sample's log odds is 1 / cases + 1 / controls."""
    y = np.repeat([1.0, 0.0], [100, 300])
    outcome = with_effective_weights(outcome_of("binary", y).at_prevalence(0.001))
    information = outcome.likelihood().weights(np.full(400, logit(0.001))).sum()
    assert 1 / information == pytest.approx(1 / 100 + 1 / 300)


@pytest.mark.parametrize(
    ("method", "most_rows"), [*((each, 20_000) for each in METHODS), ("compact", 800)]
)
@each_kind
def test_the_model_is_that_of_the_rows_that_carry_the_weight(kind, method, most_rows, monkeypatch):
    """In the other half, which hardly counts, x0 is higher and acts the other way."""
    monkeypatch.setattr(sampling, "MOST_ROWS", most_rows)
    rng = np.random.default_rng(0)
    x, counts = rng.normal(size=(1600, 3)), np.arange(1600) % 2 == 0
    x[~counts, 0] += 1
    outcome = draw(kind, np.where(counts, 1.5, -1.5) * x[:, 0], rng)
    data = with_study(dataset(x, outcome), weights=np.where(counts, 1000.0, 1.0))
    model, heavy = fitted(data, method), data.take(counts)
    eta = eta_of(model, heavy)
    assert np.corrcoef(eta, x[counts, 0])[0, 1] > 0.85
    assert 0.8 < eta.std() < 1.8
    average = average_patient(model.document)
    assert model.document.intercept + sum(average.contributions.values()) == pytest.approx(
        eta.mean(), abs=0.005
    )
    assert average.linear_predictor == pytest.approx(eta.mean(), abs=0.005)
    if kind != "survival":
        mean = model.scorer.link.predict(eta, []).mean()
        assert mean == pytest.approx(heavy.outcome.y.mean(), abs=0.005)


@each_method
@each_kind
def test_a_few_rows_that_carry_all_the_weight_are_a_small_sample(kind, method):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 3))
    data = with_study(
        dataset(x, draw(kind, x[:, 0], rng)), weights=np.where(np.arange(400) < 12, 1e30, 1e-30)
    )
    model = fitted(data, method)
    assert "the equivalent of only" in message(model.document, "few_events")
    assert np.isfinite(eta_of(model, data)).all()


def case_control_sample(gaps=False):
    """Of a cohort in which 8% have the event."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20_000, 3))
    outcome = draw("binary", x[:, 0] + (x[:, 1] > 0.5) - 3.2, rng)
    x[(rng.random(len(x)) < 0.2) & gaps, 0] = np.nan
    cohort = dataset(x, outcome)
    cases, controls = (np.flatnonzero(outcome.y == side) for side in (1, 0))
    return cohort, cohort.take(np.append(cases, controls[: len(cases)]))


@each_method
def test_prevalence_shifts_the_intercept_and_nothing_else_in_a_prediction(method):
    cohort, sample = case_control_sample()
    share = cohort.outcome.y.mean()
    plain, model = (eta_of(fitted(sample, method, prevalence=p), cohort) for p in (None, share))
    np.testing.assert_allclose(model - plain, logit(share) - logit(0.5))
    assert expit(model).mean() == pytest.approx(share, abs=0.008)
    assert expit(plain).mean() > 0.35


@each_method
def test_with_prevalence_the_document_describes_the_population(method):
    cohort, sample = case_control_sample(gaps=True)
    share = cohort.outcome.y.mean()
    model = fitted(sample, method, prevalence=share)
    weights, eta = sample.outcome.at_prevalence(share).weights, eta_of(model, sample)
    average = average_patient(model.document).linear_predictor
    assert average == pytest.approx(np.average(eta, weights=weights))
    assert average == pytest.approx(eta_of(model, cohort).mean(), abs=0.05)
    assert average < eta.mean() - 0.2


@pytest.mark.parametrize("kind", ["continuous", "survival"])
def test_only_a_binary_outcome_takes_a_prevalence(kind):
    with pytest.raises(DataError, match="Only a binary outcome"):
        fitted(awkward_dataset(kind, 0), prevalence=0.1)
