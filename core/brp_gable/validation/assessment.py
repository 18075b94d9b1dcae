"""The one place where predictions become a validation, wherever they came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from brp_gable.dataset import Predictor
from brp_gable.errors import DataError, checked_options
from brp_gable.metrics.intervals import Measured, difference
from brp_gable.metrics.performance import Curves, Predictions, measure
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.entry import entry_not_given
from brp_gable.outcomes.steps import count_stays
from brp_gable.text.values import number
from brp_gable.validation import warnings
from brp_gable.validation.breakdowns import by_site, by_subgroup, by_total, check_sites
from brp_gable.validation.comparison import Comparator
from brp_gable.validation.hazards import non_proportional
from brp_gable.validation.sample_size import small_sample
from brp_gable.validation.temporal import spans
from brp_gable_schemas.base import Notice
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.outcomes import OutcomeSpec
from brp_gable_schemas.validation import (
    EvaluateOptions,
    HazardTest,
    SampleSize,
    ScoreValidation,
    Validation,
)

_ONE_ONLY_RANKS = "One of the two lacks a prediction for some totals, so only ranking is compared."


@dataclass(frozen=True)
class AssessOptions:
    """What the user asks of any validation."""

    thresholds: list[float] | None = None
    prevalence: float | None = None

    @classmethod
    def checked(
        cls, outcome: Outcome, thresholds: Iterable[float] | None, prevalence: float | None
    ) -> "AssessOptions":
        listed = None if thresholds is None else np.ravel(np.asarray(thresholds)).tolist()
        options = checked_options(EvaluateOptions, {"thresholds": listed, "prevalence": prevalence})
        if options.thresholds and not outcome.link.is_risk:
            message = "A continuous outcome has no net benefit, so it takes no `thresholds`."
            raise DataError("invalid_option", message)
        if options.prevalence and outcome.weights is not None:
            raise DataError("invalid_options", "Give weights or `prevalence`, not both.")
        return cls(options.thresholds, options.prevalence)

    def weighted(self, outcome: Outcome) -> Outcome:
        return outcome.at_prevalence(self.prevalence) if self.prevalence else outcome

    def applied(self, predictions: Predictions) -> Predictions:
        outcome = self.weighted(predictions.outcome)
        return replace(predictions, outcome=outcome, thresholds=self.thresholds)

    def described(self, outcome: Outcome) -> str:
        """Sentences to follow the method's own."""
        sentences = ""
        if self.prevalence:
            share = number(100 * self.prevalence)
            sentences += f" The rows were weighted to give the event a share of {share}%."
        if outcome.weights is not None:
            sentences += " The metrics use the sampling weights."
        if outcome.entry is not None:
            sentences += (
                " The metrics allow for delayed entry: they are those of a cohort followed from "
                "the start, if the time of entry says nothing of a patient's risk."
            )
        if outcome.steps is not None:
            stays, events = count_stays(outcome.steps)
            sentences += (
                f" The event ended {events:,} of {stays:,} stays. A row is one prediction, so an "
                "event counts in each row that it follows in time."
            )
        if outcome.groups is not None:
            sentences += " The intervals count patients, not rows."
        return sentences


@dataclass(frozen=True, eq=False)
class Source:
    """Where predictions came from, and what else is known there of the model and the rows."""

    model: Model
    description: str
    remedy: str  # For miscalibration.
    folds: int | None = None  # None if the finished model made the predictions itself.
    folds_chose_terms: bool = False
    comparator: Comparator | None = None
    subgroups: Sequence[Predictor] = ()
    hazards: Sequence[HazardTest] = ()
    sample_size: SampleSize | None = None
    compact: Predictions | None = None  # To tell what a points score costs.
    warnings: Sequence[Notice] = ()


def assess(predictions: Predictions, source: Source, options: AssessOptions) -> Validation:
    """Predictions come with their outcome as it was sampled. `options` weights it."""
    outcome, ours, other = predictions.outcome, options.applied(predictions), source.comparator
    folds, is_external = source.folds or 1, source.folds is None
    other = other and replace(other, predictions=options.applied(other.predictions))
    if other and other.kind and (ours.only_ranks or other.predictions.only_ranks):
        description = f"{other.description} {_ONE_ONLY_RANKS}"
        other = replace(other, kind="score", description=description, horizon=None)
    in_parts = other if other and other.kind else None
    performance, headline = measure(ours)
    # A user names the subgroups of a finished model. A cross-validation picks many of its own.
    curves: Curves = "all" if is_external else "benefit"
    subgroups, small_subgroups = by_subgroup(ours, source.subgroups, curves, in_parts)
    sites, across_sites, of_sites = by_site(ours, in_parts)
    # Terms that no fold chose rank these patients as they would rank new ones.
    searches = folds if source.folds_chose_terms else 1
    miscalibrated = warnings.miscalibration(outcome, performance, subgroups, source.remedy)
    return Validation(
        **dict(other.completed(ours, performance) if other else performance),
        method="external" if is_external else "hold_out" if folds == 1 else "cross_validation",
        folds=source.folds,
        description=source.description + options.described(outcome),
        outcome=_as_judged(source.model, outcome),
        comparison=other and other.compare(ours, performance, headline),
        subgroups=subgroups,
        weighted=ours.outcome.weights is not None,
        sites=sites,
        across_sites=across_sites,
        sample_size=source.sample_size,
        points=None if is_external else _points(ours, headline, source, options),
        proportional_hazards=list(source.hazards),
        warnings=[
            *entry_not_given(source.model.document.outcome, outcome),
            *warnings.chance(outcome, performance, headline, searches),
            # Without terms, the one prediction is the average, whatever the folds' models did.
            *(miscalibrated if is_external or source.model.document.all_terms else []),
            *warnings.few_events(outcome),
            *of_sites,
            *(small_sample(source.sample_size) if source.sample_size else []),
            *non_proportional(source.hazards),
            *source.warnings,
            *warnings.unshown(ours, performance),
            *(small_subgroups if is_external else []),
        ],
    )


def _as_judged(model: Model, outcome: Outcome) -> OutcomeSpec:
    """A model may be judged on another schedule than its own."""
    spec, schedule = model.document.outcome, outcome.spec.schedule
    return spec.model_copy(update={"schedule": schedule}) if schedule else spec


def _points(
    ours: Predictions, headline: Measured | None, source: Source, options: AssessOptions
) -> ScoreValidation | None:
    if not source.model.scorer.is_score:
        return None
    metric, compact, cost = ours.outcome.headline_metric, None, None
    if source.compact:
        performance, theirs = measure(options.applied(source.compact), "none")
        compact, cost = performance.metrics.get(metric), difference(theirs, headline)
    totals = by_total(source.model, ours)
    return ScoreValidation(
        horizons=list(ours.horizons), totals=totals, metric=metric, compact=compact, cost=cost
    )


def check_fit(outcome: Outcome, options: FitOptions) -> None:
    """What a fit's validation would refuse, before any work is done."""
    outcome.check_horizons(options.horizons)
    AssessOptions.checked(outcome, options.thresholds, options.prevalence)
    check_design(outcome)
    given = {"thresholds": options.thresholds, "site": outcome.sites, "temporal": outcome.dates}
    unused = [name for name, values in given.items() if values is not None and len(values)]
    if unused and not options.validation_folds:
        message = f"`{unused[0]}` serves the validation, so `validation_folds` cannot be 0."
        raise DataError("invalid_options", message)


def check_design(outcome: Outcome) -> None:
    if outcome.groups is not None and len(np.unique(outcome.groups)) < 2:
        message = "`groups` has only one value, so all rows would be one patient's."
        raise DataError("one_group", message)
    check_sites(outcome)
    spans(outcome)
