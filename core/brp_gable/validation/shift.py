"""Is a table with outcomes coded as the model's was, its unit of time included?"""

import math
from itertools import permutations

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.features.units import conversion
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.scoring.inputs import Inputs
from brp_gable.scoring.shift import Shift, shifts
from brp_gable_schemas.base import Notice

_UNITS = ("days", "months", "years", "hours", "weeks", "minutes")
# Ratios of observed to expected events. Other patients may well have the first.
_USUAL, _BEYOND_CASE_MIX = math.log(2), math.log(10)


def table_shifts(model: Model, inputs: Inputs, rows: Flags, outcome: Outcome) -> list[Shift]:
    """Of every column and of the follow-up. `outcome` is that of the `rows` that are scored."""
    eta = model.scorer.eta(inputs)[rows]
    return [*shifts(model.scorer, inputs), *_time_scale_shift(model, eta, outcome)]


def _time_scale_shift(model: Model, eta: Floats, outcome: Outcome) -> list[Shift]:
    """Another unit must mend the rate of events, and as a rule the length of follow-up too."""
    baseline, time = model.document.baseline, outcome.follow_up
    if baseline is None or time is None or not (time.any() and baseline.max_time):
        return []
    weights = np.ones(len(time)) if outcome.weights is None else outcome.weights
    weights = weights / weights.mean()
    hazards = weights * np.exp(np.clip(eta - baseline.reference, -30, 30))
    steps = np.array([[0, *baseline.times], [0, *baseline.cumulative_hazard]])

    def misfit(factor: float) -> tuple[float, float, float]:
        """On the log scale: of the rate, of the longest follow-up, and the rate's by chance."""
        observed = 0.5 + (weights * outcome.y)[factor * time <= baseline.max_time].sum()
        passed = 0 if outcome.entry is None else np.interp(factor * outcome.entry, *steps)
        expected = 0.5 + hazards @ (np.interp(factor * time, *steps) - passed)
        length = math.log(factor * time.max() / baseline.max_time)
        return math.log(observed / expected), length, 3 / math.sqrt(max(observed, expected))

    rate, length, chance = misfit(1)
    if abs(rate) - chance < _USUAL:
        return []
    own = getattr(model.document.outcome, "time_unit", None) or ""
    factors = {
        float(change.factor): given
        for given in _UNITS
        if (change := conversion(given, own)) is not None
    }
    unit_is_known = bool(factors)
    if not unit_is_known:
        changes = filter(None, (conversion(*pair) for pair in permutations(_UNITS, 2)))
        factors = {float(change.factor): "" for change in changes}
    left = {}
    for factor in factors:
        new_rate, new_length, new_chance = misfit(factor)
        mends_rate = abs(new_rate) < min(_USUAL + new_chance, abs(rate) / 2)
        if mends_rate and (
            abs(new_length) < abs(length) / 2 or abs(rate) - chance > _BEYOND_CASE_MIX
        ):
            left[factor] = abs(new_rate) + abs(new_length)
    if not left:
        return []
    factor = min(left, key=left.__getitem__)
    cause = f"{factors[factor]} and not in {own}. If it is, give that as `time_unit`"
    if not unit_is_known:
        size = "longer" if factor > 1 else "shorter"
        cause = f"a {size} unit than the model's. If it is, convert it"
    message = (
        f"There are about {math.exp(abs(rate)):,.0f} times {'more' if rate > 0 else 'fewer'} "
        "events than the model expects in this follow-up, as if the unit of time differed. "
        f"It seems to be in {cause}."
    )
    return [Shift(Notice(code="time_scale_differs", message=message), gross=True)]
