"""Predictors that agree with the outcome too well to have been known beforehand."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from brp_gable.arrays import Floats, Ints
from brp_gable.dataset import Predictor
from brp_gable.outcomes import Outcome
from brp_gable.tables.table import quoted
from brp_gable_schemas.base import Notice

_ROWS_OF_A_CLASS = 2_500
# Honest predictors reach an AUC of 0.975: a tumour's size, for its malignancy.
_AUC = 0.985
_CORRELATION = 0.98
# Censoring blurs follow-up time, so an honest predictor tracks it far less.
_TIME_CORRELATION = 0.95
_LEAST_MARKED, _OTHERS_PER_EVENT = 10, 0.01
# A length of stay in whole days follows the exact one less closely.
_LENGTH_CORRELATION = 0.9
# Standard errors from chance: among thousands of columns none gets so far by luck.
_SURE = 4.5


def leaks(predictors: Sequence[Predictor], outcome: Outcome) -> list[Notice]:
    rows = _sample(outcome)
    sample = outcome.take(rows)
    warnings = []
    for predictor in predictors:
        if how := _gives_away(predictor.take(rows), sample):
            flags = _event_flags(predictor, predictors, outcome, rows)
            advice = f" The same goes for {quoted(flags)}, which seems to be its event flag."
            predicate = (
                f"{how}, which suggests leakage. If it is not known when a prediction is made, "
                "`exclude` it: with it the model looks far better than it is."
                f"{advice if flags else ''}"
            )
            warnings.append(Notice.about(predictor.name, "leakage", predicate))
    return warnings


def tells_the_end(predictor: Predictor, outcome: Outcome) -> str | None:
    """How a column gives away when or how a stay ends. `outcome` has each stay's first row."""
    assert outcome.steps is not None
    present, coded = ~np.isnan(predictor.values), predictor.levels is not None
    length = outcome.steps["left"][present].astype(np.float64)
    if _tracks(predictor.values[present], length, coded, _LENGTH_CORRELATION):
        return "is almost the length of the stay"
    return _gives_away(predictor, replace(outcome, y=1.0 * outcome.steps["ends_in_event"]))


def _sample(outcome: Outcome) -> Ints:
    strata, rng = outcome.strata, np.random.default_rng(0)
    groups = (np.flatnonzero(strata == value) for value in (0, 1))
    return np.concatenate(
        [rng.choice(rows, min(len(rows), _ROWS_OF_A_CLASS), replace=False) for rows in groups]
    )


def _gives_away(predictor: Predictor, outcome: Outcome) -> str | None:
    present = ~np.isnan(predictor.values)
    x, y = predictor.values[present], outcome.y[present]
    coded = predictor.levels is not None
    if outcome.events is None:
        return "is almost the outcome itself" if _tracks(x, y, coded, _CORRELATION) else None
    if _separates(present.astype(np.float64), outcome.y, 0.95):
        return "is filled in, or left empty, for almost exactly the rows with the event"
    if _separates(_level_means(x, y) if coded else x, y, _AUC):
        return "tells almost without error which rows have the event"
    if _marks_events_alone(x, y, coded):
        return "has values that many rows with the event share, and almost no other row"
    if outcome.follow_up is not None and not coded:
        time = outcome.follow_up[present]
        same = np.count_nonzero(x == time) > max(0.5 * len(x), 10) and len(np.unique(time)) > 10
        # On the scale of age, the age at entry rightly tracks the age at exit.
        observed = time if outcome.entry is None else time - outcome.entry[present]
        if same or _tracks(x, observed, coded, _TIME_CORRELATION):
            return "is almost the follow-up time itself"
    return None


def _event_flags(
    time: Predictor, predictors: Sequence[Predictor], outcome: Outcome, rows: Ints
) -> list[str]:
    """A second endpoint's time falls short of follow-up only where its own flag is set."""
    if outcome.follow_up is None:
        return []
    own, follow_up = time.values[rows], outcome.follow_up[rows]
    earlier, same = own < follow_up, own == follow_up
    if earlier.sum() < 10 or same.sum() < len(rows) / 4:
        return []
    return [
        other.name
        for other in predictors
        for values in [other.values[rows]]
        if (values[earlier] == values[earlier][0]).all()
        and (values[same] == values[earlier][0]).mean() < 0.2
    ]


def _ranks(values: Floats) -> Floats:
    return pl.Series(values).rank().to_numpy()


def _level_means(positions: Floats, y: Floats) -> Floats:
    """Each row's level as its mean outcome. A rare level fits by chance, so it is pooled."""
    levels = positions.astype(np.intp)
    counts = np.bincount(levels)[levels]
    means = np.bincount(levels, y)[levels] / counts
    return np.where(counts >= 5, means, y.sum() / max(len(y), 1))


def _separates(x: Floats, y: Floats, least_auc: float) -> bool:
    events, others = y.sum(), len(y) - y.sum()
    if min(events, others) == 0:
        return False
    ranks = _ranks(x)
    auc = (ranks[y == 1].mean() - (events + 1) / 2) / others
    return bool(max(auc, 1 - auc) >= least_auc) and _correlates(ranks, y, 0)


def _marks_events_alone(x: Floats, y: Floats, coded: bool) -> bool:
    """As a drug that treats the event does, though the untreated cases keep its AUC down."""
    if y.all():
        return False
    if not coded:  # A dose: the usual value against all others.
        values, counts = np.unique(x[y == 0], return_counts=True)
        x = 1.0 * (x != values[counts.argmax()])
    levels = x.astype(np.intp)
    events, others = np.bincount(levels, y), np.bincount(levels, 1 - y)
    marked = ((events >= _LEAST_MARKED) & (others <= _OTHERS_PER_EVENT * events))[levels]
    return bool(y[marked].sum() >= y.sum() / 2) and _correlates(marked.astype(np.float64), y, 0)


def _tracks(x: Floats, y: Floats, coded: bool, least: float) -> bool:
    if len(y) == 0:
        return False
    ranks = _ranks(y)
    return _correlates(_level_means(x, ranks) if coded else _ranks(x), ranks, least)


def _correlates(x: Floats, y: Floats, least: float) -> bool:
    x, y = x - x.mean(), y - y.mean()
    scale = np.sqrt((x * x).sum() * (y * y).sum())
    return bool(scale > 0 and abs((x * y).sum()) / scale >= max(least, _SURE / np.sqrt(len(x))))
