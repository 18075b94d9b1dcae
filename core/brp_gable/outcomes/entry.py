"""Delayed entry: what its times must be, and what to say where they leave little to go by."""

import numpy as np

from brp_gable.arrays import Flags, Floats
from brp_gable.outcomes.base import Outcome
from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import OutcomeSpec
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.outcomes import TimeToEvent

_MOST_THIN_TIME = 0.05  # Of the median follow-up.


def entry_faults(entry: Floats, time: Floats | float) -> list[tuple[str, str, Flags, str]]:
    """Each as a code, what is wrong, its rows and a remedy."""
    from_the_start = "Write 0 for a patient who was observed from the start."
    return [
        ("missing_values", "missing", np.isnan(entry), from_the_start),
        ("negative_time", "negative", entry < 0, from_the_start),
        (
            "entry_after_exit",
            "at or after the end of follow-up",
            entry >= time,
            "Both count from the same start, in one unit. Leave out a row with no time at risk.",
        ),
    ]


def thin_risk_sets(outcome: Outcome) -> list[Notice]:
    """Every later risk includes the hazard of those times, so a thin start spoils them all."""
    if outcome.entry is None or outcome.follow_up is None:
        return []
    entry, time = np.sort(outcome.entry), np.sort(outcome.follow_up)
    ends = np.union1d(entry, time)
    is_thin = np.searchsorted(entry, ends) - np.searchsorted(time, ends) < SMALLEST_GROUP
    is_thin &= ends <= ends[~is_thin].max(initial=0) if not is_thin.all() else True
    has_event = np.isin(outcome.follow_up[outcome.y == 1], ends[is_thin]).any()
    if not has_event and np.diff(ends, prepend=0) @ is_thin <= _MOST_THIN_TIME * np.median(time):
        return []
    until = float(f"{ends[is_thin][-1]:.2g}")
    message = (
        f"Fewer than {SMALLEST_GROUP} patients were under observation at some times up to about "
        f"{until:g}, so the hazard there is little known, and risks that count from time 0 may be "
        "far off. Predict with an `entry` after that time."
    )
    return [Notice(code="thin_risk_sets", message=message)]


def entry_not_given(fitted: OutcomeSpec, outcome: Outcome) -> list[Notice]:
    if not getattr(fitted, "entry", None) or getattr(outcome.spec, "entry", None):
        return []
    message = (
        "The model was fitted with delayed entry, and these patients have no `entry`, so all were "
        "taken as observed from time 0. If some entered later, they seem safer than they were: "
        "give `entry`."
    )
    return [Notice(code="entry_not_given", message=message)]


def from_time_zero(fitted: OutcomeSpec) -> list[Notice]:
    """For an answer that cannot be given an entry."""
    if not isinstance(fitted, TimeToEvent) or not fitted.entry:
        return []
    message = (
        f"The model was fitted with delayed entry. These risks are for a patient at time 0 of "
        f"'{fitted.time}', and do not allow for time that has since passed without the event."
    )
    return [Notice(code="entry_not_given", message=message)]
