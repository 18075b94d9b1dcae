from dataclasses import replace

import numpy as np
import pytest

from brp_gable.fitting import fit_model
from brp_gable.fitting.folds import split_into_folds
from brp_gable.fitting.lasso import cross_validation
from brp_gable.fitting.lasso.columns import candidate_columns, main_effects
from brp_gable.fitting.lasso.path import FINAL, Lasso, Path
from brp_gable.fitting.search.pool import Searcher, pool_rules
from brp_gable.fitting.threads import ThreadPool
from brp_gable.fitting.training import prepare
from brp_gable.kernels.design import combine, correlate
from brp_gable.progress import SILENT
from brp_gable_schemas.options import Options
from tests.cohorts import REFERENCE, paper_model, reference
from tests.core.engine import twins
from tests.core.engine.problems import KINDS, awkward_dataset, reference_dataset

ONE_THREAD = ThreadPool(1)


def centred_eta(model, dataset):
    eta = model.scorer.eta(model.scorer.read_dataset(dataset))
    return eta - eta.mean()


@pytest.mark.parametrize("name", sorted(path.stem for path in REFERENCE.glob("lasso_*.json")))
def test_agrees_with_glmnet(name):
    case = reference(name)
    dataset = reference_dataset(case, case["rows"])
    options = Options(n_bootstraps=0, candidate_rules=case["candidate_rules"])
    outcome = replace(dataset.outcome, fold_labels=np.array(case["folds"]))
    fit = fit_model(replace(dataset, outcome=outcome), options)
    curve = fit.cv_results
    assert fit.penalty == curve["penalty"][case["index_1se"]]
    shared = min(len(curve["penalty"]), len(case["lambda_fraction"]))
    assert shared > case["index_min"]
    fractions = curve["penalty"] / curve["penalty"][0]
    np.testing.assert_allclose(fractions[:shared], case["lambda_fraction"][:shared], rtol=1e-9)
    np.testing.assert_allclose(curve["mean_deviance"][:shared], case["cv_deviance"][:shared], 2e-3)
    expected = case["centred_linear_predictor"]
    np.testing.assert_allclose(centred_eta(fit.model, dataset), expected, atol=0.01)


def test_the_papers_penalty_keeps_the_papers_terms():
    expected = reference("paper_expected")
    dataset = reference_dataset(reference("search_mgus2_complete"), slice(None))
    options = Options(
        n_bootstraps=0, candidate_rules=expected["candidate_rules"], penalty=expected["penalty"]
    )
    model, paper = fit_model(dataset, options).model, paper_model()
    assert {term.text for term in model.terms} == {term.text for term in paper.terms}
    np.testing.assert_allclose(centred_eta(model, dataset), centred_eta(paper, dataset), atol=0.05)


def lasso_on(kind, seed, **settings):
    data = prepare(awkward_dataset(kind, seed, **settings), "error", ONE_THREAD)
    searches = Searcher(data, Options(), ONE_THREAD).bootstrap(12, np.random.default_rng(seed))
    levels, lines = main_effects(data, 0.025, ONE_THREAD)
    columns = candidate_columns(data, [*pool_rules(searches), *levels], lines, ONE_THREAD)
    return data, twins.dense_design(data, columns), Lasso(data, columns, ONE_THREAD)


def worst_violation(data, design, lasso, beta, penalty, rows):
    """How far the conditions for a minimum are from holding, per unit of sd and of divisor."""
    intercept, coefficients = lasso.original_scale(beta)
    beta = np.concatenate(([intercept], coefficients))
    gradient = twins.derivatives(data.outcome.take(rows), design[rows], beta)[1] / lasso.divisor
    pull, limit = -gradient[1:] / design[:, 1:].std(axis=0), penalty * rows.mean()
    excess = np.where(coefficients, abs(pull - limit * np.sign(coefficients)), abs(pull) - limit)
    return max(abs(gradient[0]), excess.max())


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("kind", KINDS)
def test_solutions_meet_the_conditions_for_a_minimum(kind, seed):
    data, design, lasso = lasso_on(kind, seed)
    everyone, most = np.ones(len(data), dtype=bool), np.arange(len(data)) % 4 != 1
    tolerance = 2e-6 * max(1, data.family.scale)
    for share in (0.999, 0.3, 0.01, 1e-4):
        penalty = lasso.largest_penalty * share
        beta = lasso.solve(penalty)
        assert beta[1:].any()
        assert worst_violation(data, design, lasso, beta, penalty, everyone) < tolerance
    penalties = lasso.grid()[:40:3]
    beta = Path(lasso, most).follow(penalties, FINAL)[0][-1]
    assert worst_violation(data, design, lasso, beta, penalties[-1], most) < tolerance


@pytest.mark.parametrize("kind", KINDS)
def test_products_with_the_design_equal_dense_ones(kind):
    data, design, lasso = lasso_on(kind, 2, sizes=[4500])
    design = (design - lasso.scaled.shift) / lasso.scaled.scale
    rng = np.random.default_rng(0)
    beta, products = np.zeros((2, lasso.width))
    beta[: lasso.size] = rng.normal(size=lasso.size) * (rng.random(lasso.size) < 0.5)
    eta = np.zeros(lasso.scaled.length)
    combine(lasso.scaled.design, beta, np.zeros(lasso.width), eta)
    np.testing.assert_allclose(eta[: len(data)], design @ beta[: lasso.size], atol=1e-5)
    correlate(lasso.scaled.design, eta, products)
    np.testing.assert_allclose(products[: lasso.size], design.T @ eta[: len(data)], 1e-6, 1e-3)


@pytest.mark.parametrize("seed", [2, 3, 4, 9])
@pytest.mark.parametrize("kind", KINDS)
def test_shortcuts_along_the_path_leave_the_choice_as_it_is(kind, seed, monkeypatch):
    data, _, lasso = lasso_on(kind, seed, sizes=[200, 600])
    folds = split_into_folds(data.outcome, 10, np.random.default_rng(seed))
    quick = cross_validation.cross_validate(lasso, folds, ONE_THREAD, SILENT)
    monkeypatch.setattr(cross_validation, "FIRST_STRETCH", 100)
    monkeypatch.setattr(Path.follow, "__defaults__", (FINAL,))
    full = cross_validation.cross_validate(lasso, folds, ONE_THREAD, SILENT)
    assert quick.index("1se") == full.index("1se")
    reached = full.index("min") + 1
    np.testing.assert_allclose(quick.mean_deviance[:reached], full.mean_deviance[:reached], 1e-3)
