"""One model's logged predictions against their outcomes: over all, and by period."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import fields
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import sqlalchemy as sa

from brp_gable.metrics.performance import Predictions, measure
from brp_gable.model import Model
from brp_gable.outcomes import OUTCOME_TYPES
from brp_gable.text.values import PERIOD_LENGTHS, period_name
from brp_gable.validation.assessment import AssessOptions, Source, assess
from brp_gable.validation.rows import on_own_scale
from brp_gable_schemas.base import Notice
from brp_gable_schemas.display import percent
from brp_gable_schemas.document import Feature
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_schemas.monitoring import (
    GapShare,
    LoggedModel,
    MonitoredPerformance,
    PerformanceQuery,
    Period,
)
from brp_gable_schemas.validation import Performance, Validation
from brp_gable_service.models.cache import ServedModel
from brp_gable_service.monitoring.queries import DAY, Monitor
from brp_gable_service.monitoring.reading import IS_FINDABLE, MOMENT, first_where, read_log
from brp_gable_service.monitoring.rows import OUTCOME
from brp_gable_service.monitoring.stays import IS_A_STEP, repeated_outcome

_LOGGED = "The predictions were logged when they were made, and their outcomes sent later."
_ONCE = (
    " Each patient counts once, with the model's first prediction for them, and follow-up counts "
    "from it."
)
_REMEDY = "Check the units and the outcome's definition, or recalibrate the model."
_COLUMNS = ["model_id", "rival_score", "refusal", "shown", "missing", *OUTCOME[1:]]
_AWAITS = pl.col("is_due") & pl.col("outcome").is_null()
LEAST_CHANGE = 0.05


class MissingCounts(NamedTuple):
    """Of so many patients, how many lacked the feature at each position."""

    patients: int
    lacking: Counter[int]

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "MissingCounts":
        """Where several rows of a patient count, the shares are those of the rows."""
        patient, missing = rows.filter("counts_for_missing")["patient", "missing"]
        patients = patient.drop_nulls().n_unique() + patient.null_count()
        lacking: Counter[int] = Counter()
        for positions, count in missing.value_counts().iter_rows():
            scaled = count * patients / len(missing)
            lacking.update({int(at): scaled for at in positions.split(",") if at})
        return cls(patients, lacking)

    def shares(self, model: Model) -> list[GapShare]:
        return [
            GapShare(
                feature=feature.name,
                share=self.lacking[at] / self.patients,
                training_share=feature.missing_share or _filled_windows(model, feature),
            )
            for at, feature in enumerate(model.features)
            if self.patients >= SMALLEST_GROUP
        ]


def _filled_windows(model: Model, feature: Feature) -> float | None:
    return feature.empty_share if model.scorer.inputs[feature.name].may_be_empty else None


def whole_log(engine: sa.Engine, monitor: Monitor) -> pl.DataFrame:
    log = read_log(engine, monitor.id, _COLUMNS)
    return log.with_columns(is_findable=IS_FINDABLE, is_alias_first=first_where(IS_FINDABLE))


def logged_models(log: pl.DataFrame) -> list[LoggedModel]:
    time = pl.col("time")
    found = log.group_by("model_id").agg(pl.len(), first=time.min(), last=time.max()).sort("first")
    return [
        LoggedModel(
            model_id=model_id,
            logged=logged,
            first_at=datetime.fromtimestamp(first, UTC),
            last_at=datetime.fromtimestamp(last, UTC),
        )
        for model_id, logged, first, last in found.iter_rows()
    ]


def performance(
    log: pl.DataFrame, alias: str, served: ServedModel, asked: PerformanceQuery
) -> MonitoredPerformance:
    model, was_read = served.model, pl.col("missing").is_not_null()
    is_repeated = model.document.outcome.schedule is not None
    own = log.filter(pl.col("model_id") == served.id).with_columns(
        is_due=IS_A_STEP if is_repeated else first_where(pl.col("is_findable")),
        # A patient whose record was too poor for a prediction tells most about missing values.
        counts_for_missing=first_where(was_read)
        | (was_read & (pl.col("patient").is_null() | is_repeated)),
        start=(MOMENT // DAY)
        .cast(pl.Int32)
        .cast(pl.Date)
        .dt.truncate(PERIOD_LENGTHS[asked.period]),
    )
    horizons = sorted({float(time) for time in model.scorer.link.horizons(asked.horizons)})
    is_judged = pl.col("is_due") & pl.col("outcome").is_not_null()
    judged = own.filter(is_judged)
    predictions = _predictions(model, judged, horizons)
    overall = _overall(model, predictions, asked.thresholds)
    periods, missing_by_period, starts = [], {}, judged["start"]
    for (start,), part in sorted(own.partition_by("start", as_dict=True).items()):
        its_own = predictions.take((starts == start).to_numpy())
        measured = _unmeasured(its_own) or measure(its_own, "none")[0]
        name = period_name(start, asked.period)
        missing_by_period[name] = MissingCounts.of(part)
        counts = _counts(model, part, missing_by_period[name])
        periods.append(Period(**dict(measured), **counts, period=name, start=start))
    warnings = [
        *_awaited(own, is_repeated),
        *overall.warnings,
        *_changes_in_missing(model, own, missing_by_period),
    ]
    return MonitoredPerformance(
        **dict(overall) | {"warnings": warnings, "periods": periods},
        **_counts(model, own, MissingCounts.of(own)),
        alias=alias,
        model_id=served.id,
        models=logged_models(log),
    )


def _predictions(model: Model, judged: pl.DataFrame, horizons: list[float]) -> Predictions:
    spec = model.document.outcome
    kind, columns = OUTCOME_TYPES[spec.type], {"time": "follow_up", "competing": "competing"}
    arrays: dict[str, Any] = {
        field.name: judged[columns[field.name]].to_numpy(writable=True)
        for field in fields(kind)
        if field.name in columns
    }
    arrays["y"] = judged["outcome"].to_numpy(writable=True)
    arrays |= repeated_outcome(judged, spec.schedule) if spec.schedule else {}
    outcome = kind(spec=spec, **arrays)
    eta = model.scorer.tied(judged["score"].to_numpy(writable=True))
    risks = np.empty((len(judged), 0))
    if horizons:
        scores = judged["score", "rival_score"].to_numpy() if model.scorer.competing else eta
        risks = model.scorer.link.predict(scores, horizons)
    one_fold = np.zeros(len(eta), np.intp)
    return on_own_scale(model, Predictions(outcome, one_fold, eta, risks, horizons))


def _unmeasured(predictions: Predictions) -> Performance | None:
    """Of so few patients, even the number of events would tell of each."""
    are_few = predictions.design.patients() < SMALLEST_GROUP
    return Performance(metrics={}, rows=len(predictions.eta)) if are_few else None


def _overall(model: Model, predictions: Predictions, thresholds: list[float] | None) -> Validation:
    description = _LOGGED if model.document.outcome.schedule else _LOGGED + _ONCE
    if (few := _unmeasured(predictions)) is None:
        return assess(predictions, Source(model, description, _REMEDY), AssessOptions(thresholds))
    message = f"There are no metrics until {SMALLEST_GROUP} patients have an outcome."
    return Validation(
        **dict(few),
        method="external",
        description=description,
        outcome=model.document.outcome,
        warnings=[Notice(code="few_outcomes", message=message)],
    )


def _counts(model: Model, rows: pl.DataFrame, missing: MissingCounts) -> dict[str, Any]:
    counts = rows.select(
        logged=pl.len(),
        shown=pl.col("shown").sum(),
        without_id=(pl.col("score").is_not_null() & pl.col("patient").is_null()).sum(),
        first_predictions=pl.col("patient").filter("is_due").n_unique(),
        awaiting_outcome=pl.col("patient").filter(_AWAITS).n_unique(),
    ).row(0, named=True)
    refusals = dict(sorted(rows["refusal"].drop_nulls().value_counts().iter_rows()))
    return counts | {"no_prediction": refusals, "gaps": missing.shares(model)}


def _awaited(own: pl.DataFrame, is_repeated: bool) -> Iterator[Notice]:
    awaiting, counted = own.filter(_AWAITS), "predictions" if is_repeated else "patients"
    if len(awaiting):
        message = (
            f"{len(awaiting):,} of {own['is_due'].sum():,} {counted} have no outcome yet. "
            "Outcomes that come early are mostly the bad ones, so send those of the others too."
        )
        yield Notice(code="outcomes_awaited", message=message)
    if not is_repeated and (earlier := len(awaiting) - awaiting["is_alias_first"].sum()):
        message = (
            f"For {earlier:,} of them another model made the alias's first prediction. Send their "
            "outcomes with this `model_id`, counted from this model's first."
        )
        yield Notice(code="predicted_before", message=message)


def _changes_in_missing(
    model: Model, own: pl.DataFrame, periods: dict[str, MissingCounts]
) -> Iterator[Notice]:
    """The latest period of some size against those before it, or else all against the training."""
    in_all = MissingCounts.of(own)
    sizeable = [at for at, each in enumerate(periods.values()) if each.patients >= SMALLEST_GROUP]
    last = max(sizeable, default=0)
    before = MissingCounts.of(own.filter(pl.col("start").rank("dense") <= last))
    for at, overall in enumerate(in_all.shares(model)):
        predicate = None
        if before.patients >= SMALLEST_GROUP:
            name, latest = list(periods.items())[last]
            now, then = latest.lacking[at] / latest.patients, before.lacking[at] / before.patients
            if _differ(now, then, overall.share, 1 / latest.patients + 1 / before.patients):
                predicate = f"{percent(now)} of the patients of {name}, and {percent(then)} before"
        trained = overall.training_share
        if not predicate and trained and _differ(overall.share, trained, trained, 1 / in_all[0]):
            predicate = (
                f"{percent(overall.share)} of the patients, and {percent(trained)} in training"
            )
        if predicate:
            advice = "Check the mapping, and whether the habits of testing have changed."
            yield Notice.about(
                overall.feature, "gaps_changed", f"was missing in {predicate}. {advice}"
            )


def _differ(now: float, then: float, usual: float, inverse_size: float) -> bool:
    by_chance = 3 * math.sqrt(usual * (1 - usual) * inverse_size)
    return abs(now - then) > max(by_chance, LEAST_CHANGE)
