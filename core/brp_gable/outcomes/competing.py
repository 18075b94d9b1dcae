"""The time to an event that others rule out: two cause-specific Cox models, and their incidence.

A step is a time at which the event occurred. With `a` and `b` the two hazards within it, a patient
who is still at risk has the event there with probability `a / (a + b) * (1 - exp(-a - b))`.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.errors import DataError
from brp_gable.outcomes.link import exp_or_none
from brp_gable.outcomes.survival import CoxLink, Survival, hazards_at
from brp_gable_schemas.document import Baseline, CompetingRisksOutcome, ModelDocument
from brp_gable_schemas.options import Options
from brp_gable_schemas.rules import value_text

MOST_STEPS = 250  # More times than this are joined, so that no model's prediction is slow.
WIDEST_EXPONENT = 300.0  # Of a relative hazard, so that it is neither 0 nor infinite.
_ROWS_AT_ONCE = 500


class Steps(NamedTuple):
    """The baselines' hazards, each array by cause and step, and after `since` by row first."""

    before: Floats
    within: Floats  # First the complete steps; then, for each horizon, the step that it cuts.
    completed: Ints  # By horizon, how many complete steps precede that one.
    total: Floats  # By cause and horizon.

    def since(self, passed: Floats) -> "Steps":
        """Without the hazards that had `passed` at entry, which are by row and cause."""
        before, after, total = (
            np.maximum(hazards - passed[..., None], 0)
            for hazards in (self.before, self.before + self.within, self.total)
        )
        return Steps(before, after - before, self.completed, total)

    def incidence(self, relative: Floats) -> Floats:
        """By cause, row and horizon, from relative hazards by row and cause."""
        hazard = _summed(relative, self.within) + 1e-300
        shares = relative[:, :1] * self.within[..., 0, :] / hazard
        events = np.exp(-_summed(relative, self.before)) * shares * -np.expm1(-hazard)
        cut = events.shape[1] - len(self.completed)
        earlier = (events.cumsum(axis=1) - events)[:, self.completed]
        either = -np.expm1(-_summed(relative, self.total))
        own = np.minimum(earlier + events[:, cut:], either)
        return np.array([own, either - own])


def _summed(relative: Floats, hazards: Floats) -> Floats:
    """Over both causes."""
    return relative @ hazards if hazards.ndim == 2 else (relative[:, None] @ hazards)[:, 0]


class Incidence:
    def __init__(self, own: Baseline, competing: Baseline) -> None:
        self.baselines = own, competing
        self.references = np.array([own.reference, competing.reference])
        self._times = times = np.array(own.times)
        self._before = np.array([hazards_at(each, times, "left") for each in self.baselines])
        self._after = np.array([hazards_at(each, times) for each in self.baselines])
        labels = np.arange(len(times))
        if len(times) > MOST_STEPS:  # Into parts that the average patient is as likely to end in.
            ended = -np.expm1(-self._before.sum(axis=0))
            labels = (ended / (ended[-1] or 1) * (MOST_STEPS - 1)).astype(np.intp)
        self._first = np.flatnonzero(np.diff(labels, prepend=-1))

    def steps(self, horizons: list[float]) -> Steps:
        times = np.array(horizons, dtype=np.float64)
        last = np.searchsorted(self._times, times, side="right") - 1
        completed = np.maximum(np.searchsorted(self._first, last, side="right") - 1, 0)
        count = completed.max(initial=0)
        before = self._before[:, np.append(self._first[:count], self._first[completed])]
        ends = np.append(self._first[1 : count + 1] - 1, last)
        within = np.where(ends < 0, 0.0, self._after[:, ends] - before)
        total = np.array([hazards_at(each, times) for each in self.baselines])
        return Steps(before, within, completed, total)

    def relative(self, scores: Floats) -> Floats:
        centred = scores - self.references
        return np.asarray(np.exp(centred.clip(-WIDEST_EXPONENT, WIDEST_EXPONENT)))

    def at(self, scores: Floats, steps: Steps, entry: Floats | None = None) -> Floats:
        """By cause, row and horizon, from linear predictors by row and cause."""
        relative, parts, passed = self.relative(scores), [], None
        if entry is not None:
            passed = np.column_stack([hazards_at(each, entry) for each in self.baselines])
            passed = np.resize(passed, relative.shape)  # Reasons score the same rows several times.
        for start in range(0, len(relative) or 1, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            own = steps if passed is None else steps.since(passed[rows])
            parts.append(own.incidence(relative[rows]))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


class IncidenceLink(CoxLink):
    """Here a patient's `eta` is a pair: the event's linear predictor and the competing events'."""

    def __init__(self, document: ModelDocument) -> None:
        super().__init__(document)
        assert document.competing is not None
        self.incidence = incidence = Incidence(self.baseline, document.competing.baseline)
        self._steps = lru_cache(8)(lambda horizons: incidence.steps(list(horizons)))
        self.formula = (
            "risk by time t = sum, over the event times up to t, of "
            "exp(-all earlier a and b) * a / (a + b) * (1 - exp(-a - b)), where a and b are the "
            "rise there of each model's H * exp(score - reference)"
        )

    def steps(self, horizons: list[float]) -> Steps:
        return self._steps(tuple(horizons))

    def both(self, eta: Floats, horizons: list[float]) -> Floats:
        if eta.ndim != 2:
            raise TypeError("A cumulative incidence needs both linear predictors.")
        return self.incidence.at(eta, self.steps(horizons), self.entry)

    def predict(self, eta: Floats, horizons: list[float]) -> Floats:
        return np.asarray(self.both(eta, horizons)[0])

    def answer(self, eta: Any, horizons: list[float]) -> dict[str, Any]:
        return self.answers([eta], horizons)[0]

    def answers(self, etas: list[Any], horizons: list[float]) -> list[dict[str, Any]]:
        both = self.both(np.array(etas).reshape(len(etas), 2), horizons).tolist()
        return [
            {
                "relative_hazard": exp_or_none(eta[0] - self.baseline.reference),
                "risks": [
                    {"horizon": horizon, "risk": risk, "competing_risk": other}
                    for horizon, risk, other in zip(horizons, own, competing, strict=True)
                ],
            }
            for eta, own, competing in zip(etas, *both, strict=True)
        ]

    def columns(self, eta: Floats, horizons: list[float]) -> dict[str, Floats]:
        columns = {"relative_hazard": self.relative_hazard(eta[:, 0])}
        for name, risks in zip(("risk", "competing_risk"), self.both(eta, horizons), strict=True):
            names = (f"{name}_{value_text(time)}" for time in horizons)
            columns.update(zip(names, risks.T, strict=True))
        return columns


@dataclass(frozen=True, eq=False)
class CompetingRisks(Survival):
    """`competing` is 1 where `time` ends in a competing event. To the fit, that is censoring."""

    spec: CompetingRisksOutcome
    competing: Floats

    link = IncidenceLink
    wording = Survival.wording._replace(
        title="Cause-specific Cox model of {name} over {spec.time}",
        regression="pair of cause-specific Cox models",
        multiplied="cause-specific hazard",
        effect="multiplies the cause-specific hazard: the rate of the event among patients who "
        "have had neither it nor a competing event",
    )

    @classmethod
    def from_y(cls, y: Any, spec: CompetingRisksOutcome | None = None, cause: int = 1) -> Self:
        """A model whose table named its events in words takes 1 for the event and 2 for others."""
        fields: tuple[str, ...] = getattr(getattr(y, "dtype", None), "names", None) or ()
        if len(fields) != 2 or y.ndim != 1 or y.dtype[0].kind not in "iuf":
            raise DataError(
                "invalid_outcome",
                "y must be a structured array of an event code (0 if censored) and a time.",
            )
        ending, time = fields
        codes = y[ending]
        if not ((codes >= 0) & (codes % 1 == 0)).all():
            raise DataError("invalid_outcome", f"'{ending}' must be a whole number, 0 or more.")
        if spec is None:
            if not (others := sorted(set(codes.tolist()) - {0, cause})):
                message = f"'{ending}' has no competing event. Use BRPGableSurvival."
                raise DataError("no_events", message)
            spec = CompetingRisksOutcome(time=time, event=ending, positive=cause, competing=others)
        named = [spec.positive, *spec.competing]
        event, *other_codes = [1, 2] if any(isinstance(code, str) for code in named) else named
        is_event, competes = codes == event, np.isin(codes, np.array(other_codes))
        if not (is_event | competes | (codes == 0)).all():
            message = f"'{ending}' must hold only 0 and the model's codes, {[event, *other_codes]}."
            raise DataError("invalid_outcome", message)
        flags = np.rec.fromarrays([is_event, y[time]], [(ending, bool), (time, y.dtype[1])])
        read = Survival.from_y(flags)
        return cls(read.y, spec, read.time, competes.astype(np.float64))

    @property
    def competing_outcome(self) -> Survival:
        own: dict[str, Any] = vars(self) | {"spec": self.spec.rival}
        own["y"] = own.pop("competing")
        return Survival(**own)

    def censored_at(self, limits: Floats) -> Self:
        return replace(super().censored_at(limits), competing=self.competing * (self.time < limits))

    @property
    def strata(self) -> Floats:
        return 2 * self.y + self.competing


def check_competing(options: Options) -> None:
    """Refuse the options that two hazards cannot honour."""
    conflicts = {
        "`monotone` cannot hold with `competing`: a predictor that raises the event's hazard can "
        "still lower its risk.": options.monotone,
        "`method` cannot be points with `competing`: the risk depends on two hazards, and one "
        "total cannot tell both. Use compact.": options.method == "points",
        "`stability_refits` cannot be used with `competing`: the range is that of one hazard, and "
        "the risk depends on two.": options.stability_refits,
    }
    for message, holds in conflicts.items():
        if holds:
            raise DataError("invalid_options", message)
