"""A Bayesian additive model: a trend, a gentle curve and a missing indicator for each predictor.

The sizes of trends and curves are learnt from the data (empirical Bayes). That needs no tuning by
cross-validation, whose noise is what small cohorts suffer from most.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.dataset import Predictor
from brp_gable.fitting.lasso.columns import Linear
from brp_gable.fitting.rules import Rule, activation
from brp_gable.fitting.training import TrainingData
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.weighting import Weights, total_weight, variance, weighted
from brp_gable.text.values import level_text

TREND, CURVE, MISSING = 0, 1, 2
# By kind: a first guess at the variance that all predictors add to eta together, and the degrees
# of freedom with which one predictor's variance is drawn to the common one.
GUESSED_VARIANCE = np.array([0.5, 0.005, 0.02])
POOLING = np.array([3.0, 1.0, 1.0])
# Most rare findings tell nothing and a few tell much, so each is left more to itself.
_RARE_SHARE, _RARE_POOLING = 0.1, 0.5
_WAVES = np.array([2, 3, 4])  # Half periods, over a predictor's ranks, of a curve's cosines.
_ROUNDS = 12
# With many rows the information is costly, and is kept until eta has moved by this much.
_MANY_ROWS, _STALE = 2500, 0.1
MOST_CURVES, MOST_TRENDS = 40, 300
MANY_LEVELS = 16
_TIER_VARIANCE = 0.01  # A first guess, for each tier of codes.


@dataclass(frozen=True, eq=False)
class SmoothFit:
    eta: Floats  # Of all rows.
    by_importance: list[int]  # Predictors, falling.
    level_effects: dict[int, Floats]  # By categorical predictor.


def has_many_levels(predictor: Predictor) -> bool:
    return len(predictor.levels or ()) > MANY_LEVELS and not predictor.ordered


def _tiers(predictor: Predictor) -> list[Ints]:
    """From the coarsest to the levels themselves: each level's group."""
    texts = [level_text(level) for level in predictor.levels or ()]
    groups = {len(texts): np.arange(len(texts))}
    if np.mean([bool(re.match("[A-Za-z]?[0-9]", text)) for text in texts]) > 0.9:
        for letters in (1, 2, 3):
            names, group = np.unique([text[:letters] for text in texts], return_inverse=True)
            if 1 < len(names) < len(texts) / 1.5:
                groups[len(names)] = group
    return [groups[count] for count in sorted(groups)]


class CodeEffects:
    """Of a predictor with many levels, such as diagnoses: each level's, shrunk to its neighbours'.

    Codes such as ICD's have a hierarchy in their first characters. Each tier has a random effect,
    so a rare code takes after its chapter. A column for each level would be too slow, so the
    effects are backfitted, in turns with the rest of the model.
    """

    def __init__(self, predictor: Predictor) -> None:
        self._known = ~np.isnan(predictor.values)
        self._level = predictor.values[self._known].astype(np.intp)
        self._tiers = _tiers(predictor)
        self._effects = [np.zeros(tier.max() + 1) for tier in self._tiers]
        self._variances = [_TIER_VARIANCE] * len(self._tiers)
        self.freedom = 0.0

    @property
    def by_level(self) -> Floats:
        return np.asarray(sum(map(np.take, self._effects, self._tiers)))

    def update(self, gradient: Floats, weights: Floats, noise: float) -> Floats:
        """A Newton step for each tier, and MacKay's for its variance. Gives the change by row."""
        change = np.zeros(len(gradient))
        self.freedom = 0.0
        for k, (tier, effects) in enumerate(zip(self._tiers, self._effects, strict=True)):
            group, ridge = tier[self._level], noise / self._variances[k]
            slope, weight = (
                np.bincount(group, each[self._known], len(effects))
                for each in (gradient + weights * change, weights)
            )
            step = np.clip(-(slope + ridge * effects) / (weight + ridge), -1, 1)
            effects += step
            change[self._known] += step[group]
            freedom = float((weight / (weight + ridge)).sum())
            self._variances[k] = float(effects @ effects + _TIER_VARIANCE / 10) / (freedom + 1)
            self.freedom += freedom
        return change


class SmoothModel:
    def __init__(self, data: TrainingData, levels: list[Rule], linear_terms: list[Linear]) -> None:
        self._data, self._copies = data, data.copies
        self._linear_terms = {linear.predictor: linear for linear in linear_terms}
        self._codes = [j for j, each in enumerate(data.predictors) if has_many_levels(each)]
        self._levels, self._incomplete = defaultdict(list), set()
        for rule in levels:
            if rule[0].op == "missing":
                self._incomplete.add(rule[0].predictor)
            elif rule[0].predictor not in self._codes:
                self._levels[rule[0].predictor].append(rule)
        self._predictors = sorted({*self._linear_terms, *self._levels})
        self._rare = [j for j in self._levels if _is_rare_finding(data.observed(j))]
        self._columns = cache(self._build_columns)
        self.screens = len(linear_terms) + sum(map(len, self._levels.values())) > MOST_TRENDS

    def fit(self, training: Flags) -> SmoothFit:
        data, outcome = self._data, self._data.outcome.take(training)
        blocks = self._blocks(training, outcome)
        design = np.concatenate([np.ones((1, len(training))), *blocks.values()])
        owners, kinds = np.array(list(blocks), dtype=np.intp).reshape(-1, 2).T
        group = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks.values()])
        centre, unit = outcome.family().centre, data.family.scale
        codes = {j: CodeEffects(data.predictors[j].take(training)) for j in self._codes}
        beta = _posterior_mode(
            design.compress(training, axis=1).T,
            outcome.rescaled(centre, unit),
            group.astype(np.intp),
            kinds,
            np.where(np.isin(owners, self._rare) & (kinds == TREND), _RARE_POOLING, POOLING[kinds]),
            list(codes.values()),
        )
        eta, size = beta @ design, np.zeros(len(data.predictors))
        squares = np.einsum("ij,ij->i", design[1:], weighted(design[1:], self._copies))
        variances = squares / total_weight(len(eta), self._copies)  # The columns are centred.
        np.add.at(size, owners[group], beta[1:] ** 2 * variances)
        effects = {j: each.by_level for j, each in codes.items()}
        for j, by_level in effects.items():
            positions = np.nan_to_num(data.values[j], nan=-1).astype(np.intp)
            by_row = np.append(by_level, 0)[positions]
            eta, size[j] = eta + by_row, size[j] + variance(by_row, self._copies)
        for j in (j for j in self._levels if (j, TREND) in blocks and data.predictors[j].levels):
            own = np.append(False, (owners[group] == j) & (kinds[group] == TREND))
            effects[j] = _by_level(data, j, beta[own] @ design[own])
        ranked = sorted({*owners.tolist(), *codes}, key=lambda predictor: -size[predictor])
        return SmoothFit(centre + unit * eta, ranked, effects)

    def _blocks(self, training: Flags, outcome: Outcome) -> dict[tuple[int, int], Floats]:
        """Columns by predictor and kind. Of very many predictors, the most promising come first."""
        predictors, incomplete = self._predictors, sorted(self._incomplete)
        if self.screens or max(len(self._linear_terms), len(incomplete)) > MOST_CURVES:
            gradient = np.zeros(len(training))
            gradient[training] = outcome.likelihood().loss(np.zeros(len(outcome.y)))[1]
            level = gradient[training].sum() / total_weight(len(outcome.y), outcome.weights)
            gradient[training] -= weighted(np.full(len(outcome.y), level), outcome.weights)
            predictors = sorted(predictors, key=lambda j: -np.abs(self._trend(j) @ gradient).max())
            incomplete.sort(key=lambda j: -np.abs(self._indicator(j) @ gradient).max())
        blocks, trends, curves = {}, 0, 0
        for j in predictors:
            if trends >= MOST_TRENDS:
                break
            if j in self._linear_terms and curves < MOST_CURVES:
                blocks[j, TREND], blocks[j, CURVE] = self._columns(j)
                curves += 1
            else:
                blocks[j, TREND] = self._trend(j)
            trends += 1 if j in self._linear_terms else len(self._levels[j])
        blocks |= {(j, MISSING): self._indicator(j) for j in incomplete[:MOST_CURVES]}
        return {key: block for key, block in blocks.items() if len(block)}

    def _indicator(self, predictor: int) -> Floats:
        return standardised(self._data.missing[predictor][None].astype(np.float64), self._copies)

    def _trend(self, predictor: int) -> Floats:
        if predictor in self._linear_terms:
            values = self._linear_terms[predictor].values(self._data)
            return standardised(values[None], self._copies)
        met = np.array([activation(self._data, rule) for rule in self._levels[predictor]])
        shares = np.average(met, 1, self._copies)[:, None] if len(met) > 1 else 1.0
        return np.asarray(standardised(met.astype(np.float64), self._copies) * np.sqrt(shares))

    def _build_columns(self, predictor: int) -> tuple[Floats, Floats]:
        """The trend is part straight and part in normal scores, which suit a skewed value."""
        linear, values = self._linear_terms[predictor], self._data.observed(predictor)
        # Worked out once for each different value.
        distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
        clipped = np.clip(distinct, linear.lower, linear.upper)
        rank = np.interp(clipped, distinct, (np.cumsum(counts) - counts / 2) / len(values))
        copies = self._data.where_observed(predictor, self._copies)
        copies = np.bincount(which, copies).astype(np.float64)
        trend = standardised(np.array([clipped, ndtri(rank)]), copies) * np.sqrt(0.5)
        waves = _WAVES[distinct.size > _WAVES, None]
        curve = standardised(np.cos(np.pi * waves * rank), copies) / waves
        columns = np.zeros((2 + len(curve), len(distinct) + 1))  # Missing is each one's mean.
        columns[:, :-1] = np.vstack([trend, curve / np.linalg.norm(1 / _WAVES)])
        positions = np.full(len(self._data), len(distinct))
        positions[~np.isnan(self._data.values[predictor])] = which
        columns = columns.take(positions, axis=1)
        return columns[:2], columns[2:]


def _is_rare_finding(values: Floats) -> bool:
    return bool(np.mean(values != np.median(values)) < _RARE_SHARE)


def _by_level(data: TrainingData, predictor: int, by_row: Floats) -> Floats:
    known = ~np.isnan(data.values[predictor])
    effects = np.full(len(data.predictors[predictor].levels or ()), by_row.mean())
    effects[data.values[predictor][known].astype(np.intp)] = by_row[known]
    return effects


def standardised(columns: Floats, weights: Weights) -> Floats:
    """Each row with mean 0 and variance 1, or all 0 if it is constant."""
    centred = columns - columns[:, :1]
    centred /= np.maximum(np.abs(centred).max(axis=1, keepdims=True, initial=0), 1e-300)
    centred -= np.average(centred, 1, weights)[:, None]
    variances = np.average((centred - np.average(centred, 1, weights)[:, None]) ** 2, 1, weights)
    return np.asarray(centred / np.maximum(np.sqrt(variances), 1e-300)[:, None])


def _posterior_mode(
    design: Floats,
    outcome: Outcome,
    group: Ints,
    kinds: Ints,
    pooling: Floats,
    codes: list[CodeEffects],
) -> Floats:
    """Newton steps on the coefficients, each followed by MacKay's update of their variances."""
    likelihood, gaussian = outcome.likelihood(), outcome.family().has_dispersion
    noise, stale = 0.5 if gaussian else 1.0, _STALE * (len(design) > _MANY_ROWS)
    guess = GUESSED_VARIANCE * noise / max(np.count_nonzero(kinds == TREND), 1)
    common, own = guess, np.ones(len(kinds))
    beta, eta = np.zeros(design.shape[1]), np.zeros(len(design))
    information, informed_at = likelihood.information(eta, design), eta
    loss, gradient = likelihood.loss(eta)
    for _ in range(_ROUNDS):
        # The intercept's prior is vague, and holds it at 0 where the loss ignores it.
        precision = np.append(1e-4, 1 / (common[kinds] * own)[group])
        if not gaussian and np.std(eta - informed_at) > stale:
            information, informed_at = likelihood.information(eta, design), eta
        ridge = precision * noise
        root = _inverse_root(information + np.diag(ridge))
        step = -root.T @ (root @ (gradient @ design + ridge * beta))
        change = design @ step
        for share in 0.5 ** np.arange(30):
            trial, (after, slope) = beta + share * step, likelihood.loss(eta + share * change)
            if after + ridge @ (trial**2 - beta**2) / 2 <= loss + 1e-9:
                beta, eta, loss, gradient = trial, eta + share * change, after, slope
                break
        for each in codes:
            eta = eta + each.update(gradient, likelihood.weights(eta), noise)
            loss, gradient = likelihood.loss(eta)
        determined = 1 - np.einsum("ij,ij->j", root, root) * ridge
        freedom = np.bincount(group, np.maximum(determined[1:], 0), len(kinds))
        squares = np.bincount(group, beta[1:] ** 2, len(kinds))
        own = (squares / common[kinds] + pooling) / (freedom + pooling)
        common = (np.bincount(kinds, squares / own, len(guess)) + guess) / (
            np.bincount(kinds, freedom, len(guess)) + 1
        )
        if gaussian:
            rows = total_weight(len(eta), outcome.weights)
            left = max(rows - 1 - freedom.sum() - sum(each.freedom for each in codes), 1)
            noise = max(2 * loss / left, 1e-6)
    return beta


def _inverse_root(hessian: Floats) -> Floats:
    """A triangle R with R'R the inverse. The jitter outweighs rounding along collinear columns."""
    hessian[np.diag_indices_from(hessian)] *= 1 + 1e-9
    return np.asarray(lapack.dtrtri(np.linalg.cholesky(hessian), lower=True)[0])
