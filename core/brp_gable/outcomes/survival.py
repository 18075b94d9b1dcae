"""The time to an event, which may be censored: Cox regression."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Literal, Self

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.errors import DataError
from brp_gable.frames import widen
from brp_gable.kernels.types import COX, NOT_ENTERED
from brp_gable.outcomes.base import Outcome, Wording
from brp_gable.outcomes.entry import entry_faults
from brp_gable.outcomes.likelihood import Family, Likelihood, weighted_gram
from brp_gable.outcomes.link import LARGEST_EXPONENT, Horizons, Link, exp_or_none
from brp_gable.outcomes.weighting import mean, weighted
from brp_gable_schemas.document import (
    Baseline,
    CompetingRisksOutcome,
    ModelDocument,
    SurvivalOutcome,
)
from brp_gable_schemas.rules import value_text

LEAST_EVENTS = 20  # By a customary horizon; its risks and their validation rest on no others.
_CUSTOMARY = {
    "day": (30, 90, 365, 1825, 3650),
    "week": (4, 12, 52, 260, 520),
    "month": (1, 6, 12, 60, 120),
    "year": (0.5, 1, 5, 10),
}
# Linear predictors further below the largest count as this far, so that no risk set sums to 0.
_WIDEST_SPREAD = 300.0


class CoxFamily(Family):
    code = COX
    has_intercept = False

    def __init__(self, outcome: "Survival") -> None:
        super().__init__(outcome.y, outcome.weights)
        self.time = time = outcome.time
        if outcome.entry is not None:
            self.entry_row = np.searchsorted(-time, -outcome.entry).astype(np.uint32)
        changes = time[1:] != time[:-1]
        self.time_index = np.concatenate(([0], np.cumsum(changes)))
        self.last_rows = np.append(np.flatnonzero(changes), len(time) - 1)

    def divisor(self, counted: Floats) -> float:
        return float((self.y * counted[: len(self.y)]).sum())

    def deaths(self, counted: Floats) -> Floats:
        deaths = np.zeros(len(counted))
        deaths[self.last_rows] = np.bincount(self.time_index, self.y * counted[: len(self.y)])
        return deaths

    def saturated_loss(self, deaths: Floats) -> float:
        tied = deaths[(deaths > 0) & (deaths != 1)]
        return float((tied * np.log(tied)).sum())

    def baseline(self, eta: Floats) -> Baseline:
        """Breslow's estimate, at the mean linear predictor."""
        reference = mean(eta, self.row_weights)
        deaths = np.bincount(self.time_index, weighted(self.y, self.row_weights))
        rows = self.last_rows[deaths > 0][::-1]
        hazard = weighted(np.exp(np.clip(eta - reference, -650, 650)), self.row_weights)
        at_risk = np.cumsum(hazard)[rows]
        if len(self.entry_row):
            at_risk -= NOT_ENTERED * np.cumsum(np.bincount(self.entry_row, hazard, len(eta)))[rows]
        return Baseline(
            reference=reference,
            max_time=float(self.time[0]),
            times=self.time[rows].tolist(),
            cumulative_hazard=np.cumsum(deaths[deaths > 0][::-1] / at_risk).tolist(),
        )


class PartialLikelihood:
    """Cox's, with Breslow's ties."""

    def __init__(self, outcome: "Survival") -> None:
        self.row_weights, self.y = outcome.weights, weighted(outcome.y, outcome.weights)
        died = outcome.y == 1
        self.times, at_time = np.unique(outcome.time[died], return_inverse=True)
        self.deaths = np.bincount(at_time, self.y[died]).astype(np.float64)
        self._steps = np.searchsorted(self.times, outcome.time, side="right")
        self._missed = None  # How many event times had passed when each row entered.
        if outcome.entry is not None:
            self._missed = np.searchsorted(self.times, outcome.entry, side="right")

    @cached_property
    def _sweeps(self) -> list[tuple[Ints, Ints]]:
        """By exit and by any entry: an order from the last time back, and for each event time the
        number of rows in it that lie beyond."""
        ends = (steps for steps in (self._steps, self._missed) if steps is not None)
        ones = np.ones(len(self.y))
        return [
            (np.argsort(-steps, kind="stable"), self._beyond(steps, ones).astype(np.intp))
            for steps in ends
        ]

    def _beyond(self, steps: Ints, values: Floats) -> Floats:
        """For each event time, the values' sum over the rows whose `steps` include it."""
        leaving = np.bincount(steps, values, minlength=len(self.times) + 1)
        return np.cumsum(leaving[:0:-1], dtype=np.float64)[::-1]

    def _entered(self, not_left: Floats, values: Floats) -> Floats:
        """From the values' sums over those who have not left, the sums over the risk sets."""
        if self._missed is None:
            return not_left
        return not_left - NOT_ENTERED * self._beyond(self._missed, values)

    def _at_risk(self, values: Floats) -> Floats:
        """The values' sum over the risk set of each event time."""
        return self._entered(self._beyond(self._steps, values), values)

    def _while_at_risk(self, by_time: Floats) -> Floats:
        """For each row, the sum over the event times at which it is at risk."""
        sums: Floats = np.append(0.0, np.cumsum(by_time))
        if self._missed is None:
            return sums[self._steps]
        return sums[self._steps] - NOT_ENTERED * sums[self._missed]

    def _parts(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        hazard = weighted(np.exp(np.maximum(eta - eta.max(), -_WIDEST_SPREAD)), self.row_weights)
        total = self._at_risk(hazard)
        return hazard, total, hazard * self._while_at_risk(self.deaths / total)

    def loss(self, eta: Floats) -> tuple[float, Floats]:
        _, total, expected = self._parts(eta)
        return float(self.deaths @ np.log(total) - self.y @ (eta - eta.max())), expected - self.y

    def information(self, eta: Floats, columns: Floats) -> Floats:
        hazard, total, expected = self._parts(eta)
        sums, running = np.zeros((columns.shape[1], len(total))), np.zeros(len(hazard) + 1)
        for (order, counts), sign in zip(self._sweeps, (1, -NOT_ENTERED), strict=False):
            joining = sign * hazard[order]
            for column, at_risk in zip(columns.T, sums, strict=True):
                np.cumsum(column[order] * joining, out=running[1:])
                at_risk += running[counts]
        sums /= total
        return weighted_gram(columns, expected) - weighted_gram(sums.T, self.deaths)

    def weights(self, eta: Floats) -> Floats:
        """The expected events, which a large risk set makes nearly exact."""
        return self._parts(eta)[2]


def hazards_at(
    baseline: Baseline, times: Floats, side: Literal["left", "right"] = "right"
) -> Floats:
    steps = np.searchsorted(baseline.times, times, side)
    return np.asarray(np.append(0.0, baseline.cumulative_hazard)[steps])


class CoxLink(Link):
    name, is_risk, has_horizons = "risk", True, True
    passed: Any = 0.0  # The baseline's cumulative hazard at `entry`.

    def __init__(self, document: ModelDocument) -> None:
        super().__init__(document)
        assert document.baseline is not None
        self.baseline, self.default_horizons = document.baseline, document.horizons or []
        reference = self.baseline.reference
        centred = f"score {'+' if reference < 0 else '-'} {value_text(abs(reference))}"
        self.formula = f"risk by time t = 1 - exp(-H(t) * exp({centred}))"

    def since(self, entry: Any) -> Self:
        if self.baseline.stated:
            message = "The model's source states risks from time 0 only, so it takes no `entry`."
            raise DataError("invalid_option", message)
        later, times, longest = copy(self), np.asarray(entry), self.baseline.max_time
        if (
            times.dtype.kind not in "iuf"
            or times.ndim > 1
            or not ((times >= 0) & (times < longest)).all()
        ):
            message = "`entry` must be a time from 0 to below the longest follow-up"
            raise DataError("invalid_option", f"{message}, {value_text(longest)}.")
        later.entry = times.astype(np.float64)
        later.passed = hazards_at(self.baseline, later.entry)
        return later

    def horizons(self, horizons: Horizons) -> list[float]:
        chosen = self._within_follow_up(horizons)
        if self.entry is None:
            return chosen
        later = [time for time in chosen if time > self.entry.max(initial=0)]
        if not later or (horizons is not None and later != chosen):
            message = "Give `horizons` that lie after `entry`. Both count from time 0."
            raise DataError("invalid_horizon", message)
        return later

    def _within_follow_up(self, horizons: Horizons) -> list[float]:
        if horizons is None:
            return self.default_horizons
        chosen = list(horizons) if isinstance(horizons, Iterable) else [horizons]
        longest = self.baseline.max_time
        if not all(
            isinstance(time, float | int | Real) and 0 <= time <= longest for time in chosen
        ):
            raise DataError(
                "invalid_horizon",
                f"A horizon must lie between 0 and the longest follow-up, {value_text(longest)}.",
            )
        return chosen

    def relative_hazard(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta - self.baseline.reference, LARGEST_EXPONENT))

    def predict(self, eta: Floats, horizons: list[float]) -> Floats:
        hazards = np.array([self.baseline.at(horizon) for horizon in horizons])
        hazards = np.maximum(hazards - np.reshape(self.passed, (-1, 1)), 0)
        with np.errstate(over="ignore"):
            return np.asarray(-np.expm1(-self.relative_hazard(eta).reshape(-1, 1) * hazards))

    def answer(self, eta: float, horizons: list[float]) -> dict[str, Any]:
        risks = [{"horizon": horizon, "risk": self.one(eta, horizon)} for horizon in horizons]
        return {"relative_hazard": exp_or_none(eta - self.baseline.reference), "risks": risks}

    def one(self, eta: float, horizon: float) -> float:
        relative = math.exp(min(eta - self.baseline.reference, LARGEST_EXPONENT))
        return -math.expm1(-(self.baseline.at(horizon) - self.passed) * relative)

    def columns(self, eta: Floats, horizons: list[float]) -> dict[str, Floats]:
        names = [f"risk_{value_text(time)}" for time in horizons]
        risks = zip(names, self.predict(eta, horizons).T, strict=True)
        return {"relative_hazard": self.relative_hazard(eta), **dict(risks)}


@dataclass(frozen=True, eq=False)
class Survival(Outcome):
    """`y` is 1 where `time` ends in the event and 0 where it is censored."""

    spec: SurvivalOutcome | CompetingRisksOutcome
    time: Floats

    link: ClassVar[type[Link]] = CoxLink
    headline_metric = "concordance"
    wording = Wording(
        title="Cox model of {name} over {spec.time}",
        prediction="Risk of",
        regression="Cox model",
        multiplied="hazard",
        effect="multiplies the patient\u2019s hazard: the rate at which the event occurs",
        counted="events",
    )

    @classmethod
    def from_y(cls, y: Any, spec: Any = None) -> Self:
        fields: tuple[str, ...] = getattr(getattr(y, "dtype", None), "names", None) or ()
        kinds = "".join(y.dtype[name].kind for name in fields)
        if kinds not in ("bi", "bu", "bf") or y.ndim != 1:
            raise DataError(
                "invalid_outcome",
                "y must be a structured array of a boolean event and a time, as "
                "sksurv.util.Surv.from_arrays makes it.",
            )
        event, time = fields
        times = np.ascontiguousarray(widen(y[time]))
        if not np.isfinite(times).all():
            raise DataError("invalid_outcome", f"'{time}' must be a finite number in every row.")
        if (times < 0).any():
            raise DataError("negative_time", f"'{time}' has a negative time. Correct or remove it.")
        spec = spec or SurvivalOutcome(time=time, event=event)
        return cls(y[event].astype(np.float64), spec, times)

    def check(self) -> None:
        if (self.time < 0).any():
            message = f"'{self.spec.time}' has a negative time. Correct or remove it."
            raise DataError("negative_time", message)
        if self.events == 0:
            message = f"'{self.spec.event}' has no event. Check the column and `positive`."
            raise DataError("no_events", message)

    def entering_at(self, entry: Floats, name: str = "entry") -> Self:
        for code, fault, rows, remedy in entry_faults(entry, self.time):
            if rows.any():
                raise DataError(code, f"`{name}` is {fault} at index {rows.argmax()}. {remedy}")
        spec = self.spec.model_copy(update={"entry": name})
        late = entry if entry.any() else None
        return replace(self, spec=spec, entry=late, origin=float(entry.min()))

    def family(self) -> Family:
        return CoxFamily(self)

    def likelihood(self) -> Likelihood:
        return PartialLikelihood(self)

    @property
    def follow_up(self) -> Floats:
        return self.time

    def censored_at(self, limits: Floats) -> Self:
        return replace(self, y=self.y * (self.time < limits), time=np.minimum(self.time, limits))

    def kernel_order(self) -> Ints:
        return np.argsort(-self.time, kind="stable")

    def default_horizons(self) -> list[float]:
        """Up to three: customary ones if the unit is known, else the event times' quartiles."""
        event_times = np.sort(self.time[self.y > 0])
        first, longest = event_times[0], float(self.time.max())
        unit = (self.spec.time_unit or "").strip().lower().removesuffix("s")
        if unit in _CUSTOMARY:
            enough = event_times[min(LEAST_EVENTS - 1, len(event_times) // 4)]
            still_followed = np.quantile(self.time, 0.9)
            if customary := [time for time in _CUSTOMARY[unit] if enough <= time <= still_followed]:
                return list(customary[-3:])
        quartiles = [float(event_times[len(event_times) * k // 4]) for k in (1, 2, 3)]
        rounded = {float(f"{time:.2g}") for time in quartiles}
        within = sorted(time for time in rounded if 0 < time <= longest and time >= first)
        return within or [longest]

    def check_horizons(self, horizons: list[float] | None) -> None:
        if horizons and max(horizons) > (longest := self.time.max(initial=0)):
            message = f"`horizons` must not pass the longest follow-up, {value_text(longest)}."
            raise DataError("invalid_horizon", message)
