"""The terms that a compact model may be written in."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.fitting.effective_size import patients_among
from brp_gable.fitting.lasso.columns import Column, Columns, Linear, candidate_columns, main_effects
from brp_gable.fitting.methods import FitContext
from brp_gable.fitting.methods.compact.smooth import SmoothFit, has_many_levels
from brp_gable.fitting.rules import IndexedCondition, Rule, activation, among_levels, positions_in
from brp_gable.fitting.search.pool import Pool, rows_in_share
from brp_gable.fitting.training import TrainingData
from brp_gable.outcomes.weighting import mean
from brp_gable.scoring.conditions import OPERATORS
from brp_gable_schemas.rules import LEVEL_OPERATORS, MISSING_OPERATORS, Operator

MOST_SHAPED = 30  # Predictors, by importance, that are offered hinges and steps.
_KNOTS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_STEPS = np.arange(1, 20) / 20
# A level that has more of the rows is written as the others.
_COMMON_LEVEL = 0.75
# A finding too rare for `truncation` enters with so many patients, and events seen or expected.
ENOUGH_PATIENTS, ENOUGH_EVENTS = 20, 5
# Many levels are cut at these shares of the rows, and at the widest jumps between their effects.
_SET_JUMPS = 5
_SET_SHARES = np.array([0.005, 0.01, 0.02, *_STEPS, 0.98, 0.99, 0.995])
Terms = dict[Column, float]


def values_of(data: TrainingData, columns: Sequence[Column]) -> Floats:
    values = np.empty((len(columns), len(data)))
    for row, column in zip(values, columns, strict=True):
        row[:] = column.values(data) if isinstance(column, Linear) else activation(data, column)
    return values


def _observed_quantiles(values: Floats, shares: Floats) -> list[float]:
    return sorted(set(np.sort(values)[(shares * (len(values) - 1)).astype(np.intp)].tolist()))


def _to_observed_ends(data: TrainingData, linear: Linear) -> Linear:
    """Widened to values that occur, which read better than interpolated quantiles."""
    values = data.observed(linear.predictor)
    lower, upper = values[values <= linear.lower].max(), values[values >= linear.upper].min()
    return linear._replace(lower=float(lower), upper=float(upper))


def offered_effects(context: FitContext) -> tuple[list[Rule], list[Linear]]:
    """The main effects, with findings that are rare but have enough patients."""
    data, truncation = context.data, context.options.truncation
    levels, linear_terms = main_effects(data, truncation, context.threads)
    required = context.required
    clipped = {linear.predictor for linear in linear_terms}
    rare = [
        rule
        for rule in main_effects(data, 0, context.threads)[0]
        if not has_many_levels(data.predictors[rule[0].predictor])
    ]
    for j, predictor in enumerate(data.predictors):
        if predictor.levels is None and j not in clipped and len(values := data.observed(j)):
            usual = float(np.median(values))  # Nearly all have it, as with a dose of 0.
            below = float(values[values < usual].max(initial=-np.inf))
            rare += [(IndexedCondition(j, ">", usual),), (IndexedCondition(j, "<=", below),)]
    levels += [
        rule
        for rule in rare
        if rule not in levels and _is_enough(data, rule, rule[0].predictor in required)
    ]
    allows = context.measurements.allows
    linear_terms = [_to_observed_ends(data, linear) for linear in linear_terms if allows(linear)]
    return [*filter(allows, levels)], linear_terms


def _is_enough(data: TrainingData, rule: Rule, is_required: bool = False) -> bool:
    met = activation(data, rule)
    met = met if met.mean() <= 0.5 else ~met
    if is_required:
        return bool(met.any())
    outcome = data.outcome
    patients, events = patients_among(outcome, met), math.inf
    if outcome.events is not None:
        share = outcome.events / len(data)
        events = max(patients_among(outcome, met & (outcome.y == 1)), share * patients)
    return patients >= ENOUGH_PATIENTS and events >= ENOUGH_EVENTS


def _knots(data: TrainingData, linear: Linear) -> list[float]:
    quantiles = _observed_quantiles(data.observed(linear.predictor), _KNOTS)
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
    smooth: SmoothFit,
) -> tuple[Columns, Floats]:
    """The terms that the options allow, and how intricate each is: 0 for a main effect."""
    data, options = context.data, context.options
    shaped = {*smooth.by_importance[:MOST_SHAPED], *context.required}
    linear_terms = [linear for linear in linear_terms if linear.predictor in shaped]
    rules, stretches = list(pool), []
    if options.n_bootstraps:
        rules += [step for linear in linear_terms for step in steps(context, linear.predictor)]
    if options.n_bootstraps or options.linear_terms:
        rules += [level for level in levels if level[0].predictor in shaped]
        for j in sorted(shaped & smooth.level_effects.keys()):
            rules += level_sets(data, j, smooth.level_effects[j])
    if options.linear_terms:
        stretches = [
            Linear(linear.predictor, *ends)
            for linear in linear_terms
            for ends in combinations([linear.lower, *_knots(data, linear), linear.upper], 2)
        ]
    columns = candidate_columns(data, as_offered(context, rules), stretches, context.threads)
    intricacy = [_intricacy(rule) for rule in columns.rules]
    intricacy += [linear not in linear_terms for linear in stretches]
    return columns, np.array(intricacy, dtype=np.float64)


def as_offered(context: FitContext, rules: list[Rule]) -> list[Rule]:
    """The user's own rules as they were given, and then these in their plainest form."""
    plain = context.measurements.written_plainly(dict.fromkeys(rules))
    given = filter(context.measurements.allows, context.given_rules)
    return [*given, *(rarer_side(context.data, rule) for rule in plain)]


def _intricacy(rule: Rule) -> int:
    if len(rule) > 1:
        return len(rule) + 1
    return {"==": 0, "missing": 1, "present": 1, "in": 1}.get(rule[0].op, 2)


def level_sets(data: TrainingData, predictor: int, effects: Floats) -> list[Rule]:
    """Levels on one side of a cut, when they are put in the order of their effects."""
    if data.predictors[predictor].ordered or len(effects) < 4:
        return []
    order = np.argsort(effects, kind="stable")
    counts = np.bincount(data.observed(predictor).astype(np.intp), minlength=len(effects))
    shares = np.cumsum(counts[order]) / max(counts.sum(), 1)
    cuts = np.flatnonzero(np.diff(effects[order]) > 1e-9)
    if len(cuts) > len(_SET_SHARES):
        at_shares = np.abs(shares[cuts] - _SET_SHARES[:, None]).argmin(axis=1)
        jumps = np.diff(effects[order]) * np.sqrt(np.abs(shares * (1 - shares)))[:-1]
        cuts = cuts[np.union1d(at_shares, np.argsort(jumps[cuts])[-_SET_JUMPS:])]
    sides = (order[: cut + 1] if shares[cut] <= 0.5 else order[cut + 1 :] for cut in cuts)
    rules: list[Rule] = [(among_levels(predictor, side),) for side in sides]
    return [rule for rule in rules if _is_enough(data, rule)]


def steps(context: FitContext, predictor: int) -> list[Rule]:
    """With missing values, the two sides of a cutoff are different rules."""
    values = context.data.observed(predictor)
    least = rows_in_share(context.options.min_support, len(context.data))
    cutoffs = [
        cutoff
        for cutoff in _observed_quantiles(values, _STEPS)
        if least <= np.count_nonzero(values > cutoff) <= len(values) - least
    ]
    sides: list[Operator] = [">", "<="] if predictor in context.data.missing else [">"]
    return [(IndexedCondition(predictor, op, cutoff),) for cutoff in cutoffs for op in sides]


def rarer_side(data: TrainingData, rule: Rule) -> Rule:
    """Rules that most patients meet would all overlap, and tell a reader less."""
    if len(rule) > 1:
        return rule
    (condition,) = rule
    support = mean(activation(data, rule), data.copies)
    if condition.op == "present":
        return rarer_side(data, (negated(data, condition),))
    if condition.op != "missing" and condition.predictor in data.missing:
        return rule  # Missing values are on neither side.
    most = _COMMON_LEVEL if condition.op in ("missing", "==") else 0.5
    return (negated(data, condition),) if support > most else rule


def negated(data: TrainingData, condition: IndexedCondition) -> IndexedCondition:
    """Among the rows that have a value, unless it tests for that."""
    j, op, _ = condition
    if op in LEVEL_OPERATORS:
        every = set(range(len(data.predictors[j].levels or ())))
        return among_levels(j, every - set(positions_in(condition)))
    if op in MISSING_OPERATORS:
        return IndexedCondition(j, "present" if op == "missing" else "missing")
    return condition._replace(op=OPERATORS[op].complement or op)


def side_by_side(terms: Terms) -> Terms:
    """The same function, less a constant, with overlapping linear terms as adjacent stretches.

    Each coefficient is then the whole slope of its stretch.
    """
    by_predictor: dict[int, dict[Linear, float]] = defaultdict(dict)
    tidy: Terms = {}
    for term, coefficient in terms.items():
        if isinstance(term, Linear):
            by_predictor[term.predictor][term] = coefficient
        else:
            tidy[term] = coefficient
    for predictor, linear_terms in by_predictor.items():
        knots = sorted({end for linear in linear_terms for end in (linear.lower, linear.upper)})
        for lower, upper in pairwise(knots):
            if slopes := [b for t, b in linear_terms.items() if t.lower <= lower < t.upper]:
                tidy[Linear(predictor, lower, upper)] = sum(slopes)
    return tidy
