"""Large tables: a sample chooses the terms, and all rows set their coefficients."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from brp_gable.fitting.folds import thinned
from brp_gable.fitting.methods import FitContext
from brp_gable.fitting.methods.compact.terms import Terms, values_of
from brp_gable.fitting.training import TrainingData
from brp_gable.outcomes.likelihood import regress
from brp_gable.outcomes.weighting import mean, variance

MOST_ROWS = 20_000
# As much information as so many events. With rare events, the sample's shrinkage mostly stays.
SAMPLE_WEIGHT = 400.0


def sampled(context: FitContext) -> FitContext:
    """With as many events as others, if there are that many, and the rows still in order.

    It draws rows and not whole patients, since more patients hold more information. The rows keep
    their groups and weights, from which the sample's effective size is worked out.
    """
    data = context.data
    if len(data) <= MOST_ROWS:
        return context
    rows = thinned(data.outcome, np.arange(len(data)), MOST_ROWS, context.rng)
    return replace(context, data=data.take(rows))


def refitted(data: TrainingData, terms: Terms, allows: Callable[[Terms], bool]) -> Terms:
    """The coefficients on all rows: drawn a little to those given, and further if not allowed."""
    family = data.family
    outcome = data.outcome.rescaled(family.centre, family.scale)
    design = np.ones((1 + len(terms), len(data)))
    spreads = np.empty(len(terms))
    for k, term in enumerate(terms):
        (values,) = values_of(data, [term])
        spreads[k] = np.sqrt(variance(values, outcome.weights))
        design[1 + k] = (values - mean(values, outcome.weights)) / spreads[k]
    beta = np.append(family.null_intercept(), np.array([*terms.values()]) * spreads / family.scale)
    # Cox's loss ignores the intercept, which the ridge then holds still.
    ridge = np.append(0.0 if family.has_intercept else 1.0, np.full(len(terms), SAMPLE_WEIGHT))
    fit = regress(outcome.likelihood(), design.T, beta @ design, ridge)
    if fit is None:
        raise ArithmeticError("The refit on all rows did not converge.")
    for share in 0.5 ** np.arange(8):
        coefficients = (beta + share * fit[0])[1:] * family.scale / spreads
        if allows(moved := dict(zip(terms, coefficients.tolist(), strict=True))):
            return moved
    return terms


def intercept_for(data: TrainingData, terms: Terms) -> float:
    """The intercept that makes the mean prediction right."""
    family, eta = data.family, np.zeros(len(data))
    for term, coefficient in terms.items():
        eta += coefficient * values_of(data, [term])[0]
    start = family.centre + family.null_intercept() - mean(eta, data.outcome.weights)
    if family.has_dispersion or not family.has_intercept:
        return start
    shift = regress(data.outcome.likelihood(), np.ones((len(data), 1)), offset=eta + start)
    return start + (float(shift[0][0]) if shift else 0.0)
