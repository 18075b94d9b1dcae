"""Validation in time: each period is scored by a fit on what was known before it began."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple, cast

import numpy as np
import polars as pl
from scipy.special import ndtri

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.dataset import Dataset
from brp_gable.errors import DataError
from brp_gable.features.values import DAYS_IN, days_in
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.intervals import Z
from brp_gable.metrics.performance import Predictions, measure
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.steps import HOUR
from brp_gable.text.values import PERIOD_LENGTHS, listed, period_name
from brp_gable.validation.rows import scored
from brp_gable.validation.warnings import METRIC_NAMES, biases
from brp_gable_schemas.base import Estimate, Notice
from brp_gable_schemas.history import window_micros
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.validation import Performance, ScoredPeriod, Validation

_LEAST_EVENTS = 20
_ENOUGH_PERIODS, _MOST_PERIODS = 4, 16  # With the first, which is only fitted on.
# A baseline hazard's far end rests on the few who were followed that long.
_LEAST_FOLLOWED = 0.05
_TOLERATED_FALL = 0.03
_CHANCE = 0.01  # Of a false warning, for each of the two tests.


class Span(NamedTuple):
    name: str
    start: date
    rows: Flags


def spans(outcome: Outcome) -> list[Span]:
    """The periods to score: of the longest unit of the calendar that gives enough of them."""
    if outcome.dates is None:
        return []
    if outcome.follow_up is not None and not _days_a_unit(outcome):
        message = f"`temporal` cuts follow-up at a date, so give `time_unit`: {', '.join(DAYS_IN)}."
        raise DataError("invalid_options", message)
    found: list[Span] = []
    for length in reversed(PERIOD_LENGTHS):
        found = max(found, _spans_of(length, outcome.dates, outcome), key=len)
        if len(found) >= _ENOUGH_PERIODS:
            break
    if len(found) < 2:
        message = (
            f"`temporal` needs two periods of time, each with at least {_LEAST_EVENTS} "
            f"{outcome.wording.counted}. Check its dates, or leave it out."
        )
        raise DataError("too_few_to_validate", message)
    return found[1:]


def _spans_of(length: str, dates: Floats, outcome: Outcome) -> list[Span]:
    """A unit with too few events joins the next, and the last ones join those before them."""
    days = pl.Series(np.floor(dates).astype(np.int32)).cast(pl.Date)
    starts, units = np.unique(days.dt.truncate(PERIOD_LENGTHS[length]), return_inverse=True)
    counts = np.array([np.bincount(units, rows) for rows in outcome.limiting_rows])
    before = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1)
    least, edges = max(_LEAST_EVENTS, outcome.effective_size / _MOST_PERIODS), [0]
    for unit in range(1, len(starts)):
        sides = before[:, unit] - before[:, edges[-1]], before[:, -1] - before[:, unit]
        if np.min(sides) >= least:
            edges.append(unit)
    found = []
    for first, stop in zip(edges, [*edges[1:], len(starts)], strict=True):
        names = dict.fromkeys(period_name(starts[at].item(), length) for at in (first, stop - 1))
        found.append(
            Span(" to ".join(names), starts[first].item(), (first <= units) & (units < stop))
        )
    return found


def known_before(data: Dataset, start: date) -> Dataset:
    """The earlier rows, with their follow-up as it stood on that day."""
    assert data.outcome.dates is not None
    elapsed = (start - date(1970, 1, 1)).days - data.outcome.dates
    if (outcome := data.outcome).follow_up is None:
        return data.take(elapsed > _days_until_known(outcome))
    limits = elapsed / (_days_a_unit(outcome) or math.nan)
    entered = limits > (outcome.origin if outcome.entry is None else outcome.entry)
    return replace(data, outcome=outcome.censored_at(limits)).take(entered)


def _days_a_unit(outcome: Outcome) -> float | None:
    return days_in(getattr(outcome.spec, "time_unit", None) or "")


def _days_until_known(outcome: Outcome) -> Floats | float:
    """A stay's date is its start. Every prediction waits for its whole window, event or not."""
    schedule = getattr(outcome.spec, "schedule", None)
    if outcome.steps is None or schedule is None:
        return 0.0
    stay, left = outcome.steps["stay"], outcome.steps["left"]
    lengths = np.zeros(stay.max() + 1, dtype=np.int64)
    np.maximum.at(lengths, stay, left)
    return np.asarray((lengths[stay] - left + window_micros(schedule.within)) / (24 * HOUR))


def score_period(
    span: Span,
    data: Dataset,
    fit: Callable[[Dataset], Model],
    weighted: Outcome,
    horizons: list[float],
    thresholds: list[float] | None,
) -> ScoredPeriod | Notice:
    """`weighted` is the outcome of all the rows, as the metrics weigh them."""
    known, rows = known_before(data, span.start), span.rows
    if (groups := data.outcome.groups) is not None:
        # Leaving a returning patient out of the fit would choose its rows by their future.
        rows = rows & ~np.isin(groups, cast(Ints, known.outcome.groups))
    outcome = weighted.take(rows)
    if StudyDesign.of(outcome).patients() < SMALLEST_GROUP:
        return _left_out(span, f"fewer than {SMALLEST_GROUP} of its patients are new.")
    try:
        known.outcome.check()
        model = fit(known)
    except DataError as error:
        return _left_out(span, f"the earlier rows allow no fit. {error}")
    horizons = [horizon for horizon in horizons if _reaches(known.outcome, horizon)]
    eta, risks = scored(model, model.scorer.read_dataset(data.take(rows)), horizons)
    folds = np.zeros(len(eta), dtype=np.intp)
    predictions = Predictions(outcome, folds, eta, risks, horizons, thresholds)
    return ScoredPeriod(
        **dict(measure(predictions, "benefit")[0]),
        period=span.name,
        start=span.start,
        training_rows=len(known),
        training_events=known.outcome.events,
    )


def _reaches(outcome: Outcome, horizon: float) -> bool:
    assert outcome.follow_up is not None
    followed = np.count_nonzero(outcome.follow_up >= horizon)
    return bool(followed >= max(SMALLEST_GROUP, _LEAST_FOLLOWED * len(outcome.y)))


def _left_out(span: Span, reason: str) -> Notice:
    return Notice(code="period_left_out", message=f"{span.name} was not scored: {reason}")


def with_periods(
    found: Validation, results: Sequence[ScoredPeriod | Notice], outcome: Outcome
) -> Validation:
    periods = [each for each in results if isinstance(each, ScoredPeriod)]
    warnings = [*found.warnings, *_decay(periods, found, outcome.headline_metric)]
    warnings += [each for each in results if isinstance(each, Notice)]
    if periods and found.horizons and not any(each.horizons for each in periods):
        message = (
            "No period has metrics at a horizon, since its own rows and the earlier ones must both "
            "have been followed that long. Give shorter `horizons`."
        )
        warnings.append(Notice(code="period_left_out", message=message))
    description = found.description + _described(outcome)
    return found.model_copy(
        update={"periods": periods, "warnings": warnings, "description": description}
    )


def _described(outcome: Outcome) -> str:
    known = "with their follow-up cut at its start"
    if outcome.follow_up is None and outcome.steps is None:
        known = "whose outcomes are taken to have been known by then"
    new = "" if outcome.groups is None else " A patient counts only in their first period."
    return f" Each period was also scored by a fit on the rows before it, {known}.{new}"


def _decay(periods: Sequence[ScoredPeriod], overall: Performance, metric: str) -> list[Notice]:
    if sentences := [*_falls(periods, overall, metric), *_shifts(periods, overall)]:
        advice = "Find what changed, fit on recent rows, and monitor the model in use."
        message = " ".join(["The predictions get worse over time.", *sentences, advice])
        return [Notice(code="decays_over_time", message=message)]
    return []


def _falls(periods: Sequence[ScoredPeriod], overall: Performance, metric: str) -> Iterator[str]:
    """The later periods against the earlier, wherever they are parted, with Bonferroni's margin.

    Later fits have more rows, so without drift they do better. Only the last has nearly as many
    as the cross-validation, and so is set against that too.
    """
    given = [each for each in periods if metric in each.metrics]
    own = [each.metrics[metric] for each in given]
    splits = [(at, own[:at], "before that") for at in range(1, len(own))]
    if own and metric in overall.metrics:
        splits.append((len(own) - 1, [overall.metrics[metric]], "over all periods"))
    falls = []
    for at, reference, when in splits:
        (then, then_error), (now, now_error) = _average(reference), _average(own[at:])
        margin = -ndtri(_CHANCE / len(splits)) * math.hypot(then_error, now_error)
        if then - now > max(margin, _TOLERATED_FALL):
            since = f"{METRIC_NAMES[metric]} is {now:.2f} since the start of {given[at].period}"
            falls.append((margin / (then - now), f"The {since}, and {then:.2f} {when}."))
    if falls:
        yield min(falls)[1]


def _average(estimates: Sequence[Estimate]) -> tuple[float, float]:
    """With its standard error. Weights by precision would favour the highest values."""
    errors = [((each.high or 0) - (each.low or 0)) / (2 * Z) for each in estimates]
    return float(np.mean([each.estimate for each in estimates])), math.hypot(*errors) / len(errors)


def _shifts(periods: Sequence[ScoredPeriod], overall: Performance) -> Iterator[str]:
    """A level that is off in a period, and not in the same way in the cross-validation."""
    usual = {(bias.when, bias.direction) for bias in biases(overall)}
    sure = -ndtri(_CHANCE / 2 / max(sum(len(each.horizons) or 1 for each in periods), 1))
    found = []
    for period in periods:
        # A period's interval lacks the error of the fit's own level.
        trained = period.training_events or cast(int, period.training_rows)
        ratio = (period.events or period.rows) / trained
        found += [
            (period.period, bias)
            for bias in biases(period)
            if bias.errors > sure * math.sqrt(1 + ratio)
            and (bias.when, bias.direction) not in usual
        ]
    if found:
        name, worst = max(found, key=lambda pair: pair[1].errors)
        names = listed(list(dict.fromkeys(name for name, _ in found)))
        yield (
            f"Fits on earlier rows were off on average in {names}. In {name} they were "
            f"{worst.direction}{worst.when and ' at '}{worst.when}: {worst.statistic}."
        )
