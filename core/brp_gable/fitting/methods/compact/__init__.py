"""A short, calibrated model: the few terms that come closest to a rich, well-shrunk one."""

from dataclasses import replace

from brp_gable.fitting.lasso.columns import Column, Linear
from brp_gable.fitting.measurements import parts_of
from brp_gable.fitting.methods import FitContext, Selection
from brp_gable.fitting.methods.brp_gable import kept_out
from brp_gable.fitting.methods.compact.constraints import Constraints
from brp_gable.fitting.methods.compact.projection import Projection, usual_price
from brp_gable.fitting.methods.compact.reference import fit_reference
from brp_gable.fitting.methods.compact.rounding import rounded
from brp_gable.fitting.methods.compact.sampling import intercept_for, refitted, sampled
from brp_gable.fitting.methods.compact.terms import Terms, offered_effects, vocabulary
from brp_gable.fitting.threads import one_blas_thread
from brp_gable.fitting.training import about_each
from brp_gable_schemas.base import Notice
from brp_gable_schemas.options import Options

_ROUNDING_COST = 0.25  # What a round cutoff may lose, as a share of a term's usual price.


@one_blas_thread()
def fit_compact(full: FitContext) -> Selection:
    constraints = Constraints(full.data, full.options)
    context = sampled(full)
    levels, linear_terms = offered_effects(context)
    reference = fit_reference(context, levels, linear_terms)
    context.progress("choosing few terms", 0.95)
    data, eta = context.data, reference.eta
    columns, intricacy = vocabulary(context, levels, linear_terms, reference.pool, reference.smooth)
    projection = Projection(context, columns, intricacy, eta, constraints)
    terms, weights = projection.choose(), projection.weights
    doubts = opposed_signs(context, projection.opposed(terms))
    allowance, given = _ROUNDING_COST * usual_price(projection.total), {*context.given_rules}
    terms = rounded(data, terms, eta, weights, allowance, constraints.are_in_direction, given)
    if context is not full:
        terms = refitted(full.data, terms, constraints.are_in_direction)
    in_use = [*reference.pool, *levels, *(t for t in terms if not isinstance(t, Linear))]
    warnings = kept_out(context, in_use, linear_terms) + unused_penalty(context.options) + doubts

    def selection(terms: Terms) -> Selection:
        return Selection(reference.pool, intercept_for(full.data, terms), terms, warnings=warnings)

    shorter = projection.by_budget() if context.wants_budgets else {}
    return replace(selection(terms), by_budget={n: selection(own) for n, own in shorter.items()})


def opposed_signs(context: FitContext, opposed: list[Column]) -> list[Notice]:
    names = (context.data.predictors[part.predictor].name for t in opposed for part in parts_of(t))
    predicate = (
        "has a term whose sign goes against its own trend, and against a closely related term. It "
        "stays because the model is clearly less accurate without it. Read those terms together."
    )
    return about_each([*dict.fromkeys(names)], "opposed_sign", predicate)


def unused_penalty(options: Options) -> list[Notice]:
    message = f"{options.method} sets its own shrinkage, so `penalty` had no effect."
    return [Notice(code="unused_option", message=message)] * (options.penalty != Options().penalty)
