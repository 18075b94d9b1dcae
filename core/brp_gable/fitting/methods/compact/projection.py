"""The few terms that come closest to the reference model, by weighted least squares.

The weights are the rows' information, so a sum of squares is in units of deviance: leaving out a
term that explains 1 costs about as much as estimating one needless coefficient.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from brp_gable.arrays import Flags, Floats

MOST_TERMS = 15
MOST_OVERLAP = 0.85  # Jaccard similarity of two rules.
_USUAL_TERMS, _MANY_TERMS = 7, 10
_LEAST_NEW = 0.02  # The share of a term's variance that the other terms must leave unexplained.
_INTRICACY_COST = 0.4  # As a share of the usual price.
_MOST_EXCHANGES = 20


def usual_price(total: float) -> float:
    """What the seventh term must explain, of a reference model that explains `total`."""
    return max(min(max(0.005 * total, 0.25), 1.5), 0.001 * total)


def price(count: int, total: float) -> float:
    """Early terms are cheap, since a short model is easy to read anyway."""
    return usual_price(total) * (count / _USUAL_TERMS) ** 2 + (count > _MANY_TERMS)


@dataclass(frozen=True, eq=False)
class _Subset:
    """A least-squares fit, and for each candidate what that fit leaves of it."""

    members: list[int]
    coefficients: Floats
    explained: float
    inflation: Floats  # By member: the diagonal of the inverse Gram matrix.
    loadings: Floats  # Members by candidates: each candidate regressed on the members.
    variance_left: Floats
    product_left: Floats
    overlaps: Flags  # Members by candidates.


class _Search:
    def __init__(self, values: Floats, rules: int, target: Floats, weights: Floats) -> None:
        self._met = values[:rules].astype(np.float32)
        self._support = self._met.sum(axis=1)
        self.means = values @ weights / weights.sum()
        self._columns = values
        values -= self.means[:, None]
        largest = np.maximum(values.max(axis=1), 1e-300)  # Or tiny values would square to zero.
        values /= largest[:, None]
        values *= np.sqrt(weights)
        length = np.maximum(np.sqrt(np.einsum("ij,ij->i", values, values)), 1e-300)
        values /= length[:, None]
        self.scales = largest * length
        self._products = values @ target
        self._row = cache(self._compute_row)

    def _compute_row(self, term: int) -> tuple[Floats, Flags]:
        overlaps = np.zeros(len(self._columns), dtype=bool)
        if term < len(self._met):
            both = self._met @ self._met[term]
            either = self._support + self._support[term] - both
            overlaps[: len(both)] = both > MOST_OVERLAP * either
        return self._columns @ self._columns[term], overlaps

    def subset(self, members: list[int]) -> _Subset:
        shape = (len(members), len(self._columns))
        gram = np.array([self._row(term)[0] for term in members]).reshape(shape)
        overlaps = np.array([self._row(term)[1] for term in members], dtype=bool).reshape(shape)
        inverse = np.linalg.inv(gram[:, members])
        loadings, coefficients = inverse @ gram, inverse @ self._products[members]
        return _Subset(
            members=members,
            coefficients=coefficients,
            explained=float(coefficients @ self._products[members]),
            inflation=np.diag(inverse),
            loadings=loadings,
            variance_left=1 - np.einsum("ij,ij->j", gram, loadings),
            product_left=self._products - coefficients @ gram,
            overlaps=overlaps,
        )


def _gains(product: Floats, variance: Floats, barred: Flags) -> Floats:
    gains = product**2 / np.maximum(variance, _LEAST_NEW)
    return np.where(barred | (variance < _LEAST_NEW), -np.inf, gains)


def _first_best(scores: Floats, total: float) -> int:
    """The first of those that differ by rounding only, so that units cannot decide."""
    return int((scores.ravel() >= scores.max() - 1e-7 * total).argmax())


def _with_best_addition(subset: _Subset, costs: Floats, total: float) -> list[int] | None:
    gains = _gains(subset.product_left, subset.variance_left, subset.overlaps.sum(axis=0) > 0)
    gains[gains < 1e-6] = -np.inf
    if gains.max(initial=-np.inf) < 0:
        return None
    return [*subset.members, _first_best(gains - costs, total)]


def _with_best_exchange(subset: _Subset, costs: Floats, total: float) -> list[int] | None:
    """Every member against every candidate at once, from the formulas for deleting a column."""
    own, inflation = subset.coefficients[:, None], subset.inflation[:, None]
    gains = _gains(
        subset.product_left + subset.loadings * own / inflation,
        subset.variance_left + subset.loadings**2 / inflation,
        subset.overlaps.sum(axis=0) > subset.overlaps,
    )
    gains += costs[subset.members, None] - costs - own**2 / inflation
    if gains.max() < 1e-4 * total:
        return None
    leaving, entering = divmod(_first_best(gains, total), gains.shape[1])
    return [entering if k == leaving else term for k, term in enumerate(subset.members)]


def project(
    values: Floats, rules: int, intricacy: Floats, eta: Floats, weights: Floats
) -> tuple[float, dict[int, float]]:
    """An intercept, and coefficients by row of `values`, of which the first `rules` are rules.

    `values` is overwritten.
    """
    centre = float(eta @ weights / weights.sum())
    target = (eta - centre) * np.sqrt(weights)
    total = float(target @ target)
    search = _Search(values, rules, target, weights)
    costs = _INTRICACY_COST * usual_price(total) * intricacy
    best = subset = search.subset([])
    best_worth = spent = 0.0
    for count in range(1, MOST_TERMS + 1):
        spent += price(count, total)
        if total - spent < best_worth or not (members := _with_best_addition(subset, costs, total)):
            break
        subset = search.subset(members)
        for _ in range(_MOST_EXCHANGES):
            if not (members := _with_best_exchange(subset, costs, total)):
                break
            subset = search.subset(members)
        if subset.explained - spent > best_worth:
            best, best_worth = subset, subset.explained - spent
    coefficients = best.coefficients / search.scales[best.members]
    intercept = centre - float(coefficients @ search.means[best.members])
    return intercept, dict(zip(best.members, coefficients.tolist(), strict=True))
