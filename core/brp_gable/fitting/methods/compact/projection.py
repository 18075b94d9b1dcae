"""The few terms that come closest to the reference model, by weighted least squares.

The weights are the rows' information, so a sum of squares is in units of deviance: leaving out a
term that explains 1 costs about as much as estimating one needless coefficient.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, groupby, takewhile

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.errors import DataError
from brp_gable.fitting.lasso.columns import Column, Columns
from brp_gable.fitting.measurements import Budget
from brp_gable.fitting.methods import FitContext
from brp_gable.fitting.methods.compact.constraints import Constraints, measured_in, unmet
from brp_gable.fitting.methods.compact.terms import Terms, side_by_side, values_of
from brp_gable.fitting.threads import batches
from brp_gable.fitting.training import TrainingData
from brp_gable.outcomes.weighting import weighted

MOST_TERMS = 20
MOST_OVERLAP = 0.85  # Jaccard similarity of two rules.
_USUAL_TERMS, _MANY_TERMS = 7, 10
_LEAST_NEW = 0.02  # The share of a term's variance that the other terms must leave unexplained.
_INTRICACY_COST = 0.4  # As a share of the usual price.
_MOST_EXCHANGES = 20
_PATIENCE = 2  # Further terms that are tried, in case they pay only together.
_MOST_CANCELLED = 0.9  # Of two terms' variances, the share that their covariance may undo.
_BUDGET_PRICE = 0.2  # Within the user's budget, as a share of the usual price.
# What a test for a missing value must explain beyond the best other term: a deviance with a
# p-value of 0.05, and this share of the reference model. Another doubtful term owes twice that.
_CLEAR_GAIN, _CLEAR_SHARE = 3.84, 0.005
# Two terms undo each other from this correlation on, or the lower one for related predictors.
_UNDOING, _UNDOING_IF_RELATED = 0.5, 0.1


def usual_price(total: float) -> float:
    """What the seventh term must explain, of a reference model that explains `total`."""
    return max(min(max(0.005 * total, 0.32), 1.5), 0.001 * total)


def price(count: int, total: float) -> float:
    """Early terms are cheap, since a short model is easy to read anyway."""
    return usual_price(total) * (count / _USUAL_TERMS) ** 2 + (count > _MANY_TERMS)


@dataclass(frozen=True, eq=False)
class _Subset:
    """A least-squares fit, and for each candidate what that fit leaves of it."""

    members: list[int]
    coefficients: Floats
    explained: float
    gram: Floats  # Members by candidates.
    inflation: Floats  # By member: the diagonal of the inverse Gram matrix.
    loadings: Floats  # Members by candidates: each candidate regressed on the members.
    variance_left: Floats
    product_left: Floats
    overlaps: Flags  # Members by candidates.
    doubts: int


class Projection:
    """A candidate is known by its position in `terms.all`."""

    most_terms = MOST_TERMS  # Unless the options ask for more.

    def __init__(
        self,
        context: FitContext,
        terms: Columns,
        intricacy: Floats,
        eta: Floats,
        constraints: Constraints,
    ) -> None:
        self.weights = weights = _row_weights(context.data, eta)
        target = (eta - eta @ weights / weights.sum()) * np.sqrt(weights)
        self._offered, self._constraints, self._options = terms.all, constraints, context.options
        self._position = {term: k for k, term in enumerate(self._offered)}
        self.total = float(target @ target)
        self._met = terms.bits[1:].view(np.uint64)
        self._support = np.bitwise_count(self._met).sum(axis=1)
        offered, shares, roots = self._offered, weights / weights.sum(), np.sqrt(weights)
        self._columns, self._scales = np.empty((len(offered), len(target))), np.empty(len(offered))

        def standardise(batch: slice) -> None:
            values = values_of(context.data, offered[batch])
            values -= (values @ shares)[:, None]
            largest = np.maximum(values.max(axis=1), 1e-300)  # Or tiny values would square to zero.
            values *= 1 / largest[:, None]
            values *= roots
            length = np.maximum(np.sqrt(np.vecdot(values, values)), 1e-300)
            np.multiply(values, 1 / length[:, None], out=self._columns[batch])
            self._scales[batch] = largest * length

        self._threads = context.threads
        self._threads.map(standardise, batches(len(offered), len(target), 100_000))
        self._products = self._products_with(target)
        self._rows: dict[int, tuple[Floats, Flags]] = {}
        clear_gain = max(_CLEAR_GAIN, _CLEAR_SHARE * self.total)
        is_missing_term = np.array(
            [*map(context.measurements.is_missing_term, offered)], dtype=bool
        )
        self._surcharges, self._doubt_price = clear_gain * is_missing_term, 2 * clear_gain
        self._costs = _INTRICACY_COST * usual_price(self.total) * intricacy + self._surcharges
        self._measurements = context.measurements
        self._budget = Budget([*map(self._measurements.needed_by, offered)], context.measured)
        self._start = self._fitted([], 0)
        self._required: list[Flags] = []
        for j in constraints.required:
            if not self._require(np.array([measured_in(t) == {j} for t in offered], dtype=bool)):
                raise unmet(context.data.predictors[j].name)
        if (least := self._budget.spent(self._start.members)) > (
            self._options.max_predictors or least
        ):
            message = f"`required` needs {least} measurements, which `max_predictors` must allow."
            raise DataError("unmet_requirement", message)

    def _require(self, candidates: Flags) -> bool:
        """Take in the best of these, and keep one of them from now on. False if none can enter."""
        self._required.append(candidates)
        if candidates[self._start.members].any():
            return True
        scores = np.where(candidates, _additions(self._start, self._costs, least=0), -np.inf)
        if larger := self._best_allowed(self._start, scores, minds_doubts=False):
            self._start = larger
        return larger is not None

    def choose(self) -> Terms:
        if (budget := self._options.max_predictors) is None:
            best = self._grown(self._start)
            return self._as_written(best.members, best.coefficients)
        *_, (_, terms) = takewhile(lambda step: step[0] <= budget, self._along_budgets())
        return terms

    def by_budget(self) -> dict[int, Terms]:
        """What `choose` would give from each of these values of `max_predictors` on."""
        steps = [*takewhile(lambda step: step[0] <= MOST_TERMS, self._along_budgets())]
        # Only where the terms change.
        return dict(next(same) for _, same in groupby(steps, lambda step: step[1]))

    def _along_budgets(self) -> Iterator[tuple[int, Terms]]:
        subset = self._start
        for budget in count(max(self._budget.spent(subset.members), 1)):
            subset = self._grown(subset, budget)
            yield budget, self._as_written(subset.members, subset.coefficients)
            if self._budget.spent(subset.members) + self._budget.dearest <= budget:
                return

    def _grown(self, subset: _Subset, budget: int | None = None) -> _Subset:
        max_terms, usual = self._options.max_terms, usual_price(self.total)
        best = subset = self._after_exchanges(subset, budget)
        best_net_gain, spent = self._net_of_doubts(best), 0.0
        for size in range(
            len(best.members) + 1, (max_terms or max(self.most_terms, budget or 0)) + 1
        ):
            spent += _BUDGET_PRICE * usual if max_terms else price(size, self.total)
            if self.total - spent < best_net_gain or size > len(best.members) + _PATIENCE:
                break
            scores = self._budget.within(budget, subset.members, _additions(subset, self._costs))
            if not (larger := self._best_allowed(subset, scores)):
                break
            subset = self._after_exchanges(larger, budget)
            if (net_gain := self._net_of_doubts(subset) - spent) > best_net_gain:
                best, best_net_gain = subset, net_gain
        return best

    def _net_of_doubts(self, subset: _Subset) -> float:
        surcharge = self._surcharges[subset.members].sum() + self._doubt_price * subset.doubts
        return subset.explained - float(surcharge)

    def _as_written(self, members: list[int], coefficients: Floats) -> Terms:
        unscaled = (coefficients / self._scales[members]).tolist()
        return side_by_side({self._offered[k]: b for k, b in zip(members, unscaled, strict=True)})

    def _after_exchanges(self, subset: _Subset, budget: int | None) -> _Subset:
        for _ in range(_MOST_EXCHANGES):
            scores = _exchanges(subset, self._costs, self.total)
            scores = self._budget.within(budget, subset.members, scores)
            for candidates in self._required:
                if len(holders := np.flatnonzero(candidates[subset.members])) == 1:
                    scores[holders[0], ~candidates] = -np.inf
            if not (better := self._best_allowed(subset, scores)):
                break
            subset = better
        return subset

    def _products_with(self, vector: Floats) -> Floats:
        parts = batches(len(self._columns), len(vector), 2_000_000)
        return np.hstack([[], *self._threads.map(lambda part: self._columns[part] @ vector, parts)])

    def _row(self, term: int) -> tuple[Floats, Flags]:
        if term not in self._rows:
            overlaps = np.zeros(len(self._columns), dtype=bool)
            if term < len(self._met):
                both = np.bitwise_count(self._met & self._met[term]).sum(axis=1)
                either = self._support + self._support[term] - both
                overlaps[: len(both)] = both > MOST_OVERLAP * either
            self._rows[term] = self._products_with(self._columns[term]), overlaps
        return self._rows[term]

    def _fitted(self, members: list[int], doubts: int) -> _Subset:
        shape = (len(members), len(self._columns))
        gram = np.array([self._row(term)[0] for term in members]).reshape(shape)
        overlaps = np.array([self._row(term)[1] for term in members], dtype=bool).reshape(shape)
        inverse = np.linalg.inv(gram[:, members])
        loadings, coefficients = inverse @ gram, inverse @ self._products[members]
        return _Subset(
            members=members,
            coefficients=coefficients,
            explained=float(coefficients @ self._products[members]),
            gram=gram,
            inflation=np.diag(inverse),
            loadings=loadings,
            variance_left=1 - np.einsum("ij,ij->j", gram, loadings),
            product_left=self._products - coefficients @ gram,
            overlaps=overlaps,
            doubts=doubts,
        )

    def _best_allowed(
        self, subset: _Subset, scores: Floats, minds_doubts: bool = True
    ) -> _Subset | None:
        """`scores` are by place among the members, or after them, and by entering candidate.

        What a move pays for further doubts is worked out only once it is the best.
        """
        has_paid = set()
        while (best := scores.max(initial=-np.inf)) > -np.inf:
            # The first of those that differ by rounding only, so that units cannot decide.
            first = int((scores.ravel() >= best - 1e-7 * self.total).argmax())
            place, entering = move = divmod(first, scores.shape[1])
            staying = [k for k in range(len(subset.members)) if k != place]
            members = [*(subset.members[k] for k in staying), entering]
            gram = np.eye(len(members))
            gram[:-1] = subset.gram[np.ix_(staying, members)]
            gram[-1] = gram[:, -1]
            coefficients = np.linalg.solve(gram, self._products[members]).astype(np.float64)
            doubts = math.inf if cancel(gram, coefficients) else self._judged(members, coefficients)
            if (
                doubts <= subset.doubts
                or move in has_paid
                or not (minds_doubts or doubts == math.inf)
            ):
                return self._fitted(members, int(doubts))
            left = scores[move] - self._doubt_price * (doubts - subset.doubts)
            scores[move] = left if left > 0 else -np.inf
            has_paid.add(move)
        return None

    def _judged(self, members: list[int], coefficients: Floats) -> float:
        terms = self._as_written(members, coefficients)
        is_allowed = len(terms) == len(members) and self._constraints.are_in_direction(terms)
        return self.doubts(terms) if is_allowed else math.inf

    def doubts(self, terms: Terms) -> float:
        """How many of the terms a reader would doubt; infinite if they cannot be written."""
        return len(self.opposed(terms))

    def opposed(self, terms: Terms) -> list[Column]:
        """Those whose sign goes against their own trend, and against a closely related term."""
        signs = {self._position[term]: math.copysign(1, b) for term, b in terms.items()}

        def undo_each_other(one: int, other: int) -> bool:
            undone = -signs[one] * signs[other] * self._correlation(one, other)
            return undone > _UNDOING or (
                undone > _UNDOING_IF_RELATED
                and self._measurements.are_related(self._offered[one], self._offered[other])
            )

        return [
            self._offered[k]
            for k, sign in signs.items()
            if sign * self._products[k] < 0 and any(undo_each_other(k, other) for other in signs)
        ]

    def _correlation(self, one: int, other: int) -> float:
        if one in self._rows:
            return float(self._rows[one][0][other])
        if other in self._rows:
            return float(self._rows[other][0][one])
        return float(self._columns[one] @ self._columns[other])


def _row_weights(data: TrainingData, eta: Floats) -> Floats:
    """Halfway from the rows' information to equal weights: the nearly certain must rank too."""
    weights = data.outcome.likelihood().weights(eta)
    even = np.full(len(data), weights.sum() / data.family.total_weight)
    return (weights + weighted(even, data.outcome.weights)) / 2 / data.family.noise_variance(eta)


def cancel(gram: Floats, coefficients: Floats) -> bool:
    """Whether two terms nearly undo each other, which leaves both hard to read."""
    covariance = gram * np.outer(coefficients, coefficients)
    variance = np.diag(covariance)
    return bool((-2 * covariance > _MOST_CANCELLED * np.add.outer(variance, variance)).any())


def _gains(product: Floats, variance: Floats, barred: Flags) -> Floats:
    gains = product**2 / np.maximum(variance, _LEAST_NEW)
    return np.where(barred | (variance < _LEAST_NEW), -np.inf, gains)


def _additions(subset: _Subset, costs: Floats, least: float = 1e-6) -> Floats:
    gains = _gains(subset.product_left, subset.variance_left, subset.overlaps.sum(axis=0) > 0)
    scores = np.full((len(subset.members) + 1, len(gains)), -np.inf)
    scores[-1] = np.where(gains > least, gains - costs, -np.inf)
    return scores


def _exchanges(subset: _Subset, costs: Floats, total: float) -> Floats:
    """Every member against every candidate at once, from the formulas for deleting a column."""
    own, inflation = subset.coefficients[:, None], subset.inflation[:, None]
    gains = _gains(
        subset.product_left + subset.loadings * own / inflation,
        subset.variance_left + subset.loadings**2 / inflation,
        subset.overlaps.sum(axis=0) > subset.overlaps,
    )
    gains += costs[subset.members, None] - costs - own**2 / inflation
    return np.where(gains > 1e-4 * total, gains, -np.inf)
