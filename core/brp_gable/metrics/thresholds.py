"""What acting at a threshold does: its net benefit, and whom it alerts and misses.

A threshold parts the patients into the alerted and the others, and each side has its own
censoring. Every figure is then a ratio of sums over the two by two table, and the delta method
gives its variance. With delayed entry the whole cohort's weights serve both sides, since the rows
alone do not tell how large a side was at time 0.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import Status, from_each_on
from brp_gable.metrics.intervals import Measured, summed, symmetric, wilson
from brp_gable_schemas.base import Estimate
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.validation import AlertPoint, NetBenefitPoint

# Those that guidelines use come first, so that a finer one never takes their place.
CUSTOMARY_THRESHOLDS = (0.1, 0.2, 0.05, 0.3, 0.5, 0.15, 0.075, 0.02, 0.01, 0.03, 0.25, 0.4)
_GRID = [step / 1000 for step in (1, 2, 5, *range(10, 300, 10), *range(300, 1000, 25))]
# The table's four sums of weights, and each figure as a numerator and a denominator in them.
_CAUGHT, _ALERTED, _MISSED, _QUIET = np.eye(4)
_ALL = _ALERTED + _QUIET
_FIGURES = {
    "alert_rate": (_ALERTED, _ALL),
    "sensitivity": (_CAUGHT, _CAUGHT + _MISSED),
    "specificity": (_QUIET - _MISSED, _ALL - _CAUGHT - _MISSED),
    "ppv": (_CAUGHT, _ALERTED),
    "npv": (_QUIET - _MISSED, _QUIET),
}
_ABOVE, _BELOW = np.array(list(_FIGURES.values())).swapaxes(0, 1)
_NEEDS = (abs(_ABOVE) + abs(_BELOW))[:, ::2] > 0  # By figure: whether it reads each side's cases.
_ROUNDING = 1e-9


class _Side(NamedTuple):
    """The patients on one side of a threshold."""

    sums: Floats  # The weight of the cases, and of all.
    products: Floats  # Of the patients' influences on those sums.
    patients: int
    is_firm: bool
    influences: Floats | None = None  # By sum and patient, unless the side was summed by runs.


class _Table(NamedTuple):
    """Both sides of a threshold, or with a further first axis, of each of several."""

    sums: Floats
    products: Floats
    patients: Ints
    is_firm: Flags

    @classmethod
    def of(cls, alerted: _Side, quiet: _Side) -> "_Table":
        products = np.zeros((4, 4))
        products[:2, :2], products[2:, 2:] = alerted.products, quiet.products
        if alerted.influences is not None and quiet.influences is not None:
            products[:2, 2:] = alerted.influences @ quiet.influences.T
            products[2:, :2] = products[:2, 2:].T
        patients, is_firm = [alerted.patients, quiet.patients], [alerted.is_firm, quiet.is_firm]
        sums = np.concatenate([alerted.sums, quiet.sums])
        return cls(sums, products, np.array(patients), np.array(is_firm))

    def squares(self, gradients: Floats) -> Floats:
        """By threshold and figure: the variance of a sum with these coefficients."""
        return np.asarray(((gradients @ self.products) * gradients).sum(axis=-1)).clip(0)

    def benefits(self, thresholds: Floats) -> list[Estimate]:
        totals, cost = self.sums @ _ALL, thresholds[:, None]
        gains = (_CAUGHT - cost * _ALERTED) / (1 - cost)
        values = (self.sums * gains).sum(axis=1) / totals
        errors = np.sqrt(self.squares((gains - values[:, None] * _ALL)[:, None])[:, 0]) / totals
        return list(map(symmetric, values.tolist(), errors.tolist()))

    def figures(self, known: float) -> Iterator[dict[str, Estimate]]:
        """With Wilson's intervals, for as many patients as would give each its variance.

        A share of 0 or 1 shows no variance. Its count is Kish's, times the share not lost.
        """
        totals = self.sums @ _BELOW.T
        given = (totals > _ROUNDING * totals[:, :1]) & ~(~self.is_firm @ _NEEDS.T)
        values = self.sums @ _ABOVE.T / np.where(given, totals, 1)
        spreads, squares = values * (1 - values), self.squares(_ABOVE - values[..., None] * _BELOW)
        varies = (spreads > _ROUNDING) & (squares > 0)
        values = np.where(varies, values, abs(values.round(8)))
        squares = np.where(varies, squares, self.squares(_BELOW))
        counts = np.where(varies, spreads, known) * totals**2 / np.where(given, squares, np.inf)
        for row in zip(values.tolist(), counts.tolist(), strict=True):
            each = zip(_FIGURES, *row, strict=True)
            yield {name: wilson(value, count) for name, value, count in each if count}


def at_thresholds(
    risk: Floats, status: Status, thresholds: Sequence[float] | None = None
) -> tuple[list[NetBenefitPoint], list[AlertPoint]]:
    """Of acting on those whose risk reaches each threshold."""
    if status.design.patients() < SMALLEST_GROUP:
        return [], []
    order = np.argsort(risk)
    chosen = sorted(set(thresholds or _spaced_thresholds(risk, order, status.design)))
    if not chosen:
        return [], []
    tables, overall = _tables(chosen, risk, order, status), status.mean(status.cases).value
    is_small = (tables.patients > 0) & (tables.patients < SMALLEST_GROUP)
    has_benefit = tables.is_firm[:, 0] & ~is_small[:, 0]
    has_alerts = (has_benefit | bool(thresholds)) & ~is_small.any(axis=1)
    benefits = zip(chosen, tables.benefits(np.array(chosen)), strict=True)
    figures = zip(chosen, tables.figures(1 - float(status.lost.mean())), strict=True)
    return [
        NetBenefitPoint(threshold=at, model=benefit, treat_all=(overall - at) / (1 - at))
        for at, benefit in compress(benefits, has_benefit)
    ], [AlertPoint(threshold=at, **found) for at, found in compress(figures, has_alerts)]


def _tables(thresholds: list[float], risk: Floats, order: Ints, status: Status) -> _Table:
    cuts = np.searchsorted(risk[order], thresholds).tolist()
    above = _sides(order[::-1], sorted({len(risk) - cut for cut in cuts}), status)
    below = _sides(order, sorted(set(cuts)), status)
    by_cut = {
        cut: _Table.of(
            above.get(len(risk) - cut) or _side(np.flatnonzero(risk >= threshold), status),
            below.get(cut) or _side(np.flatnonzero(risk < threshold), status),
        )
        for cut, threshold in dict(zip(cuts, thresholds, strict=True)).items()
    }
    return _Table(*map(np.array, zip(*(by_cut[cut] for cut in cuts), strict=True)))


def benefit_at(threshold: float, risk: Floats, status: Status) -> Measured:
    """With each row's influence, so that two models can be paired."""
    if status.is_late:
        return status.mean((risk >= threshold) * (status.cases - threshold) / (1 - threshold))
    rows, design = np.flatnonzero(risk >= threshold), status.design
    treated = status.take(rows)
    cases, own = _cases(treated), threshold * treated.design.weights
    # The events among the treated, beyond the threshold's share of them.
    excess, total = cases.value - own.sum(), design.weights.sum()
    influence = design.weights * (-excess / total)
    influence[rows] += cases.influence - own
    return Measured(float(excess), influence, design.groups) * float(1 / total / (1 - threshold))


def _cases(side: Status) -> Measured:
    """Their weight, with that of the lost whom they stand for."""
    weights = side.weights * side.cases
    return side.measured(float(weights.sum()), weights)


def _late_side(rows: Ints, status: Status) -> _Side:
    inside = np.bincount(rows, minlength=len(status.cases)) > 0
    weights = status.weights * np.array([inside & status.cases, inside])
    influences = np.array(
        [summed(status.measured(0, each).influence, status.design.groups) for each in weights]
    )
    patients = status.design.patients(inside)
    is_firm = not patients or bool(weights.any())
    return _Side(weights.sum(axis=1), influences @ influences.T, patients, is_firm, influences)


def _side(rows: Ints, status: Status) -> _Side:
    if status.is_late:
        return _late_side(rows, status)
    side, groups = status.take(rows), status.design.groups
    cases, weights = _cases(side), side.design.weights
    influences = np.zeros((2, len(status.cases) if groups is None else groups.max() + 1))
    for by_patient, by_row in zip(influences, (cases.influence, weights), strict=True):
        own = summed(by_row, rows if groups is None else side.design.groups)
        by_patient[: len(own)] = own
    sums, patients = np.array([cases.value, weights.sum()]), int(np.count_nonzero(influences[1]))
    return _Side(
        sums, influences @ influences.T, patients, not patients or side.is_firm, influences
    )


def _sides(order: Ints, sizes: list[int], status: Status) -> dict[int, _Side]:
    """`_side` of the first so many of `order`, if rows are independent and enough were followed.

    A run is some losses and the rows up to the next. Its cases have one influence for each unit of
    weight, and so have its controls and its lost. So a threshold costs a pass over the runs.
    """
    if status.design.groups is not None or status.is_late:
        return {}
    found = {0: _Side(np.zeros(2), np.zeros((2, 2)), 0, True)}
    runs = np.cumsum(status.lost & ~np.append(False, status.lost[:-1]))
    sums, squares = np.zeros((2, 3, runs[-1] + 1))  # By control, case or lost, and by run.
    cells = ((status.cases + 2 * status.lost) * sums.shape[1] + runs)[order]
    weights, followed = status.design.weights[order], status.followed[order]
    least = np.searchsorted(np.cumsum(followed), SMALLEST_GROUP)
    total = total_square = 0.0
    for start, stop in pairwise([0, *sizes]):
        joining = weights[start:stop]
        np.add.at(sums.ravel(), cells[start:stop], joining)
        np.add.at(squares.ravel(), cells[start:stop], joining**2)
        total, total_square = total + joining.sum(), total_square + float(joining @ joining)
        if stop <= least:
            continue
        _, cases, lost = sums
        after = from_each_on(sums.sum(axis=0)) - lost
        handed_on = lost / after
        stands_for = np.cumprod(1 + handed_on)
        from_here = from_each_on(cases * stands_for)
        beyond = from_here / after
        of_controls = -np.cumsum(beyond * handed_on / (1 + handed_on))
        influences = of_controls, of_controls + stands_for, of_controls + beyond
        pairs = list(zip(squares, influences, strict=True))
        own = sum((square * each) @ each for square, each in pairs)
        both = sum(square @ each for square, each in pairs)
        products = np.array([[own, both], [both, total_square]])
        found[stop] = _Side(np.array([from_here[0], total]), products, stop, True)
    return found


def _spaced_thresholds(risk: Floats, order: Ints, design: StudyDesign) -> list[float]:
    """The step between two of them tells the outcomes of those between, so none holds a few."""
    candidates = list(dict.fromkeys([*CUSTOMARY_THRESHOLDS, *_GRID]))
    groups = None if design.groups is None else design.groups[order]

    def holds_few(start: int, stop: int) -> bool:
        if groups is None:
            return 0 < stop - start < SMALLEST_GROUP
        own = groups[start:stop]  # Its first rows mostly settle it.
        return all(0 < len(np.unique(rows)) < SMALLEST_GROUP for rows in (own[:200], own))

    chosen, cuts = [], [0, len(risk)]
    for threshold, cut in zip(candidates, np.searchsorted(risk[order], candidates), strict=True):
        place = bisect(cuts, cut, hi=len(cuts) - 1)
        if not (holds_few(cuts[place - 1], cut) or holds_few(cut, cuts[place])):
            chosen.append(threshold)
            cuts.insert(place, int(cut))
    return sorted(chosen)
