"""The paper's two methods, step by step."""

from brp_gable.fitting.context import FitContext, Selection
from brp_gable.fitting.lasso.columns import Column, Linear, candidate_columns, main_effects
from brp_gable.fitting.lasso.cross_validation import cross_validate
from brp_gable.fitting.lasso.path import Lasso
from brp_gable.fitting.methods.gable import select_stepwise
from brp_gable.fitting.rules import Rule
from brp_gable.fitting.search.pool import Pool, Searcher, pool_rules
from brp_gable_schemas.base import Notice


def fit_brp_gable(context: FitContext) -> Selection:
    data, options, threads = context.data, context.options, context.threads
    pool = bootstrap_pool(context)
    levels, linear_terms = (
        main_effects(data, options.truncation, threads) if options.linear_terms else ([], [])
    )
    columns = candidate_columns(data, [*pool, *levels], linear_terms, threads)
    lasso = Lasso(data, columns, threads)
    curve, near = None, None
    if not isinstance(options.penalty, str):
        penalty = options.penalty
    elif data.outcome.effective_size < 2 or not lasso.largest_penalty:
        penalty = lasso.largest_penalty  # There is nothing to cross-validate.
    else:
        folds = context.fold_labels
        if folds is None:
            folds = data.outcome.folds(options.cv, context.rng)
        curve = cross_validate(lasso, folds, threads, context.progress.part(0.4, 1))
        chosen = curve.index(options.penalty)
        penalty, near = float(curve.penalty[chosen]), curve.coefficients[chosen]
    intercept, coefficients = lasso.original_scale(lasso.solve(penalty, near))
    return Selection(
        pool=pool,
        intercept=intercept,
        coefficients=dict(zip(columns.all, coefficients.tolist(), strict=True)),
        penalty=penalty,
        cv_results=curve.results() if curve else None,
        notices=kept_out(context, [*pool, *levels], linear_terms),
    )


def fit_gable(context: FitContext) -> Selection:
    found = Searcher(context.data, context.options, context.threads).search()
    pool = pool_rules([found], context.given_rules)
    context.progress("selecting rules", 0.5)
    intercept, chosen = select_stepwise(context.data, list(pool))
    coefficients: dict[Column, float] = dict(chosen.items())
    return Selection(pool, intercept, coefficients)


def bootstrap_pool(context: FitContext) -> Pool:
    if not context.options.n_bootstraps:
        return pool_rules([], context.given_rules)
    searcher = Searcher(context.data, context.options, context.threads)
    searches = searcher.bootstrap(
        context.options.n_bootstraps, context.rng, context.progress.part(0, 0.4)
    )
    return pool_rules(searches, context.given_rules)


def kept_out(context: FitContext, rules: list[Rule], linear_terms: list[Linear]) -> list[Notice]:
    """A warning for each predictor that truncation leaves without any column."""
    offered = {condition.predictor for rule in rules for condition in rule}
    offered |= {linear.predictor for linear in linear_terms}
    return [
        Notice(
            code="rare_predictor",
            message=f"'{predictor.name}' differs from its usual value, or has each of its levels, "
            "in too few rows to enter the model. Lower `truncation` to offer it.",
            feature=predictor.name,
        )
        for position, predictor in enumerate(context.data.predictors)
        if context.options.linear_terms and position not in offered
    ]
