"""The reference model: the best linear predictor that we can make, however many terms it takes.

It blends the smooth model with a lasso over rules and hinge terms. A cross-validation that regrows
the pool in each fold chooses the lasso's penalty, its share, and the scale of the blend.
"""

import math
from dataclasses import dataclass

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.fitting.effective_size import effective_patients, kish_size
from brp_gable.fitting.folds import split_into_folds
from brp_gable.fitting.lasso.columns import Column, Linear, candidate_columns
from brp_gable.fitting.lasso.path import Lasso, Path
from brp_gable.fitting.methods import FitContext
from brp_gable.fitting.methods.compact.smooth import SmoothFit, SmoothModel
from brp_gable.fitting.methods.compact.terms import MOST_SHAPED, hinge_terms, steps, values_of
from brp_gable.fitting.rules import Rule
from brp_gable.fitting.search.pool import Pool, Searcher, pool_rules
from brp_gable.fitting.threads import ThreadPool
from brp_gable.fitting.training import TrainingData
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.weighting import mean, of_rows, variance

MOST_FOLDS = 5
_FOLD_SAMPLES = 0.2  # Of n_bootstraps, searched in each fold.
_LEAST_TO_CROSS_VALIDATE = 5
# With so many events, samples agree on the main effects, and the interactions come after those.
_LARGE = 1000
# A larger table gets fewer and thinned samples. They only propose rules, which all rows judge.
_MANY_ROWS = 6000
_SEARCHED_WITH_EVENTS, _SEARCHED_WITHOUT = 4500, 8000  # Thinning keeps events, and so loses less.
# Folds are fitted until their held-out rows give the blend's scale with this standard error.
_SCALE_ERROR = 0.05
_CELLS_IN_ALL_FOLDS = 5_000_000  # On a wide table, further folds cost much and change little.
_PENALTIES = 0.85 ** np.arange(1, 27)  # As shares of the largest.
# A rule was picked for fitting these rows and a linear term was not, so a rule has to earn more.
_LINEAR_WEIGHT, _HINGE_WEIGHT, _RULE_WEIGHT, _INTERACTION_WEIGHT = 0.7, 0.8, 1.0, 1.15
# Prior standard deviations of the blend's scale about 1 and of the lasso's share about 0. A few
# held-out events then move neither far. Screening predictors spoils the smooth model's own scale,
# and so much information that folds are left out makes it surer.
_SCALE_SD, _SCREENED_SCALE_SD, _SURE_SCALE_SD, _SHARE_SD = 0.1, 1.0, 0.04, 0.35
_LEAST_SCALE = 0.1  # A required predictor needs a coefficient even where nothing predicts.


@dataclass(frozen=True, eq=False)
class Reference:
    eta: Floats
    pool: Pool
    smooth: SmoothFit


@dataclass(frozen=True, eq=False)
class _Fits:
    """Both models on some training rows, the lasso at each penalty."""

    context: FitContext
    smooth: SmoothFit
    lasso: Lasso
    path: Path

    def lasso_eta(self, solution: Floats) -> Floats:
        intercept, coefficients = self.lasso.original_scale(solution)
        active, columns = np.flatnonzero(coefficients), self.lasso.columns.all
        values = values_of(self.context.data, [columns[k] for k in active])
        return np.asarray(intercept + coefficients[active] @ values)


def fit_reference(context: FitContext, levels: list[Rule], linear_terms: list[Linear]) -> Reference:
    data, threads = context.data, context.threads
    folds = split_into_folds(data.outcome, min(context.options.cv, MOST_FOLDS), context.rng)
    if effective_patients(data.outcome) < _LEAST_TO_CROSS_VALIDATE:
        folds = np.zeros(len(data), dtype=np.intp)
    trainings = [np.ones(len(data), dtype=bool)]
    trainings += [rows for label in np.unique(folds) if (rows := folds != label).any()]
    smooth, hinges = SmoothModel(data, levels, linear_terms), hinge_terms(data, linear_terms)
    # These tell how many folds are needed, and one fold always is.
    on_all_rows, *_ = first = threads.map(smooth.fit, trainings[:2])
    scale_sd, needed = _SCALE_SD, 1 + _folds_needed(data, on_all_rows.eta, len(trainings) - 1)
    if smooth.screens:
        scale_sd = _SCREENED_SCALE_SD
    elif needed < len(trainings):
        scale_sd, trainings = _SURE_SCALE_SD, trainings[:needed]
    pools, cutoffs = _pools(context, trainings), {}
    if len(data) > _MANY_ROWS and context.options.n_bootstraps:
        # So many rows can place a step more closely than a few samples' searches do.
        cutoffs = {
            j: steps(context, j) for j in on_all_rows.by_importance[:MOST_SHAPED] if j in hinges
        }

    def fit(part: int) -> _Fits:
        fitted = first[part] if part < len(first) else smooth.fit(trainings[part])
        shaped = [j for j in fitted.by_importance[:MOST_SHAPED] if j in hinges]
        further = [*pools[part], *(rule for j in shaped for rule in cutoffs.get(j, ()))]
        rules = [*levels, *filter(context.measurements.allows_beside_lines, further)]
        linear = [*linear_terms, *(hinge for j in shaped for hinge in hinges[j])]
        lasso = _lasso(data, rules, linear, main={*levels, *linear_terms})
        return _Fits(context, fitted, lasso, Path(lasso, trainings[part] if part else None))

    step = context.progress.part(0.4, 0.7)
    fits = threads.map(fit, range(len(trainings)), lambda share: step("fitting curves", share))
    eta = fits[0].smooth.eta
    if len(fits) > 1 and fits[0].lasso.largest_penalty:
        eta = _blend(context, fits, trainings, scale_sd)
    return Reference(eta, pools[0], fits[0].smooth)


def _folds_needed(data: TrainingData, eta: Floats, folds: int) -> int:
    """All of the user's own, and all on few rows, where `eta` may flatter itself."""
    if len(data) <= _MANY_ROWS or data.outcome.fold_labels is not None:
        return folds
    weights = data.outcome.likelihood().weights(eta)
    information = weights.sum() * variance(eta, weights) / data.family.noise_variance(eta)
    affordable = _CELLS_IN_ALL_FOLDS / max(data.values.size, 1)
    return max(min(math.ceil(folds / max(information * _SCALE_ERROR**2, 1)), int(affordable)), 1)


def _pools(context: FitContext, trainings: list[Flags]) -> list[Pool]:
    options, samples = context.options, context.options.n_bootstraps
    if not samples or not context.data.predictors:
        return [pool_rules([], context.given_rules)] * len(trainings)
    if kish_size(context.data.outcome) >= _LARGE:
        deeper = {"max_rules": 2 * options.max_rules}
        options, samples = options.model_copy(update=deeper), math.ceil(samples / 2)
    searched = _MANY_ROWS
    if len(context.data) > _MANY_ROWS:
        has_events = context.data.outcome.events is not None
        searched = _SEARCHED_WITH_EVENTS if has_events else _SEARCHED_WITHOUT
    samples = math.ceil(samples * min(1, searched / len(context.data)))
    searcher, pools = Searcher(context.data, options, context.threads, searched), []
    for part, training in enumerate(trainings):
        step = context.progress.part(0.4 * part / len(trainings), 0.4 * (part + 1) / len(trainings))
        count = math.ceil(samples * _FOLD_SAMPLES) if part else samples
        searches = searcher.bootstrap(count, context.rng, step, np.flatnonzero(training))
        pools.append(pool_rules(searches, context.given_rules))
    return pools


def _lasso(data: TrainingData, rules: list[Rule], linear: list[Linear], main: set[Column]) -> Lasso:
    def weight(column: Column) -> float:
        if column in main:
            return _LINEAR_WEIGHT
        if isinstance(column, Linear):
            return _HINGE_WEIGHT
        return _RULE_WEIGHT if len(column) == 1 else _INTERACTION_WEIGHT

    with ThreadPool(1) as alone:  # This runs on one of the fit's threads already.
        columns = candidate_columns(data, rules, linear, alone)
        return Lasso(data, columns, alone, np.array([weight(each) for each in columns.all]))


def _blend(
    context: FitContext, fits: list[_Fits], trainings: list[Flags], scale_sd: float
) -> Floats:
    full_fit, *parts = fits
    # With many rows the deviance is flat around its least, and every second penalty will do.
    grid = _PENALTIES[1::2] if len(context.data) > _MANY_ROWS else _PENALTIES
    penalties, step = full_fit.lasso.largest_penalty * grid, context.progress.part(0.7, 0.95)
    paths = context.threads.map(
        lambda part: part.path.follow(penalties),
        parts,
        lambda share: step("choosing the penalty", share),
    )
    deviances = np.array([deviance for _, deviance in paths])
    best = int((np.array([part.path.held_out for part in parts]) @ deviances).argmin())
    held_out, row_weights = np.empty((2, len(context.data))), context.data.outcome.weights
    fold_of = np.full(len(context.data), -1)
    for fold, (part, (solutions, _)) in enumerate(zip(parts, paths, strict=True)):
        training = trainings[fold + 1]
        both = np.array([part.smooth.eta, part.lasso_eta(solutions[best])])
        if not context.data.family.has_intercept:
            both -= np.average(both[:, training], 1, of_rows(row_weights, training))[:, None]
        held_out[:, ~training], fold_of[~training] = both[:, ~training], fold
    judged = np.flatnonzero(fold_of >= 0)
    weights = _weights(
        context.data.outcome.take(judged), held_out[:, judged], fold_of[judged], scale_sd
    )
    if context.options.required and not weights.any():
        weights[0] = _LEAST_SCALE
    lasso_eta = full_fit.lasso_eta(full_fit.path.follow(penalties[: best + 1])[0][-1])
    both = np.array([full_fit.smooth.eta, lasso_eta])
    centred = both - np.average(both, 1, row_weights)[:, None]
    return np.asarray(mean(both[0], row_weights) + weights @ centred)


def _weights(outcome: Outcome, held_out: Floats, folds: Ints, scale_sd: float) -> Floats:
    """Of the smooth model and the lasso: one Newton step from the smooth model alone."""
    smooth, lasso = held_out
    likelihood = outcome.likelihood()
    directions = np.column_stack([smooth, lasso - smooth])
    for rows in (folds == fold for fold in np.unique(folds)):
        directions[rows] -= np.average(directions[rows], 0, of_rows(outcome.weights, rows))
    weights = likelihood.weights(smooth)
    directions -= weights @ directions / weights.sum()
    noise = outcome.family().noise_variance(smooth)
    gradient = likelihood.loss(smooth)[1] @ directions / noise
    hessian = likelihood.information(smooth, directions) / noise
    hessian += np.diag([scale_sd**-2, _SHARE_SD**-2])
    share = np.clip(np.linalg.solve(hessian, -gradient)[1], 0, 1)
    scale = 1 - (gradient[0] + hessian[0, 1] * share) / hessian[0, 0]
    return np.array([scale - share, share]) if scale > 0 else np.zeros(2)
