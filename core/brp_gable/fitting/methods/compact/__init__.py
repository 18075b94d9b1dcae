"""A short, calibrated model: the few terms that come closest to a rich, well-shrunk one."""

from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from brp_gable.fitting.context import FitContext, Selection
from brp_gable.fitting.lasso.columns import Linear
from brp_gable.fitting.methods.brp_gable import kept_out
from brp_gable.fitting.methods.compact.constraints import Constraints, measured_in, unmet
from brp_gable.fitting.methods.compact.projection import Projection, usual_price
from brp_gable.fitting.methods.compact.reference import Reference, fit_reference
from brp_gable.fitting.methods.compact.rounding import Terms, rounded
from brp_gable.fitting.methods.compact.sampling import refitted, sampled
from brp_gable.fitting.methods.compact.terms import (
    offered_effects,
    side_by_side,
    values_of,
    vocabulary,
)
from brp_gable.fitting.rules import Rule
from brp_gable.fitting.training import TrainingData
from brp_gable.outcomes.likelihood import regress
from brp_gable.outcomes.weighting import mean, weighted
from brp_gable_schemas.base import Notice
from brp_gable_schemas.options import Options

_ROUNDING_COST = 0.25  # What a round cutoff may lose, as a share of a term's usual price.
_thread_pools = cache(ThreadpoolController)
_UNUSED_PENALTY = Notice(
    code="unused_option", message="compact sets its own shrinkage, so `penalty` had no effect."
)


def fit_compact(context: FitContext) -> Selection:
    # BLAS's own threads would fight ours, and make the sums depend on the number of cores.
    with _thread_pools().limit(limits=1, user_api="blas"):
        return _fit(context)


def _fit(whole: FitContext) -> Selection:
    constraints = Constraints(whole.data, whole.options)
    context = sampled(whole)
    levels, linear_terms = offered_effects(context)
    reference = fit_reference(context, levels, linear_terms)
    context.progress("choosing few terms", 0.95)
    terms = _few_terms(context, levels, linear_terms, reference, constraints)
    if context is not whole:
        terms = refitted(whole.data, terms, constraints.are_in_direction)
    in_use = [*reference.pool, *levels, *(t for t in terms if not isinstance(t, Linear))]
    notices = kept_out(context, in_use, linear_terms)
    if context.options.penalty != Options().penalty:
        notices.append(_UNUSED_PENALTY)
    return Selection(reference.pool, _intercept(whole.data, terms), terms, notices=notices)


def _few_terms(
    context: FitContext,
    levels: list[Rule],
    linear_terms: list[Linear],
    reference: Reference,
    constraints: Constraints,
) -> Terms:
    data, eta = context.data, reference.eta
    columns, intricacy = vocabulary(context, levels, linear_terms, reference.pool, reference.smooth)
    weights = data.outcome.likelihood().weights(eta)
    # Halfway to equal weights: patients with a nearly certain outcome must be ranked well too.
    even = weighted(
        np.full(len(data), weights.sum() / data.family.total_weight), data.outcome.weights
    )
    weights = (weights + even) / 2 / data.family.noise_variance(eta)
    offered = columns.all

    def as_written(chosen: dict[int, float]) -> Terms:
        return side_by_side({offered[at]: coefficient for at, coefficient in chosen.items()})

    def allows(chosen: dict[int, float]) -> bool:
        terms = as_written(chosen)
        return len(terms) == len(chosen) and constraints.are_in_direction(terms)

    values = values_of(data, offered)
    projection = Projection(values, len(columns.rules), intricacy, eta, weights, allows)
    for j in constraints.required:
        if not projection.require(np.array([measured_in(t) == {j} for t in offered], dtype=bool)):
            raise unmet(data.predictors[j].name)
    terms = as_written(projection.choose(context.options.max_terms))
    allowance, given = _ROUNDING_COST * usual_price(projection.total), {*context.given_rules}
    return rounded(data, terms, eta, weights, allowance, constraints.are_in_direction, given)


def _intercept(data: TrainingData, terms: Terms) -> float:
    """That which makes the mean prediction right."""
    family, eta = data.family, np.zeros(len(data))
    for term, coefficient in terms.items():
        eta += coefficient * values_of(data, [term])[0]
    start = family.centre + family.null_intercept() - mean(eta, data.outcome.weights)
    if family.has_dispersion or not family.has_intercept:
        return start
    shift = regress(data.outcome.likelihood(), np.ones((len(data), 1)), offset=eta + start)
    return start + (float(shift[0][0]) if shift else 0.0)
