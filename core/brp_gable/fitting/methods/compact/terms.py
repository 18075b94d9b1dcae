"""The terms that a compact model may be written in."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.fitting.context import FitContext
from brp_gable.fitting.lasso.columns import Column, Columns, Linear, candidate_columns
from brp_gable.fitting.rules import IndexedCondition, Rule, activation
from brp_gable.fitting.search.pool import Pool, rows_in_share
from brp_gable.fitting.training import TrainingData
from brp_gable.scoring.conditions import OPERATORS
from brp_gable_schemas.rules import LEVEL_OPERATORS

MOST_SHAPED = 30  # Predictors, by importance, that are offered hinges and steps.
_KNOTS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_STEPS = np.arange(1, 20) / 20
# A two-valued predictor is written by its lower level if the higher one has more of the rows.
_COMMON_LEVEL = 0.75


def values_of(data: TrainingData, columns: Sequence[Column]) -> Floats:
    values = np.empty((len(columns), len(data)))
    for row, column in zip(values, columns, strict=True):
        row[:] = column.values(data) if isinstance(column, Linear) else activation(data, column)
    return values


def _observed_quantiles(values: Floats, shares: Floats) -> list[float]:
    return sorted(set(np.sort(values)[(shares * (len(values) - 1)).astype(np.intp)].tolist()))


def to_observed_ends(data: TrainingData, linear: Linear) -> Linear:
    """Widened to values that occur, which read better than interpolated quantiles."""
    values = data.values[linear.predictor]
    lower, upper = values[values <= linear.lower].max(), values[values >= linear.upper].min()
    return linear._replace(lower=float(lower), upper=float(upper))


def _knots(data: TrainingData, linear: Linear) -> list[float]:
    quantiles = _observed_quantiles(data.values[linear.predictor], _KNOTS)
    return [knot for knot in quantiles if linear.lower < knot < linear.upper]


def hinge_terms(data: TrainingData, linear_terms: list[Linear]) -> dict[int, list[Linear]]:
    """By predictor: its linear term, made flat below or above each knot."""
    return {
        linear.predictor: [
            hinges
            for knot in _knots(data, linear)
            for hinges in (linear._replace(upper=knot), linear._replace(lower=knot))
        ]
        for linear in linear_terms
    }


def vocabulary(
    context: FitContext,
    levels: list[Rule],
    linear_terms: list[Linear],
    pool: Pool,
    by_importance: list[int],
) -> tuple[Columns, Floats]:
    """The terms that the options allow, and how intricate each is: 0 for a main effect."""
    data, options = context.data, context.options
    shaped = set(by_importance[:MOST_SHAPED])
    linear_terms = [linear for linear in linear_terms if linear.predictor in shaped]
    rules, stretches = list(pool), []
    if options.n_bootstraps:
        rules += [step for linear in linear_terms for step in _steps(context, linear.predictor)]
    if options.n_bootstraps or options.linear_terms:
        rules += [level for level in levels if level[0].predictor in shaped]
    if options.linear_terms:
        stretches = [
            Linear(linear.predictor, *ends)
            for linear in linear_terms
            for ends in combinations([linear.lower, *_knots(data, linear), linear.upper], 2)
        ]
    rules = [*context.given_rules, *(_rarer_side(data, rule) for rule in dict.fromkeys(rules))]
    columns = candidate_columns(data, rules, stretches, context.threads)
    intricacy = [
        len(rule) + 1 if rule[0].op not in LEVEL_OPERATORS or rule[1:] else 0
        for rule in columns.rules
    ]
    intricacy += [linear not in linear_terms for linear in stretches]
    return columns, np.array(intricacy, dtype=np.float64)


def _steps(context: FitContext, predictor: int) -> list[Rule]:
    values = context.data.values[predictor]
    least = rows_in_share(context.options.min_support, len(values))
    return [
        (IndexedCondition(predictor, ">", cutoff),)
        for cutoff in _observed_quantiles(values, _STEPS)
        if least <= np.count_nonzero(values > cutoff) <= len(values) - least
    ]


def _rarer_side(data: TrainingData, rule: Rule) -> Rule:
    """Rules that most patients meet would all overlap, and tell a reader less."""
    if len(rule) > 1:
        return rule
    (condition,) = rule
    support = np.count_nonzero(activation(data, rule)) / len(data)
    if complement := OPERATORS[condition.op].complement:
        return (condition._replace(op=complement),) if support > 0.5 else rule
    if len(data.predictors[condition.predictor].levels or ()) == 2 and support > _COMMON_LEVEL:
        return (condition._replace(value=1 - condition.value),)
    return rule


def side_by_side(terms: dict[Column, float]) -> tuple[float, dict[Column, float]]:
    """The same function, less a constant, with overlapping linear terms as adjacent stretches.

    Each coefficient is then the whole slope of its stretch. Terms that this would make more
    numerous stay as they are.
    """
    by_predictor: dict[int, dict[Linear, float]] = defaultdict(dict)
    tidy: dict[Column, float] = {}
    for term, coefficient in terms.items():
        if isinstance(term, Linear):
            by_predictor[term.predictor][term] = coefficient
        else:
            tidy[term] = coefficient
    constant = 0.0
    for predictor, linear_terms in by_predictor.items():
        knots = sorted({end for linear in linear_terms for end in (linear.lower, linear.upper)})
        stretches = {
            Linear(predictor, lower, upper): sum(slopes)
            for lower, upper in pairwise(knots)
            if (
                slopes := [
                    b for linear, b in linear_terms.items() if linear.lower <= lower < linear.upper
                ]
            )
        }
        if len(stretches) > len(linear_terms):
            stretches = linear_terms
        constant += sum(b * linear.lower for linear, b in linear_terms.items())
        constant -= sum(b * linear.lower for linear, b in stretches.items())
        tidy.update(stretches.items())
    return constant, tidy
