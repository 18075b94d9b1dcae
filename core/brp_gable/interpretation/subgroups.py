"""The outcomes of those who meet a rule and of those who do not. Descriptive, not causal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.metrics.intervals import Z, student, wilson
from brp_gable.outcomes import Outcome, PerOutcome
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


# From the outcome of a group, ordered by follow-up.
GROUP_SUMMARIES = PerOutcome[Callable[[Any], ExactGroup]](
    "outcomes by rule",
    binary=lambda of: ExactGroup(len(of.y), rate=wilson(float(of.y.mean()), len(of.y))),
    continuous=lambda of: ExactGroup(len(of.y), mean=student(of.y)),
    survival=lambda of: ExactGroup(len(of.y), curve=kaplan_meier(of.time, of.y)),
)


class Splitter:
    """Splits one outcome by many rules. Survival times are sorted once."""

    def __init__(self, outcome: Outcome) -> None:
        self.order = None if outcome.follow_up is None else np.argsort(outcome.follow_up)
        self.outcome = outcome if self.order is None else outcome.take(self.order)

    def split(self, met: Flags) -> ExactSplit:
        met = met if self.order is None else met[self.order]
        return ExactSplit(self._group(met), self._group(~met))

    def _group(self, members: Flags) -> ExactGroup | None:
        rows, summarise = np.flatnonzero(members), GROUP_SUMMARIES[self.outcome.spec.type]
        return summarise(self.outcome.take(rows)) if len(rows) else None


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
