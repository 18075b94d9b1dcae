"""The paper's two methods, step by step."""

from brp_gable.fitting.context import Job, Selection
from brp_gable.fitting.lasso.columns import Column, Linear, candidate_columns, linear_terms
from brp_gable.fitting.lasso.cross_validation import cross_validate
from brp_gable.fitting.lasso.path import Lasso
from brp_gable.fitting.methods.gable import select_stepwise
from brp_gable.fitting.rules import Rule
from brp_gable.fitting.search.pool import Pool, Searcher, pool_rules
from brp_gable_schemas.base import Notice


def fit_brp_gable(job: Job) -> Selection:
    data, options, workers = job.data, job.options, job.workers
    pool = bootstrap_pool(job)
    levels, lines = (
        linear_terms(data, options.truncation, workers) if options.linear_terms else ([], [])
    )
    columns = candidate_columns(data, [*pool, *levels], lines, workers)
    lasso = Lasso(data, columns, workers)
    curve, near = None, None
    if not isinstance(options.penalty, str):
        penalty = options.penalty
    elif data.outcome.information < 2 or not lasso.largest_penalty:
        penalty = lasso.largest_penalty  # There is nothing to cross-validate.
    else:
        folds = job.fold_labels
        if folds is None:
            folds = data.outcome.folds(options.cv, job.rng)
        curve = cross_validate(lasso, folds, workers, job.progress.part(0.4, 1))
        chosen = curve.index(options.penalty)
        penalty, near = float(curve.penalty[chosen]), curve.coefficients[chosen]
    intercept, coefficients = lasso.original_scale(lasso.solve(penalty, near))
    return Selection(
        pool=pool,
        intercept=intercept,
        coefficients=dict(zip(columns.all, coefficients.tolist(), strict=True)),
        penalty=penalty,
        cv_results=curve.results() if curve else None,
        notices=kept_out(job, [*pool, *levels], lines),
    )


def fit_gable(job: Job) -> Selection:
    found = Searcher(job.data, job.options, job.workers).search()
    pool = pool_rules([found], job.given_rules)
    job.progress("selecting rules", 0.5)
    intercept, chosen = select_stepwise(job.data, list(pool))
    coefficients: dict[Column, float] = dict(chosen.items())
    return Selection(pool, intercept, coefficients)


def bootstrap_pool(job: Job) -> Pool:
    if not job.options.n_bootstraps:
        return pool_rules([], job.given_rules)
    searcher = Searcher(job.data, job.options, job.workers)
    searches = searcher.bootstrap(job.options.n_bootstraps, job.rng, job.progress.part(0, 0.4))
    return pool_rules(searches, job.given_rules)


def kept_out(job: Job, rules: list[Rule], lines: list[Linear]) -> list[Notice]:
    """A warning for each predictor that truncation leaves without any column."""
    offered = {test.predictor for rule in rules for test in rule}
    offered |= {line.predictor for line in lines}
    return [
        Notice(
            code="rare_predictor",
            message=f"'{predictor.name}' differs from its usual value, or has each of its levels, "
            "in too few rows to enter the model. Lower `truncation` to offer it.",
            feature=predictor.name,
        )
        for position, predictor in enumerate(job.data.predictors)
        if job.options.linear_terms and position not in offered
    ]
