"""The outcomes of those who meet a rule and of those who do not. Descriptive, not causal."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.metrics.intervals import Z, wilson
from brp_gable.outcomes.base import Binary, Outcome, Survival
from brp_gable_schemas.base import Estimate


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """A right-continuous step function from time 0, with a 95% band (Greenwood, log-log)."""

    times: Floats
    at_risk: Ints
    survival: Floats
    low: Floats
    high: Floats

    def at(self, times: Floats | list[float]) -> "KaplanMeier":
        """The curve at these times. Past the last follow-up nobody is at risk."""
        times = np.asarray(times, dtype=np.float64)
        step = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
        at_risk = np.append(self.at_risk, 0)[np.searchsorted(self.times, times)]
        return KaplanMeier(times, at_risk, self.survival[step], self.low[step], self.high[step])


@dataclass(frozen=True, eq=False)
class ExactGroup:
    patients: int
    curve: KaplanMeier | None = None
    rate: Estimate | None = None
    mean: Estimate | None = None


@dataclass(frozen=True, eq=False)
class ExactSplit:
    """A side is None if it has no patient."""

    satisfied: ExactGroup | None
    not_satisfied: ExactGroup | None


class Splitter:
    """Splits one outcome by many rules. Survival times are sorted once."""

    def __init__(self, outcome: Outcome) -> None:
        self.order = np.argsort(outcome.time) if isinstance(outcome, Survival) else None
        self.outcome = outcome if self.order is None else outcome.take(self.order)

    def split(self, met: Flags) -> ExactSplit:
        met = met if self.order is None else met[self.order]
        return ExactSplit(self._group(met), self._group(~met))

    def _group(self, members: Flags) -> ExactGroup | None:
        rows = np.flatnonzero(members)
        if not len(rows):
            return None
        group = self.outcome.take(rows)
        if isinstance(group, Survival):
            return ExactGroup(len(rows), curve=kaplan_meier(group.time, group.y))
        if isinstance(group, Binary):
            return ExactGroup(len(rows), rate=wilson(float(group.y.mean()), len(rows)))
        return ExactGroup(len(rows), mean=_mean(group.y))


def kaplan_meier(ordered_time: Floats, event: Floats) -> KaplanMeier:
    starts = np.flatnonzero(np.diff(ordered_time, prepend=-1.0))
    times, events = ordered_time[starts], np.add.reduceat(event, starts)
    at_risk = len(ordered_time) - starts
    if times[0] > 0:
        times, events = np.append(0.0, times), np.append(0.0, events)
        at_risk = np.append(at_risk[0], at_risk)
    survival = np.cumprod(1 - events / at_risk, dtype=np.float64)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        variance = np.cumsum(events / (at_risk * (at_risk - events)))
        log_survival = np.log(survival)
        spread = np.exp(Z * np.sqrt(variance) / -log_survival)
        low, high = np.exp(log_survival * spread), np.exp(log_survival / spread)
    certain = (survival == 0) | (survival == 1)
    low[certain] = high[certain] = survival[certain]
    return KaplanMeier(times, at_risk, survival, low, high)


def _mean(values: Floats) -> Estimate:
    mean = float(values.mean())
    if len(values) < 2:
        return Estimate(estimate=mean)
    half = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
    return Estimate(estimate=mean, low=mean - half, high=mean + half)
