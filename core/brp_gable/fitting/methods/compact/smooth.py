"""A Bayesian additive model: a trend and a gentle curve for each predictor.

The sizes of trends and curves are learnt from the data (empirical Bayes). That needs no tuning by
cross-validation, whose noise is what small cohorts suffer from most.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.fitting.lasso.columns import Linear
from brp_gable.fitting.rules import Rule, activation
from brp_gable.fitting.training import TrainingData
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.likelihood import Likelihood

TREND, CURVE = 0, 1
# By kind: a first guess at the variance that all predictors add to eta together, and the degrees
# of freedom with which one predictor's variance is drawn to the common one.
GUESSED_VARIANCE = np.array([0.5, 0.005])
POOLING = np.array([3.0, 1.0])
_WAVES = np.array([2, 3, 4])  # Half periods, over a predictor's ranks, of a curve's cosines.
_ROUNDS = 12
MOST_CURVES, MOST_TRENDS = 40, 300


@dataclass(frozen=True, eq=False)
class SmoothFit:
    eta: Floats  # Of all rows.
    by_importance: list[int]  # Predictors, falling.


class SmoothModel:
    def __init__(self, data: TrainingData, levels: list[Rule], linear_terms: list[Linear]) -> None:
        self._data = data
        self._linear_terms = {linear.predictor: linear for linear in linear_terms}
        self._levels = defaultdict(list)
        for rule in levels:
            self._levels[rule[0].predictor].append(rule)
        self._predictors = sorted({*self._linear_terms, *self._levels})
        self._columns = cache(self._build_columns)
        self.screens = len(linear_terms) + len(levels) > MOST_TRENDS

    def fit(self, training: Flags) -> SmoothFit:
        outcome = self._data.outcome.take(training)
        blocks = self._blocks(training, outcome)
        design = np.concatenate([np.ones((1, len(training))), *blocks.values()])
        owners, kinds = np.array(list(blocks), dtype=np.intp).reshape(-1, 2).T
        group = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks.values()])
        centre, unit = outcome.family().centre, self._data.family.scale
        outcome = outcome.rescaled(centre, unit)
        beta = _posterior_mode(design[:, training].T, outcome, group.astype(np.intp), kinds)
        size = np.bincount(owners[group], beta[1:] ** 2 * design[1:].var(axis=1))
        ranked = sorted(set(owners.tolist()), key=lambda predictor: -size[predictor])
        return SmoothFit(centre + unit * (beta @ design), ranked)

    def _blocks(self, training: Flags, outcome: Outcome) -> dict[tuple[int, int], Floats]:
        """Columns by predictor and kind. Of very many predictors, the most promising come first."""
        predictors = self._predictors
        if self.screens or len(self._linear_terms) > MOST_CURVES:
            gradient = np.zeros(len(training))
            gradient[training] = outcome.likelihood().loss(np.zeros(len(outcome.y)))[1]
            gradient[training] -= gradient[training].mean()
            predictors = sorted(predictors, key=lambda j: -np.abs(self._trend(j) @ gradient).max())
        blocks, trends, curves = {}, 0, 0
        for j in predictors:
            if trends >= MOST_TRENDS:
                break
            if j in self._linear_terms and curves < MOST_CURVES:
                blocks[j, TREND], blocks[j, CURVE] = self._columns(j)
                curves += 1
            else:
                blocks[j, TREND] = self._trend(j)
            trends += len(self._levels.get(j, [j]))
        return {key: block for key, block in blocks.items() if len(block)}

    def _trend(self, predictor: int) -> Floats:
        if predictor in self._linear_terms:
            return standardised(self._linear_terms[predictor].values(self._data)[None])
        met = np.array([activation(self._data, rule) for rule in self._levels[predictor]])
        shares = met.mean(axis=1, keepdims=True) if len(met) > 1 else 1.0
        return np.asarray(standardised(met.astype(np.float64)) * np.sqrt(shares))

    def _build_columns(self, predictor: int) -> tuple[Floats, Floats]:
        """The trend is part straight and part in normal scores, which suit a skewed value."""
        linear, values = self._linear_terms[predictor], self._data.values[predictor]
        distinct, counts = np.unique(values, return_counts=True)
        clipped = linear.values(self._data)
        rank = np.interp(clipped, distinct, (np.cumsum(counts) - counts / 2) / len(values))
        trend = standardised(np.array([clipped, ndtri(rank)])) * np.sqrt(0.5)
        waves = _WAVES[distinct.size > _WAVES, None]
        curve = standardised(np.cos(np.pi * waves * rank)) / waves
        return trend, curve / np.linalg.norm(1 / _WAVES)


def standardised(columns: Floats) -> Floats:
    """Each row with mean 0 and variance 1, or all 0 if it is constant."""
    centred = columns - columns[:, :1]
    centred /= np.maximum(np.abs(centred).max(axis=1, keepdims=True, initial=0), 1e-300)
    centred -= centred.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300))


def _posterior_mode(design: Floats, outcome: Outcome, group: Ints, kinds: Ints) -> Floats:
    """Newton steps on the coefficients, each followed by MacKay's update of their variances."""
    likelihood, gaussian = outcome.likelihood(), outcome.family().has_dispersion
    noise = 0.5 if gaussian else 1.0
    guess = GUESSED_VARIANCE * noise / max(np.count_nonzero(kinds == TREND), 1)
    common, own = guess, np.ones(len(kinds))
    beta, eta = np.zeros(design.shape[1]), np.zeros(len(design))
    information = likelihood.information(eta, design)
    for turn in range(_ROUNDS):
        # The intercept's prior is vague, and holds it at 0 where the loss ignores it.
        precision = np.append(1e-4, 1 / (common[kinds] * own)[group])
        if turn and not gaussian:
            information = likelihood.information(eta, design)
        root = _inverse_root(information + np.diag(precision * noise))
        beta = _descend(likelihood, design, beta, precision * noise, root)
        eta = design @ beta
        determined = 1 - np.einsum("ij,ij->j", root, root) * precision * noise
        freedom = np.bincount(group, np.maximum(determined[1:], 0), len(kinds))
        squares = np.bincount(group, beta[1:] ** 2, len(kinds))
        own = (squares / common[kinds] + POOLING[kinds]) / (freedom + POOLING[kinds])
        common = (np.bincount(kinds, squares / own, 2) + guess) / (
            np.bincount(kinds, freedom, 2) + 1
        )
        if gaussian:
            left = max(len(eta) - 1 - freedom.sum(), 1)
            noise = max(2 * likelihood.loss(eta)[0] / left, 1e-6)
    return beta


def _inverse_root(hessian: Floats) -> Floats:
    """A triangle R with R'R the inverse. The jitter outweighs rounding along collinear columns."""
    hessian[np.diag_indices_from(hessian)] *= 1 + 1e-9
    return np.asarray(lapack.dtrtri(np.linalg.cholesky(hessian), lower=True)[0])


def _descend(
    likelihood: Likelihood, design: Floats, beta: Floats, ridge: Floats, root: Floats
) -> Floats:
    loss, gradient = likelihood.loss(design @ beta)
    step = root.T @ (root @ (gradient @ design + ridge * beta))
    for _ in range(30):
        trial = np.asarray(beta - step)
        if likelihood.loss(design @ trial)[0] + ridge @ (trial**2 - beta**2) / 2 <= loss + 1e-9:
            return trial
        step /= 2
    return beta
