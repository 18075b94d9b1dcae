"""The terms that a compact model may be written in."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.fitting.context import Job
from brp_gable.fitting.lasso.columns import Column, Columns, Linear, candidate_columns
from brp_gable.fitting.rules import Rule, Test, activation
from brp_gable.fitting.search.pool import Pool, rows_in_share
from brp_gable.fitting.training import TrainingData

MOST_SHAPED = 30  # Predictors, by importance, that are offered bends and steps.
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


def to_observed_ends(data: TrainingData, line: Linear) -> Linear:
    """Widened to values that occur, which read better than interpolated quantiles."""
    values = data.values[line.predictor]
    lower, upper = values[values <= line.lower].max(), values[values >= line.upper].min()
    return line._replace(lower=float(lower), upper=float(upper))


def _knots(data: TrainingData, line: Linear) -> list[float]:
    quantiles = _observed_quantiles(data.values[line.predictor], _KNOTS)
    return [knot for knot in quantiles if line.lower < knot < line.upper]


def bent_lines(data: TrainingData, lines: list[Linear]) -> dict[int, list[Linear]]:
    """By predictor: its line, made flat below or above each knot."""
    return {
        line.predictor: [
            bent
            for knot in _knots(data, line)
            for bent in (line._replace(upper=knot), line._replace(lower=knot))
        ]
        for line in lines
    }


def vocabulary(
    job: Job, levels: list[Rule], lines: list[Linear], pool: Pool, by_importance: list[int]
) -> tuple[Columns, Floats]:
    """The terms that the options allow, and how intricate each is: 0 for a plain line or level."""
    data, options = job.data, job.options
    shaped = set(by_importance[:MOST_SHAPED])
    lines = [line for line in lines if line.predictor in shaped]
    rules, stretches = list(pool), []
    if options.n_bootstraps:
        rules += [step for line in lines for step in _steps(job, line.predictor)]
    if options.n_bootstraps or options.linear_terms:
        rules += [level for level in levels if level[0].predictor in shaped]
    if options.linear_terms:
        stretches = [
            Linear(line.predictor, *ends)
            for line in lines
            for ends in combinations([line.lower, *_knots(data, line), line.upper], 2)
        ]
    rules = [*job.given_rules, *(_rarer_side(data, rule) for rule in dict.fromkeys(rules))]
    columns = candidate_columns(data, rules, stretches, job.workers)
    intricacy = [len(rule) + 1 if rule[0].op != "==" or rule[1:] else 0 for rule in columns.rules]
    intricacy += [line not in lines for line in stretches]
    return columns, np.array(intricacy, dtype=np.float64)


def _steps(job: Job, predictor: int) -> list[Rule]:
    values = job.data.values[predictor]
    least = rows_in_share(job.options.min_support, len(values))
    return [
        (Test(predictor, ">", cutoff),)
        for cutoff in _observed_quantiles(values, _STEPS)
        if least <= np.count_nonzero(values > cutoff) <= len(values) - least
    ]


def _rarer_side(data: TrainingData, rule: Rule) -> Rule:
    """Rules that most patients meet would all overlap, and tell a reader less."""
    if len(rule) > 1:
        return rule
    (test,) = rule
    support = np.count_nonzero(activation(data, rule)) / len(data)
    if test.op != "==":
        return (test._replace(op=">" if test.op == "<=" else "<="),) if support > 0.5 else rule
    if len(data.predictors[test.predictor].levels or ()) == 2 and support > _COMMON_LEVEL:
        return (test._replace(value=1 - test.value),)
    return rule


def side_by_side(terms: dict[Column, float]) -> tuple[float, dict[Column, float]]:
    """The same function, less a constant, with overlapping lines as adjacent stretches.

    Each coefficient is then the whole slope of its stretch. Lines that this would make more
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
    for predictor, lines in by_predictor.items():
        knots = sorted({end for line in lines for end in (line.lower, line.upper)})
        stretches = {
            Linear(predictor, lower, upper): sum(slopes)
            for lower, upper in pairwise(knots)
            if (slopes := [b for line, b in lines.items() if line.lower <= lower < line.upper])
        }
        if len(stretches) > len(lines):
            stretches = lines
        constant += sum(b * line.lower for line, b in lines.items())
        constant -= sum(b * line.lower for line, b in stretches.items())
        tidy.update(stretches.items())
    return constant, tidy
