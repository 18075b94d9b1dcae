"""The log of a model that predicts at each step of a stay, where every prediction is judged.

Each logged row keeps how its stay ended, and the hours until then.
"""

from typing import Any

import numpy as np
import polars as pl

from brp_gable.errors import DataError
from brp_gable.outcomes.steps import HOUR, event_follows, steps_of
from brp_gable.tables.stays import Stays
from brp_gable_schemas.history import Schedule
from brp_gable_service.monitoring.reading import MOMENT


def _whole(micros: pl.Expr) -> pl.Expr:
    """To the millisecond, which survives any database's reading of a number."""
    return (micros / 1000).round().cast(pl.Int64) * 1000


_AT = _whole(MOMENT * 10**6)
_LEFT = _whole(pl.col("follow_up") * HOUR)
# A call that is sent again is the same prediction.
IS_A_STEP = pl.col("score", "patient").is_not_null().pipe(pl.all_horizontal) & (
    pl.struct("patient", "model_id", _AT, pl.col("score").is_null()).is_first_distinct()
)


def within_stays(log: pl.DataFrame, sent: pl.DataFrame, stays: Stays) -> tuple[pl.DataFrame, int]:
    """The logged rows that the stays bear on, each with its `stay` and its new and old outcome.

    `sent` has each stay's `patient` and `outcome`. The number is that of its different stays.
    """
    start, end = (_whole(pl.lit(times)) for times in (stays.start, stays.end))
    sent = sent.select("patient", "outcome", start=start, end=end).with_row_index("stay")
    sent = sent.drop_nulls().unique(["patient", "outcome", "start", "end"], keep="first")
    sent = sent.filter(pl.col("start") < pl.col("end")).sort("start")
    if sent.select((pl.col("start") < pl.col("end").shift().over("patient")).any()).item():
        message = "Two stays of one patient overlap. Send one row for each stay."
        raise DataError("conflicting_outcomes", message)
    old = pl.col("outcome", "follow_up", "competing").name.prefix("old_")
    log = log.select("id", "patient", old, at=_AT, old_end=_AT + _LEFT).sort("at")
    log = log.join_asof(sent, left_on="at", right_on="start", by="patient", check_sortedness=False)
    is_inside = (pl.col("at") < pl.col("end")).fill_null(False)
    # A stay that has been shortened takes its outcome back from the rows that it has lost.
    was_inside = pl.col("old_end").is_not_null() & is_inside.any().over("patient", "old_end")
    found = log.filter(is_inside | was_inside).with_columns(
        pl.when(is_inside).then(pl.col("stay", "outcome")),
        follow_up=pl.when(is_inside).then((pl.col("end") - pl.col("at")) / HOUR),
        competing=pl.lit(None, pl.Float64),
    )
    return found, len(sent)


def repeated_outcome(judged: pl.DataFrame, schedule: Schedule) -> dict[str, Any]:
    """The arrays of an `Outcome`."""
    stay, left, patient = judged.select(
        stay=pl.struct("patient", end=_AT + _LEFT).rank("dense").cast(pl.Int64),
        left=_LEFT,
        patient=pl.col("patient").rank("dense").cast(pl.Int64) - 1,
    )
    steps = steps_of(stay.to_numpy(), left.to_numpy(), judged["outcome"].to_numpy() == 1)
    y = event_follows(steps, schedule).astype(np.float64)
    return {"y": y, "steps": steps, "groups": patient.to_numpy(writable=True)}
