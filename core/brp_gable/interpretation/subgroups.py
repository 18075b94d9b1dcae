"""The outcomes of those who meet a rule and of those who do not. Descriptive, not causal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import Status, aalen_johansen, follow_up_order
from brp_gable.metrics.intervals import Z, student
from brp_gable.outcomes import Outcome, PerOutcome
from brp_gable_schemas.base import Estimate


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """A right-continuous step function from time 0, with a 95% band (log-log).

    With competing risks, `survival` is 1 less Aalen and Johansen's cumulative incidence.
    """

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


def _rate(outcome: Outcome, design: StudyDesign) -> ExactGroup:
    return ExactGroup(len(outcome.y), rate=Status.of_classes(outcome.y, design).rate())


def _mean(outcome: Outcome, design: StudyDesign) -> ExactGroup:
    return ExactGroup(len(outcome.y), mean=student(design.mean(outcome.y), design.size()))


def _curve(outcome: Outcome, design: StudyDesign) -> ExactGroup:
    """With delayed entry, a group has none if it was hardly observed at first."""
    if outcome.entry is not None and outcome.follow_up is not None:
        halfway = outcome.follow_up[len(outcome.y) // 2]
        if not Status.at(halfway, outcome, design).is_firm:
            return ExactGroup(len(outcome.y))
    return ExactGroup(len(outcome.y), curve=kaplan_meier(outcome, design))


# From the outcome of a group, ordered by follow-up.
GROUP_SUMMARIES = PerOutcome[Callable[[Outcome, StudyDesign], ExactGroup]](
    "outcomes by rule", binary=_rate, continuous=_mean, survival=_curve, competing_risks=_curve
)


class Splitter:
    """Splits one outcome by many rules. Survival times are sorted once."""

    def __init__(self, outcome: Outcome) -> None:
        self.order = follow_up_order(outcome)
        self.outcome = outcome.take(self.order)
        self.design = StudyDesign.of(self.outcome)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release has no design, and its ties in another order."""
        vars(self).update(vars(Splitter(state["outcome"])))
        if state["order"] is not None:
            self.order = state["order"][self.order]

    def split(self, met: Flags) -> ExactSplit:
        met = met[self.order]
        return ExactSplit(self._group(met), self._group(~met))

    def _group(self, members: Flags) -> ExactGroup | None:
        rows, summarise = np.flatnonzero(members), GROUP_SUMMARIES[self.outcome.spec.type]
        return summarise(self.outcome.take(rows), self.design.take(rows)) if len(rows) else None


def kaplan_meier(ordered: Outcome, design: StudyDesign) -> KaplanMeier:
    time = ordered.follow_up
    assert time is not None
    ends = np.flatnonzero(np.diff(time, append=np.inf))
    incidence, variance = (each[ends] for each in aalen_johansen(ordered, design))
    times, survival = time[ends], np.where(incidence > 1 - 1e-12, 0.0, 1 - incidence)
    if times[0] > 0:
        times, survival = np.append(0.0, times), np.append(1.0, survival)
        variance = np.append(0.0, variance)
    leaving = last_times(time, design.groups)
    at_risk = len(leaving) - np.searchsorted(leaving, times)
    if ordered.entry is not None:  # The number at risk changes at each entry too.
        order = np.argsort(-ordered.entry)
        entering = -last_times(-ordered.entry[order], design.take(order).groups)[::-1]
        entering, before, times = entering[entering > 0], times, np.union1d(times, entering)
        step = np.searchsorted(before, times, side="right") - 1
        survival, variance = survival[step], variance[step]
        not_entered = len(entering) - np.searchsorted(entering, times)
        at_risk = len(leaving) - np.searchsorted(leaving, times) - not_entered
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        log_survival = np.log(survival)
        spread = np.exp(Z * np.sqrt(variance) / survival / -log_survival)
        low, high = np.exp(log_survival * spread), np.exp(log_survival / spread)
    certain = (survival == 0) | (survival == 1)
    low[certain] = high[certain] = survival[certain]
    return KaplanMeier(times, at_risk, survival, low, high)


def last_times(ordered_time: Floats, groups: Ints | None) -> Floats:
    """Each patient's longest follow-up, in order."""
    if groups is None:
        return ordered_time
    return np.sort(ordered_time[::-1][np.unique(groups[::-1], return_index=True)[1]])
