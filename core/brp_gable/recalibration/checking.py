"""The cross-validation of an update, beside the model as it was."""

from dataclasses import replace

import numpy as np

from brp_gable.dataset import Dataset, Predictor
from brp_gable.metrics.performance import Predictions, measure
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.recalibration.coefficients import refitted
from brp_gable.recalibration.plan import Plan
from brp_gable.scoring.inputs import NO_LEVEL, Inputs
from brp_gable.validation import faults, notices
from brp_gable.validation.benchmark import Benchmark
from brp_gable.validation.hazards import failed, hazard_tests, non_proportional
from brp_gable.validation.internal import fold_labels, other_patients, subgroup_columns
from brp_gable.validation.rows import rows_of, scored
from brp_gable.validation.sites import by_site
from brp_gable.validation.study import Study
from brp_gable.validation.subgroups import by_subgroup
from brp_gable.validation.totals import observed_totals
from brp_gable_schemas.validation import ScoreValidation, Validation

FOLDS = 5
_SEED = 0  # The same rows always give the same model.


def cross_validate_update(
    parent: Model, updated: Model, inputs: Inputs, outcome: Outcome, plan: Plan, study: Study
) -> Validation:
    labels, count = fold_labels(outcome, FOLDS, _SEED)
    held_out, times = labels < count, plan.horizons
    tested, folds = outcome.take(held_out), labels[held_out]
    as_it_was = scored(parent, rows_of(inputs, held_out), times)
    theirs = Predictions(study.weighted(tested), folds, *as_it_was, times, study.thresholds)
    ours = replace(theirs, eta=np.empty_like(theirs.eta), risks=np.empty_like(theirs.risks))
    for fold in range(count):
        rows, own = labels == fold, folds == fold
        others = other_patients(outcome, rows)
        training = outcome.take(others)
        training.check()
        model, _ = refitted(
            parent, rows_of(inputs, others), training, plan.with_slopes, study.prevalence
        )
        ours.eta[own], ours.risks[own] = scored(model, rows_of(inputs, rows), times)
    performance, headline = measure(ours)
    before = None
    if not (baseline := parent.document.baseline) or max(times) <= baseline.max_time:
        description = "The other is the parent, on the same rows."
        before = Benchmark("Before recalibration", "model", description, theirs)
    sites, across_sites, of_sites = by_site(ours, before)
    points = None
    if updated.scorer.is_score:
        totals, metric = observed_totals(updated, ours), outcome.headline_metric
        points = ScoreValidation(
            horizons=list(times), totals=totals, metric=metric, compact=None, cost=None
        )
    hazards = hazard_tests(updated, inputs.values, outcome)
    data = Dataset(_predictors(parent, inputs), outcome)
    columns = subgroup_columns(updated, data, [test.feature for test in failed(hazards)])
    subgroups, _ = by_subgroup(ours, [each.take(held_out) for each in columns], "benefit", before)
    remedy = "More patients would help, or a new fit on these."
    if not plan.with_slopes[0]:
        remedy = "Only the level was updated, which cannot mend that."
    miscalibrated = faults.miscalibration(tested, performance, subgroups, remedy)
    return Validation(
        **dict(performance),
        method="hold_out" if count == 1 else "cross_validation",
        folds=count,
        description=_description(outcome, count) + study.described(tested),
        outcome=parent.document.outcome,
        comparison=before and before.compare(ours, performance, headline),
        points=points,
        subgroups=subgroups,
        weighted=ours.outcome.weights is not None,
        sites=sites,
        across_sites=across_sites,
        proportional_hazards=hazards,
        warnings=[
            # No fold chose the terms, so their ranking varies as it does on new patients.
            *notices.chance(tested, performance, headline, folds=1),
            *(miscalibrated if parent.document.all_terms else []),
            *notices.few_events(tested),
            *of_sites,
            *non_proportional(hazards),
            *notices.unshown(ours, performance),
        ],
    )


def _predictors(model: Model, inputs: Inputs) -> tuple[Predictor, ...]:
    found = []
    for feature in model.features:
        values, levels = inputs.values[feature.name], None
        if feature.type == "categorical":
            values, levels = np.where(values == NO_LEVEL, np.nan, values), tuple(feature.levels)
        found.append(Predictor(feature.name, values, levels))
    return tuple(found)


def _description(outcome: Outcome, folds: int) -> str:
    how = f"in each of {folds} folds" if folds > 1 else "without one fifth of the rows"
    if outcome.sites is not None:
        how = "without each site in turn"
    return (
        f"The recalibration was repeated {how}, and scored on the rows that it had not seen. The "
        "terms were not chosen again: if these patients were in their fit, the metrics are too "
        "good."
    )
