"""Cross-validation that repeats the whole building of a model in each fold."""

from dataclasses import replace

import numpy as np

from brp_gable.arrays import Flags, Ints
from brp_gable.dataset import Dataset, two_values
from brp_gable.errors import DataError
from brp_gable.fitting import Fit, fit_model
from brp_gable.fitting.folds import split_into_folds
from brp_gable.metrics.intervals import Measured, symmetric
from brp_gable.metrics.performance import Predictions, measure
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.progress import SILENT, Progress
from brp_gable.validation import comparator, notices
from brp_gable.validation.external import risks_at
from brp_gable.validation.stability import stability
from brp_gable.validation.subgroups import by_subgroup
from brp_gable_schemas.options import Options
from brp_gable_schemas.validation import Comparison, Subgroup, Validation

# From this size on, one fifth of the rows measures a model closely enough.
HOLD_OUT_ROWS = 100_000
HOLD_OUT_EVENTS = 1_000
_HOLD_OUT_PARTS = 5
_SMALLEST_FOLD = 5
_MOST_SUBGROUP_LEVELS, _MOST_SUBGROUP_COLUMNS = 6, 8


def is_hold_out(outcome: Outcome, folds: int) -> bool:
    return folds == 1 or (
        len(outcome.y) >= HOLD_OUT_ROWS and outcome.effective_size >= HOLD_OUT_EVENTS
    )


def cross_validate(
    fit: Fit,
    options: Options,
    folds: int,
    horizons: list[float],
    progress: Progress = SILENT,
    n_jobs: int | None = None,
) -> Validation:
    """Validate the procedure that gave this fit."""
    model, data = fit.model, fit.data
    labels = _fold_labels(data.outcome, folds, options.random_state)
    count = 1 if is_hold_out(data.outcome, folds) else int(labels.max()) + 1
    held_out = labels < count
    outcome, fold_of = data.outcome.take(held_out), labels[held_out]
    ours = Predictions(
        outcome, fold_of, np.empty(len(fold_of)), np.empty((len(fold_of), len(horizons))), horizons
    )
    theirs = replace(ours, eta=ours.eta.copy(), risks=ours.risks.copy())
    refits = []
    for fold in range(count):
        step = progress.part(fold / count, (fold + 1) / count, "validation")
        train, test, rows = data.take(labels != fold), data.take(labels == fold), fold_of == fold
        fitted = fit_model(train, options, step.part(0, 0.95), n_jobs).model
        ours.eta[rows] = eta = fitted.scorer.eta(fitted.scorer.read_dataset(test))
        ours.risks[rows] = risks_at(fitted, eta, horizons)
        theirs.eta[rows], theirs.risks[rows] = comparator.predict_comparator(train, test, horizons)
        refits.append(fitted)
        step("validation", 1)
    performance, headline = measure(ours)
    # Without terms, the model's one prediction is the average, whatever the folds' models did.
    faults = notices.miscalibration(outcome, performance, _remedy(options)) if model.terms else []
    return Validation(
        **dict(performance),
        method="hold_out" if count == 1 else "cross_validation",
        folds=count,
        description=_description(count, len(fold_of), len(data)),
        outcome=model.document.outcome,
        comparison=_comparison(theirs, headline),
        recurrence=stability(model, refits, data),
        subgroups=_subgroups(model, ours, data, held_out),
        warnings=[
            *notices.chance(outcome, performance, headline, count),
            *faults,
            *notices.few_events(outcome),
        ],
    )


def _fold_labels(outcome: Outcome, folds: int, seed: int | None) -> Ints:
    wanted = _HOLD_OUT_PARTS if is_hold_out(outcome, folds) else folds
    wanted = min(wanted, len(outcome.y) // _SMALLEST_FOLD, outcome.effective_size)
    if wanted < 2:
        raise DataError(
            "too_few_to_validate",
            f"Validation needs at least {2 * _SMALLEST_FOLD} rows and two of each outcome.",
        )
    # A stream of its own, apart from those that the fit draws from the same seed.
    rng = np.random.default_rng(None if seed is None else [seed, 1])
    return split_into_folds(outcome, wanted, rng)


def _description(folds: int, held_out: int, rows: int) -> str:
    steps = "Every step of the fit, from the missing values to choosing the terms, was repeated"
    if folds == 1:
        return (
            f"One hold-out, not cross-validation. {steps} without {held_out:,} of the {rows:,} "
            "rows, and that model was scored on them."
        )
    return (
        f"{folds}-fold cross-validation. {steps} in each fold, and each row was scored by the "
        "model that had not seen it."
    )


def _remedy(options: Options) -> str:
    if options.method == "compact":
        return "More patients or fewer predictors would help."
    return 'Use the model only to rank patients, or fit with method="compact", which calibrates.'


def _comparison(predictions: Predictions, ours: Measured | None) -> Comparison:
    performance, theirs = measure(predictions)
    name, metric = predictions.outcome.wording.regression, predictions.outcome.headline_metric
    advantage = None
    if ours and theirs:
        difference = ours - theirs
        advantage = symmetric(difference.value, difference.error)
    return Comparison(
        **dict(performance),
        name=name,
        metric=metric,
        advantage=advantage,
        verdict=notices.verdict(name, metric, advantage),
    )


def _subgroups(
    model: Model, predictions: Predictions, data: Dataset, held_out: Flags
) -> list[Subgroup]:
    """By the first predictors with few levels, and by the model's most important number."""
    columns = [
        predictor
        for predictor in data.predictors
        if 2 <= len(predictor.levels or ()) <= _MOST_SUBGROUP_LEVELS
        or (predictor.levels is None and two_values(predictor.values))
    ][:_MOST_SUBGROUP_COLUMNS]
    numeric = {feature.name for feature in model.features if feature.type == "numeric"}
    ranked = [name for term in model.terms for name in term.features if name in numeric]
    columns += [predictor for predictor in data.predictors if predictor.name in ranked[:1]]
    groups, _ = by_subgroup(predictions, [column.take(held_out) for column in columns])
    return [_with_one_curve(group) for group in groups]


def _with_one_curve(group: Subgroup) -> Subgroup:
    """Every model stores these, so only the net benefit stays: for survival, the last horizon's."""
    horizons = [
        part.model_copy(
            update={"calibration": []} | ({} if part is group.horizons[-1] else {"net_benefit": []})
        )
        for part in group.horizons
    ]
    return group.model_copy(update={"calibration": [], "horizons": horizons})
