"""Cross-validation that repeats the whole building of a model in each fold."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from brp_gable.arrays import Flags, Ints
from brp_gable.dataset import Dataset, Predictor, two_values
from brp_gable.errors import DataError
from brp_gable.fitting import Fit, fit_model
from brp_gable.fitting.evidence import patients_among
from brp_gable.fitting.folds import split_into_folds
from brp_gable.fitting.threads import in_waves, one_blas_thread
from brp_gable.metrics.intervals import Measured, symmetric
from brp_gable.metrics.performance import Predictions, measure
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.progress import SILENT, Progress
from brp_gable.validation import comparator, faults, notices
from brp_gable.validation.hazards import failed, hazard_tests, non_proportional
from brp_gable.validation.rows import scored
from brp_gable.validation.sample_size import sample_size, small_sample
from brp_gable.validation.sites import by_site, site_folds
from brp_gable.validation.stability import disagreement, stability
from brp_gable.validation.study import Study
from brp_gable.validation.subgroups import by_subgroup
from brp_gable.validation.totals import observed_totals
from brp_gable_schemas.options import Options
from brp_gable_schemas.validation import Comparison, ScoreValidation, Validation

# From this size on, one fifth of the rows measures a model closely enough.
HOLD_OUT_ROWS = 100_000
HOLD_OUT_EVENTS = 1_000
_HOLD_OUT_PARTS = 5
_SMALLEST_FOLD = 5
# Up to so many cells a fit cannot keep its threads busy, and several have room side by side.
_SMALL_TABLE, _MOST_AT_ONCE = 1_000_000, 3
_MOST_SUBGROUP_LEVELS, _MOST_SUBGROUP_COLUMNS, _MOST_DRIFTING = 6, 8, 3


def is_hold_out(outcome: Outcome, folds: int) -> bool:
    return folds == 1 or (
        len(outcome.y) >= HOLD_OUT_ROWS and outcome.effective_size >= HOLD_OUT_EVENTS
    )


def fits_needed(outcome: Outcome, folds: int) -> int:
    if folds and outcome.sites is not None:
        return int(site_folds(outcome.sites).max()) + 1
    return 1 if folds and is_hold_out(outcome, folds) else folds


def fold_labels(outcome: Outcome, folds: int, seed: int | None) -> tuple[Ints, int]:
    """Each row's fold, and how many of the folds are scored."""
    if outcome.sites is not None:
        labels = site_folds(outcome.sites)
        return labels, int(labels.max()) + 1
    wanted = _HOLD_OUT_PARTS if is_hold_out(outcome, folds) else folds
    wanted = min(wanted, len(outcome.y) // _SMALLEST_FOLD, outcome.effective_size)
    # A stream of its own, apart from those that the fit draws from the same seed.
    rng = np.random.default_rng(None if seed is None else [seed, 1])
    labels = split_into_folds(outcome, wanted, rng)
    if not labels.any():
        raise DataError(
            "too_few_to_validate",
            f"Validation needs at least {2 * _SMALLEST_FOLD} rows and two of each outcome"
            f"{', in different patients' * (outcome.groups is not None)}.",
        )
    return labels, 1 if is_hold_out(outcome, folds) else int(labels.max()) + 1


@one_blas_thread()
def cross_validate(
    fit: Fit,
    options: Options,
    folds: int,
    horizons: list[float],
    progress: Progress = SILENT,
    n_jobs: int | None = None,
    thresholds: Iterable[float] | None = None,
) -> Validation:
    """Validate the procedure that gave this fit."""
    model, data = fit.model, fit.data
    study = Study.checked(data.outcome, thresholds, options.prevalence)
    labels, count = fold_labels(data.outcome, folds, options.random_state)
    held_out = labels < count
    outcome, fold_of = data.outcome.take(held_out), labels[held_out]
    empty = np.empty(len(fold_of)), np.empty((len(fold_of), len(horizons)))
    ours = Predictions(study.weighted(outcome), fold_of, *empty, horizons, study.thresholds)
    theirs = replace(ours, eta=ours.eta.copy(), risks=ours.risks.copy())
    compact = replace(ours, eta=ours.eta.copy(), risks=ours.risks.copy())
    as_compact = {"method": "compact", "max_terms": None}
    options = options.model_copy(update={"stability_refits": 0})  # No metric uses them.
    widest = _MOST_AT_ONCE if len(data) * len(data.predictors) <= _SMALL_TABLE else 1

    def refit(fold: int, threads: int) -> Model:
        # Only a fold that runs alone is sure to be on the caller's thread.
        step = (
            progress.part(fold / count, (fold + 1) / count, "validation") if widest == 1 else SILENT
        )
        tested, rows = labels == fold, fold_of == fold
        training = other_patients(data.outcome, tested)
        fitted = fit_model(data.take(training), options, step.part(0, 0.95), threads).model
        inputs = fitted.scorer.read_dataset(data.take(tested))
        ours.eta[rows], ours.risks[rows] = scored(fitted, inputs, horizons)
        theirs.eta[rows], theirs.risks[rows] = comparator.predict_comparator(
            data, training, tested, horizons, options.prevalence
        )
        if model.scorer.is_score:
            finer = fit_model(
                data.take(training), options.model_copy(update=as_compact), step.part(1, 1), threads
            ).model
            inputs = finer.scorer.read_dataset(data.take(tested))
            compact.eta[rows], compact.risks[rows] = scored(finer, inputs, horizons)
        return fitted

    progress("validation", 0)
    refits = in_waves(refit, count, n_jobs, widest, partial(progress, "validation"))
    performance, headline = measure(ours)
    hazards = []
    if model.scorer.link.has_horizons:
        hazards = hazard_tests(model, model.scorer.read_dataset(data).values, data.outcome)
    columns = subgroup_columns(model, data, [test.feature for test in failed(hazards)])
    subgroups, _ = by_subgroup(ours, [column.take(held_out) for column in columns], "benefit")
    sites, across_sites, of_sites = by_site(ours)
    size = sample_size(data, outcome, fold_of, ours.eta)
    miscalibrated = faults.miscalibration(outcome, performance, subgroups, _remedy(options))
    return Validation(
        **dict(performance),
        method="hold_out" if count == 1 else "cross_validation",
        folds=count,
        description=_description(data.outcome, count, len(fold_of)) + study.described(outcome),
        outcome=model.document.outcome,
        comparison=_comparison(theirs, headline),
        recurrence=stability(model, refits, data),
        disagreement=disagreement(refits, data, horizons),
        points=_score(model, ours, headline, compact) if model.scorer.is_score else None,
        subgroups=subgroups,
        weighted=ours.outcome.weights is not None,
        sites=sites,
        across_sites=across_sites,
        sample_size=size,
        proportional_hazards=hazards,
        warnings=[
            *notices.chance(outcome, performance, headline, count),
            # Without terms, the one prediction is the average, whatever the folds' models did.
            *(miscalibrated if model.document.all_terms else []),
            *notices.few_events(outcome),
            *of_sites,
            *small_sample(size),
            *non_proportional(hazards),
            *notices.unshown(ours, performance),
        ],
    )


def other_patients(outcome: Outcome, tested: Flags) -> Flags:
    """A patient may have rows at two sites."""
    if outcome.groups is None:
        return ~tested
    others = ~np.isin(outcome.groups, outcome.groups[tested])
    if patients_among(outcome, others) < 2:
        message = "Leaving out a fold's or a site's patients leaves fewer than two to fit on."
        raise DataError("too_few_to_validate", message)
    return others


def _description(outcome: Outcome, folds: int, held_out: int) -> str:
    steps = "Every step of the fit, from the missing values to choosing the terms, was repeated"
    if outcome.sites is not None:
        sites = len(np.unique(outcome.sites))
        how = "in turn" if sites == folds else f"once, in {folds} batches"
        return (
            f"Each of {sites} sites was left out {how}. {steps} on the other sites, and each row "
            "was scored by the model that had not seen its site."
        )
    if folds == 1:
        return (
            f"One hold-out, not cross-validation. {steps} without {held_out:,} of the "
            f"{len(outcome.y):,} rows, and that model was scored on them."
        )
    return (
        f"{folds}-fold cross-validation. {steps} in each fold, and each row was scored by the "
        f"model that had not seen {'it' if outcome.groups is None else 'its patient'}."
    )


def _remedy(options: Options) -> str:
    if options.method in ("compact", "points"):
        return "More patients or fewer predictors would help."
    return 'Use the model only to rank patients, or fit with method="compact", which calibrates.'


def _comparison(predictions: Predictions, ours: Measured | None) -> Comparison:
    performance, theirs = measure(predictions)
    name = f"{predictions.outcome.wording.regression} with splines"
    metric = predictions.outcome.headline_metric
    advantage = None
    if ours and theirs:
        difference = ours - theirs
        advantage = symmetric(difference.value, difference.error)
    return Comparison(
        **dict(performance),
        name=name,
        metric=metric,
        advantage=advantage,
        verdict=notices.verdict(f"a plain {name} of the same predictors", metric, advantage),
    )


def _score(
    model: Model, ours: Predictions, headline: Measured | None, compact: Predictions
) -> ScoreValidation:
    (performance, theirs), metric = measure(compact), ours.outcome.headline_metric
    cost = theirs - headline if theirs and headline else None
    return ScoreValidation(
        horizons=list(ours.horizons),
        totals=observed_totals(model, ours),
        metric=metric,
        compact=performance.metrics.get(metric),
        cost=cost and symmetric(cost.value, cost.error),
    )


def subgroup_columns(model: Model, data: Dataset, drifting: list[str]) -> list[Predictor]:
    """The first predictors with few levels, the most important number, and any that drift."""
    few_levels = [
        predictor.name
        for predictor in data.predictors
        if 2 <= len(predictor.levels or ()) <= _MOST_SUBGROUP_LEVELS
        or (predictor.levels is None and two_values(predictor.values))
    ]
    numeric = {feature.name for feature in model.features if feature.type == "numeric"}
    ranked = [name for term in model.terms for name in term.features if name in numeric]
    drifting = [name for name in drifting if name in numeric or name in few_levels]
    names = [*few_levels[:_MOST_SUBGROUP_COLUMNS], *ranked[:1], *drifting[:_MOST_DRIFTING]]
    by_name = {predictor.name: predictor for predictor in data.predictors}
    return [by_name[name] for name in dict.fromkeys(names)]
