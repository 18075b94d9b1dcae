"""A score to add up by hand: a few yes-or-no items, each with a whole number of points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import cast

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.fitting.lasso.columns import Linear, candidate_columns
from brp_gable.fitting.methods import FitContext, Selection
from brp_gable.fitting.methods.compact import opposed_signs, unused_penalty
from brp_gable.fitting.methods.compact.constraints import Constraints, measured_in
from brp_gable.fitting.methods.compact.projection import Projection
from brp_gable.fitting.methods.compact.reference import Reference, fit_reference
from brp_gable.fitting.methods.compact.sampling import SAMPLE_WEIGHT, intercept_for, sampled
from brp_gable.fitting.methods.compact.smooth import SmoothFit, SmoothModel, has_many_levels
from brp_gable.fitting.methods.compact.terms import (
    MOST_SHAPED,
    Terms,
    as_offered,
    level_sets,
    negated,
    offered_effects,
    values_of,
)
from brp_gable.fitting.rules import IndexedCondition, Rule
from brp_gable.fitting.search.pool import Pool, Searcher, pool_rules, rows_in_share
from brp_gable.fitting.threads import one_blas_thread
from brp_gable.fitting.training import TrainingData
from brp_gable.outcomes.likelihood import Loss, regress
from brp_gable.outcomes.weighting import mean, variance
from brp_gable_schemas.rules import MISSING_OPERATORS

MOST_ITEMS = 8  # Unless `max_terms` is given.
_SAMPLES = 0.2  # Of n_bootstraps, searched for items of several conditions.
_JOINT_INTRICACY = 3  # For each further condition.
_SHARES = np.arange(1, 20) / 20
_LEEWAY = 0.07  # The share of the rows that a cutoff may pass on its way to a round number.
MOST_POINTS = 5
MOST_NEGATIVE = 2
_SCALES = np.linspace(1, MOST_POINTS + 2, 40)  # Points for the largest coefficient, before the cap.
_NEXT_TO_NOTHING = 0.002  # What smaller numbers may lose of the explained sum of squares.


@one_blas_thread()
def fit_points(full: FitContext) -> Selection:
    constraints = Constraints(full.data, full.options)
    context = sampled(full)
    levels, linear_terms = offered_effects(context)
    reference = _reference(context, levels, linear_terms)
    context.progress("choosing the items", 0.95)
    items = offered_items(context, levels, reference.pool, reference.smooth)
    projection = _Items(context, items, reference.eta, constraints)
    chosen = projection.choose()
    warnings = unused_penalty(full.options) + opposed_signs(context, projection.opposed(chosen))

    def selection(chosen: Terms) -> Selection:
        points, per_point = _score(context, chosen, projection.weights, reference.eta, constraints)
        points = _positive(full.data, points)
        per_point = _refitted(context.data, points, per_point, reference.eta)
        if context is not full:
            per_point = _refitted(full.data, points, per_point)
        terms: Terms = {item: count * per_point for item, count in points.items()}
        intercept = intercept_for(full.data, terms)
        return Selection(reference.pool, intercept, terms, warnings=warnings, points=points)

    shorter = projection.by_budget() if context.wants_budgets else {}
    return replace(selection(chosen), by_budget={n: selection(own) for n, own in shorter.items()})


class _Items(Projection):
    """An item adds points, unless the finding that raises the risk cannot be written as one."""

    most_terms = MOST_ITEMS

    def __init__(
        self, context: FitContext, items: list[Rule], eta: Floats, constraints: Constraints
    ) -> None:
        self._data = context.data
        columns = candidate_columns(context.data, items, [], context.threads)
        intricacy = np.array([_JOINT_INTRICACY * (len(item) - 1) for item in columns.rules])
        super().__init__(context, columns, intricacy, eta, constraints)

    def doubts(self, terms: Terms) -> float:
        negative = [cast(Rule, item) for item, coefficient in terms.items() if coefficient < 0]
        staying = [item for item in negative if not _turns_exactly(self._data, item)]
        if len(staying) > MOST_NEGATIVE or any(_has_other_side(self._data, i) for i in staying):
            return math.inf
        return super().doubts(terms) + len(staying)


def _reference(context: FitContext, levels: list[Rule], linear_terms: list[Linear]) -> Reference:
    """A few items cannot follow more than the smooth model does, so the lasso is spared."""
    data, options = context.data, context.options
    smooth = SmoothModel(data, levels, linear_terms)
    if smooth.screens:  # Then only cross-validation can set its scale.
        return fit_reference(context, levels, linear_terms)
    searches = []
    if options.n_bootstraps and options.max_degree > 1 and data.predictors:
        samples, step = math.ceil(options.n_bootstraps * _SAMPLES), context.progress.part(0, 0.5)
        searches = Searcher(data, options, context.threads).bootstrap(samples, context.rng, step)
    fitted = smooth.fit(np.ones(len(data), dtype=bool))
    return Reference(fitted.eta, pool_rules(searches, context.given_rules), fitted)


def _score(
    context: FitContext, chosen: Terms, weights: Floats, eta: Floats, constraints: Constraints
) -> tuple[dict[Rule, int], float]:
    """The points of the chosen items, and the least-squares coefficient of their total."""
    if not chosen:
        return {}, 0.0
    items = cast(list[Rule], [*chosen])
    met = values_of(context.data, items)
    met -= np.average(met, 1, weights)[:, None]
    gram, products = (met * weights) @ met.T, (met * weights) @ eta
    kept = np.array([not measured_in(item).isdisjoint(constraints.required) for item in items])
    points = integer_points(gram, products, np.array([*chosen.values()]), kept)
    per_point = float(points @ products / (points @ gram @ points))
    return {item: int(count) for item, count in zip(items, points, strict=True) if count}, per_point


def _positive(data: TrainingData, points: dict[Rule, int]) -> dict[Rule, int]:
    """An item that takes points away is turned into one that adds them, where that is exact."""
    return dict(
        ((negated(data, item[0]),), -count)
        if count < 0 and _turns_exactly(data, item)
        else (item, count)
        for item, count in points.items()
    )


def round_cutoffs(values: Floats, least_rows: int) -> list[float]:
    """Near each twentieth of the values, the roundest number that leaves enough on both sides."""
    ordered, last = np.sort(values), len(values) - 1
    found = set()
    for share in _SHARES if len(values) >= 2 * least_rows else ():
        low, high = (
            ordered[np.clip(round((share + side) * last), least_rows - 1, last - least_rows)]
            for side in (-_LEEWAY, _LEEWAY)
        )
        above = ordered[min(np.searchsorted(ordered, high, "right"), last)]
        if above > high:
            found.add(_roundest(float(low), float(above)))
    return sorted(cutoff for cutoff in found if (ordered > cutoff).sum() >= least_rows)


def _roundest(low: float, above: float) -> float:
    """From `low` up to, and without, `above`."""
    largest = math.floor(math.log10(max(abs(low), abs(above)))) + 1
    for power in range(largest, max(largest - 16, -300), -1):
        for digit in (5, 1):
            step = digit * 10.0**power
            near = (math.floor((low / 2 + above / 2) / step) + side for side in (0, 1))
            for value in (float(f"{digit * multiple}e{power}") for multiple in near):
                if low <= value < above:
                    return value
    return low


def offered_items(
    context: FitContext, levels: list[Rule], pool: Pool, smooth: SmoothFit
) -> list[Rule]:
    data, options = context.data, context.options
    required = context.required
    shaped = {*smooth.by_importance[:MOST_SHAPED], *required}

    @cache
    def cutoffs(j: int) -> list[float]:
        least = rows_in_share(options.min_support, len(data))
        found = round_cutoffs(data.observed(j), least)
        return found or (round_cutoffs(data.observed(j), 1) if j in required else [])

    rules = [
        level for level in levels if level[0].predictor in shaped or level[0].op in ("<=", ">")
    ]
    for j in sorted(shaped):
        if data.predictors[j].levels is None:
            rules += [(IndexedCondition(j, ">", cutoff),) for cutoff in cutoffs(j)]
        elif j in smooth.level_effects:
            rules += level_sets(data, j, smooth.level_effects[j])
    joint = (rule for rule in pool if len({each.predictor for each in rule}) == len(rule) > 1)
    for rule in joint:
        cut = [each for each in rule if each.op in ("<=", ">")]
        if all(cutoffs(each.predictor) for each in cut):
            nearest = {c: min(cutoffs(c.predictor), key=lambda x: abs(x - c.value)) for c in cut}
            rules.append(tuple(each._replace(value=nearest.get(each, each.value)) for each in rule))
    # Without this side, a finding with missing values could only take points away.
    rules += [
        (negated(data, rule[0]),)
        for rule in [*context.given_rules, *rules]
        if _has_other_side(data, rule) and not _turns_exactly(data, rule)
    ]
    return as_offered(context, rules)


def _has_other_side(data: TrainingData, item: Rule) -> bool:
    """Whether the opposite finding can be written as one item that a person can read."""
    (j, op, _), *others = item
    return not others and (op in MISSING_OPERATORS or not has_many_levels(data.predictors[j]))


def _turns_exactly(data: TrainingData, item: Rule) -> bool:
    """A patient without a value meets neither side of a cutoff."""
    j, op, _ = item[0]
    return _has_other_side(data, item) and (op in MISSING_OPERATORS or j not in data.missing)


def integer_points(gram: Floats, products: Floats, coefficients: Floats, kept: Flags) -> Floats:
    """The points whose total comes closest to the reference model.

    Each has its coefficient's sign, or is 0 unless it must be `kept`.
    """
    signs = np.sign(coefficients)
    gram, products, least = gram * np.outer(signs, signs), products * signs, kept.astype(np.float64)
    moves = np.concatenate([np.zeros((1, len(signs))), np.eye(len(signs)), -np.eye(len(signs))])

    def explained(points: Floats) -> Floats:
        variance = np.einsum("ij,ij->i", points @ gram, points)
        return np.asarray(np.maximum(points @ products, 0) ** 2 / np.maximum(variance, 1e-300))

    def climbed(points: Floats) -> Floats:
        while True:
            near = np.clip(points + moves, least, MOST_POINTS)
            gains = explained(near)
            if gains.max() <= gains[0] * (1 + 1e-9):
                return np.asarray(near[0])
            points = near[gains.argmax()]

    sizes = np.abs(coefficients) / np.abs(coefficients).max()
    starts = np.unique(np.clip(np.rint(_SCALES[:, None] * sizes), least, MOST_POINTS), axis=0)
    found = np.array([climbed(start) for start in starts])
    good = found[explained(found) >= (1 - _NEXT_TO_NOTHING) * explained(found).max()]
    return np.asarray(signs * good[good.sum(axis=1).argmin()])


@dataclass(frozen=True, eq=False)
class _Expected:
    """The loss if the outcomes were those that a reference model expects."""

    observed: Loss
    residuals: Floats  # The observed loss's gradient at that model.

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        loss, gradient = self.observed.loss(eta)
        return loss - float(self.residuals @ eta), gradient - self.residuals

    def information(self, eta: Floats, columns: Floats) -> Floats:
        return self.observed.information(eta, columns)


def _refitted(
    data: TrainingData, points: Mapping[Rule, int], per_point: float, eta: Floats | None = None
) -> float:
    """A point's coefficient, on the outcomes that `eta` expects, or else on those observed.

    Patients with one total still differ, so their mean risk lies nearer the middle. The observed
    outcomes would overrate items that were chosen on them, so they serve only after a sample.
    """
    if not points:
        return 0.0
    family, weights = data.family, data.outcome.weights
    loss: Loss = data.outcome.rescaled(family.centre, family.scale).likelihood()
    if eta is not None:
        loss = _Expected(loss, loss.loss((eta - family.centre) / family.scale)[1])
    ridge = SAMPLE_WEIGHT if eta is None else 0.0
    total = np.array([*points.values()]) @ values_of(data, [*points])
    spread = math.sqrt(variance(total, weights))
    design = np.column_stack([np.ones(len(data)), (total - mean(total, weights)) / spread])
    start = np.array([family.null_intercept(), per_point * spread / family.scale])
    # Cox's loss ignores the intercept, which the ridge then holds still.
    fit = regress(loss, design, design @ start, np.array([not family.has_intercept, ridge]))
    change = float(fit[0][1]) * family.scale / spread if fit else 0.0
    return max(per_point + change, per_point / 4)
