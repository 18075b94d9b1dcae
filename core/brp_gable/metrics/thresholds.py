"""What acting at a threshold does: its net benefit, and whom it alerts and misses.

A threshold parts the patients into the alerted and the others, and each side has its own
censoring. Every figure is then a ratio of sums over the two by two table, and the delta method
gives its variance. With delayed entry the whole cohort's weights serve both sides, since the rows
alone do not tell how large a side was at time 0.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from brp_gable.arrays import Floats, Ints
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
    sums: Floats
    products: Floats

    @classmethod
    def of(cls, alerted: _Side, quiet: _Side) -> "_Table":
        products = np.zeros((4, 4))
        products[:2, :2], products[2:, 2:] = alerted.products, quiet.products
        if alerted.influences is not None and quiet.influences is not None:
            products[:2, 2:] = alerted.influences @ quiet.influences.T
            products[2:, :2] = products[:2, 2:].T
        return cls(np.concatenate([alerted.sums, quiet.sums]), products)

    def benefit(self, threshold: float) -> Estimate:
        total = self.sums @ _ALL
        gain = (_CAUGHT - threshold * _ALERTED) / (1 - threshold)
        value = float(self.sums @ gain / total)
        gradient = (gain - value * _ALL) / total
        return symmetric(value, float(max(gradient @ self.products @ gradient, 0)) ** 0.5)

    def figures(self, is_firm: list[bool], known: float) -> Iterator[tuple[str, Estimate]]:
        """With Wilson's intervals, for as many patients as would give each its variance.

        A share of 0 or 1 shows no variance. Its count is Kish's, times the share not lost.
        """
        totals = _BELOW @ self.sums
        given = (totals > _ROUNDING * (self.sums @ _ALL)) & (is_firm >= _NEEDS).all(axis=1)
        values = _ABOVE @ self.sums / np.where(given, totals, 1)
        gradients = np.vstack([_ABOVE - values[:, None] * _BELOW, _BELOW])
        squares = ((gradients @ self.products) * gradients).sum(axis=1).reshape(2, -1)
        each = zip(_FIGURES, given, *np.vstack([values, totals, squares]).tolist(), strict=True)
        for name, is_given, value, total, square, of_total in each:
            if not is_given:
                continue
            if (spread := value * (1 - value)) < _ROUNDING or square <= 0:
                yield name, wilson(abs(round(value, 8)), known * total**2 / of_total)
            else:
                yield name, wilson(value, spread * total**2 / square)


def at_thresholds(
    risk: Floats, status: Status, thresholds: Sequence[float] | None = None
) -> tuple[list[NetBenefitPoint], list[AlertPoint]]:
    """Of acting on those whose risk reaches each threshold."""
    design = status.design
    benefits: list[NetBenefitPoint] = []
    alerts: list[AlertPoint] = []
    if design.patients() < SMALLEST_GROUP:
        return benefits, alerts
    order = np.argsort(risk)
    chosen = sorted(set(thresholds)) if thresholds else _spaced_thresholds(risk, order, design)
    cuts = np.searchsorted(risk[order], chosen).tolist()
    above = _sides(order[::-1], sorted({len(risk) - cut for cut in cuts}), status)
    below = _sides(order, sorted(set(cuts)), status)
    overall, known = status.mean(status.cases).value, design.mean(1.0 - status.lost).value
    for threshold, cut in zip(chosen, cuts, strict=True):
        alerted = above.get(len(risk) - cut) or _side(np.flatnonzero(risk >= threshold), status)
        quiet = below.get(cut) or _side(np.flatnonzero(risk < threshold), status)
        if 0 < alerted.patients < SMALLEST_GROUP:
            continue
        table = _Table.of(alerted, quiet)
        if alerted.is_firm:
            model, treat_all = table.benefit(threshold), (overall - threshold) / (1 - threshold)
            benefits.append(NetBenefitPoint(threshold=threshold, model=model, treat_all=treat_all))
        if (alerted.is_firm or thresholds) and not 0 < quiet.patients < SMALLEST_GROUP:
            figures = table.figures([alerted.is_firm, quiet.is_firm], known)
            alerts.append(AlertPoint(threshold=threshold, **dict(figures)))
    return benefits, alerts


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

    From one loss to the next, the cases have one influence for each unit of weight, and so have the
    controls. So a threshold costs a pass over these runs, not over the rows.
    """
    if status.design.groups is not None or status.is_late:
        return {}
    found, runs = {0: _Side(np.zeros(2), np.zeros((2, 2)), 0, True)}, np.cumsum(status.lost)
    sums, squares = np.zeros((2, 3, runs[-1] + 1))  # By control, case or lost, and by run.
    cells = ((status.cases + 2 * status.lost) * sums.shape[1] + runs)[order]
    weights, followed = (
        status.design.weights[order],
        np.append(0, np.cumsum(status.followed[order])),
    )
    for start, stop in zip([0, *sizes], sizes, strict=False):
        np.add.at(sums.ravel(), cells[start:stop], weights[start:stop])
        np.add.at(squares.ravel(), cells[start:stop], weights[start:stop] ** 2)
        if followed[stop] < SMALLEST_GROUP:
            continue
        controls, cases, lost = sums
        after = from_each_on(controls + cases + np.append(lost[1:], 0.0))
        stands_for = np.cumprod(1 + lost / after)
        beyond = from_each_on(cases * stands_for) / after
        of_controls = -np.cumsum(lost * beyond / (after + lost))
        influences = np.array([of_controls, of_controls + stands_for, of_controls + beyond])
        weighed = squares * influences
        both = weighed.sum()
        products = np.array([[np.vdot(weighed, influences), both], [both, squares.sum()]])
        found[stop] = _Side(np.array([cases @ stands_for, sums.sum()]), products, stop, True)
    return found


def _spaced_thresholds(risk: Floats, order: Ints, design: StudyDesign) -> list[float]:
    """The step between two of them tells the outcomes of those between, so none holds a few."""
    candidates = list(dict.fromkeys([*CUSTOMARY_THRESHOLDS, *_GRID]))
    groups = None if design.groups is None else design.groups[order]

    def holds_few(start: int, stop: int) -> bool:
        patients = stop - start if groups is None else len(np.unique(groups[start:stop]))
        return 0 < patients < SMALLEST_GROUP

    chosen, cuts = [], [0, len(risk)]
    for threshold, cut in zip(candidates, np.searchsorted(risk[order], candidates), strict=True):
        place = bisect(cuts, cut, hi=len(cuts) - 1)
        if not (holds_few(cuts[place - 1], cut) or holds_few(cut, cuts[place])):
            chosen.append(threshold)
            cuts.insert(place, int(cut))
    return sorted(chosen)
