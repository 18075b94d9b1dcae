"""The times at which a survival model gives risks unless it is asked for others."""

import numpy as np

from brp_gable.errors import DataError
from brp_gable.outcomes.base import Outcome, Survival
from brp_gable_schemas.rules import value_text

LEAST_EVENTS = 20  # By a customary horizon; its risks and their validation rest on no others.
_CUSTOMARY = {
    "day": (30, 90, 365, 1825, 3650),
    "week": (4, 12, 52, 260, 520),
    "month": (1, 6, 12, 60, 120),
    "year": (0.5, 1, 5, 10),
}


def default_horizons(outcome: Survival) -> list[float]:
    """Up to three: customary ones if the unit is known, else the event times' quartiles."""
    event_times = np.sort(outcome.time[outcome.y > 0])
    first, longest = event_times[0], float(outcome.time.max())
    unit = (outcome.spec.time_unit or "").strip().lower().removesuffix("s")
    if unit in _CUSTOMARY:
        enough = event_times[min(LEAST_EVENTS - 1, len(event_times) // 4)]
        still_followed = np.quantile(outcome.time, 0.9)
        if customary := [time for time in _CUSTOMARY[unit] if enough <= time <= still_followed]:
            return list(customary[-3:])
    quartiles = [float(event_times[len(event_times) * k // 4]) for k in (1, 2, 3)]
    rounded = {float(f"{time:.2g}") for time in quartiles}
    return sorted(time for time in rounded if 0 < time <= longest and time >= first) or [longest]


def check_horizons(outcome: Outcome, horizons: list[float] | None) -> None:
    if not horizons:
        return
    if not isinstance(outcome, Survival):
        raise DataError("invalid_horizon", "Only a survival model takes `horizons`.")
    if max(horizons) > (longest := outcome.time.max(initial=0)):
        raise DataError(
            "invalid_horizon",
            f"`horizons` must not pass the longest follow-up, {value_text(longest)}.",
        )
