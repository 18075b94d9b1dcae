"""A short, calibrated model: the few terms that come closest to a rich, well-shrunk one."""

from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from brp_gable.fitting.context import FitContext, Selection
from brp_gable.fitting.lasso.columns import main_effects
from brp_gable.fitting.methods.brp_gable import kept_out
from brp_gable.fitting.methods.compact.projection import project
from brp_gable.fitting.methods.compact.reference import fit_reference
from brp_gable.fitting.methods.compact.sampling import refitted, sampled
from brp_gable.fitting.methods.compact.terms import (
    side_by_side,
    to_observed_ends,
    values_of,
    vocabulary,
)
from brp_gable.outcomes.likelihood import regress
from brp_gable_schemas.base import Notice
from brp_gable_schemas.options import Options

_thread_pools = cache(ThreadpoolController)
_UNUSED_PENALTY = Notice(
    code="unused_option", message="compact sets its own shrinkage, so `penalty` had no effect."
)


def fit_compact(context: FitContext) -> Selection:
    # BLAS's own threads would fight ours, and make the sums depend on the number of cores.
    with _thread_pools().limit(limits=1, user_api="blas"):
        return _fit(context)


def _fit(whole: FitContext) -> Selection:
    context = sampled(whole)
    data = context.data
    levels, linear_terms = main_effects(data, context.options.truncation, context.threads)
    linear_terms = [to_observed_ends(data, linear) for linear in linear_terms]
    reference = fit_reference(context, levels, linear_terms)
    context.progress("choosing few terms", 0.95)
    columns, intricacy = vocabulary(
        context, levels, linear_terms, reference.pool, reference.by_importance
    )
    weights = data.outcome.likelihood().weights(reference.eta)
    # Halfway to equal weights: patients with a nearly certain outcome must be ranked well too.
    weights = (weights + weights.mean()) / 2 / data.family.noise_variance(reference.eta)
    offered = columns.all
    intercept, chosen = project(
        values_of(data, offered), len(columns.rules), intricacy, reference.eta, weights
    )
    terms = {offered[position]: coefficient for position, coefficient in chosen.items()}
    if context is not whole:
        intercept, terms = refitted(whole.data, terms)
    elif data.family.has_intercept and not data.family.has_dispersion:
        # Least squares keeps the mean log odds, and it is the mean risk that must be right.
        eta = intercept + np.array([*terms.values()]) @ values_of(data, [*terms])
        if shift := regress(data.outcome.likelihood(), np.ones((len(data), 1)), offset=eta):
            intercept += float(shift[0][0])
    constant, terms = side_by_side(terms)
    notices = kept_out(context, [*reference.pool, *levels], linear_terms)
    if context.options.penalty != Options().penalty:
        notices.append(_UNUSED_PENALTY)
    return Selection(reference.pool, intercept + constant, terms, notices=notices)
