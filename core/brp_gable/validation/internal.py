"""Cross-validation that repeats the whole building of a model in each fold."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brp_gable.arrays import Flags, Floats, Ints
from brp_gable.dataset import Dataset, Predictor, two_values
from brp_gable.errors import DataError
from brp_gable.fitting import Fit, fit_model
from brp_gable.fitting.effective_size import effective_patients, patients_among
from brp_gable.fitting.folds import split_into_folds
from brp_gable.fitting.threads import in_waves, one_blas_thread
from brp_gable.metrics.performance import Predictions, measure
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.progress import SILENT, Progress
from brp_gable.validation import temporal
from brp_gable.validation.additive import predict_additive
from brp_gable.validation.assessment import AssessOptions, Source, assess
from brp_gable.validation.comparison import Comparator
from brp_gable.validation.hazards import failed, hazard_tests
from brp_gable.validation.rows import Scores, scored
from brp_gable.validation.sample_size import sample_size
from brp_gable_schemas.base import Notice
from brp_gable_schemas.options import Options
from brp_gable_schemas.terms import Rule, RuleTerm
from brp_gable_schemas.validation import (
    Disagreement,
    HazardTest,
    Recurrence,
    ScoredPeriod,
    ShorterModels,
    Validation,
)

# From this size on, one fifth of the rows measures a model closely enough.
HOLD_OUT_ROWS = 100_000
HOLD_OUT_EVENTS = 1_000
_HOLD_OUT_PARTS = 5
_SMALLEST_FOLD = 5
# Each fold costs a whole fit, so very many sites are left out in batches.
MOST_ALONE, BATCHES = 20, 10
# Up to so many cells a fit cannot keep its threads busy, and several have room side by side.
_SMALL_TABLE, _MOST_AT_ONCE = 1_000_000, 3
_MOST_SUBGROUP_LEVELS, _MOST_SUBGROUP_COLUMNS, _MOST_DRIFTING = 6, 8, 3
# By correlation, since any two rules that most patients meet have a high Jaccard similarity.
TWIN_CORRELATION = 0.8
_MOST_ROWS = 20_000


def is_hold_out(outcome: Outcome, folds: int) -> bool:
    return folds == 1 or (
        len(outcome.y) >= HOLD_OUT_ROWS and effective_patients(outcome) >= HOLD_OUT_EVENTS
    )


def fits_needed(outcome: Outcome, folds: int) -> int:
    if folds and outcome.sites is not None:
        folds = int(site_folds(outcome.sites).max()) + 1
    elif folds and is_hold_out(outcome, folds):
        folds = 1
    return folds + len(temporal.spans(outcome))


def site_folds(sites: NDArray[np.str_]) -> Ints:
    """A fold for each site, or if they are many, batches of about equal size."""
    _, numbers, counts = np.unique(sites, return_inverse=True, return_counts=True)
    if len(counts) <= MOST_ALONE:
        return numbers
    batches, sizes = np.empty(len(counts), dtype=np.intp), np.zeros(BATCHES)
    for site in np.argsort(-counts, kind="stable"):
        batches[site] = smallest = sizes.argmin()
        sizes[smallest] += counts[site]
    return batches[numbers]


class Folds(NamedTuple):
    """Each row's fold, and how many of the folds are scored."""

    outcome: Outcome
    labels: Ints
    scored: int

    @property
    def held_out(self) -> Flags:
        return self.labels < self.scored

    def split(self, fold: int) -> tuple[Flags, Flags]:
        """The rows to fit on and those to score. A patient may have rows at two sites."""
        tested, groups = self.labels == fold, self.outcome.groups
        if groups is None:
            return ~tested, tested
        others = ~np.isin(groups, groups[tested])
        if patients_among(self.outcome, others) < 2:
            message = "Leaving out a fold's or a site's patients leaves fewer than two to fit on."
            raise DataError("too_few_to_validate", message)
        return others, tested

    def joined(self, by_fold: Sequence[Scores], horizons: list[float]) -> Predictions:
        """For the held-out rows, in the table's order."""
        labels = self.labels[self.held_out]
        places = np.argsort(np.argsort(labels, kind="stable"))
        eta, risks = (np.concatenate(parts)[places] for parts in zip(*by_fold, strict=True))
        return Predictions(self.outcome.take(self.held_out), labels, eta, risks, horizons)


def make_folds(outcome: Outcome, folds: int, seed: int | None) -> Folds:
    if outcome.sites is not None:
        labels = site_folds(outcome.sites)
        return Folds(outcome, labels, int(labels.max()) + 1)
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
    return Folds(outcome, labels, 1 if is_hold_out(outcome, folds) else int(labels.max()) + 1)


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
    asked = AssessOptions.checked(data.outcome, thresholds, options.prevalence)
    plan = make_folds(data.outcome, folds, options.random_state)
    count, spans = plan.scored, temporal.spans(data.outcome)
    share = count / (count + len(spans))
    progress, of_periods = progress.part(0, share), progress.part(share, 1)
    options = options.model_copy(update={"stability_refits": 0})  # No metric uses them.
    as_compact = options.model_copy(update={"method": "compact", "max_terms": None})
    widest = _MOST_AT_ONCE if len(data) * len(data.predictors) <= _SMALL_TABLE else 1

    def refit(fold: int, threads: int) -> tuple[Model, list[Scores], dict[int, Scores]]:
        # Only a fold that runs alone is sure to be on the caller's thread.
        step = (
            progress.part(fold / count, (fold + 1) / count, "validation") if widest == 1 else SILENT
        )
        training, tested = plan.split(fold)
        first = fit_model(
            data.take(training), options, step.part(0, 0.95), threads, wants_budgets=True
        )
        fits, unseen = [first.model], data.take(tested)
        if model.scorer.is_score:
            fits.append(fit_model(data.take(training), as_compact, step.part(1, 1), threads).model)
        own = [scored(each, each.scorer.read_dataset(unseen), horizons) for each in fits]
        shorter = {
            n: scored(m, m.scorer.read_dataset(unseen), []) for n, m in first.by_budget.items()
        }
        additive = predict_additive(data, training, tested, horizons, options.prevalence)
        return fits[0], [additive, *own], shorter

    weighted = asked.weighted(data.outcome)

    def score_period(at: int, threads: int) -> ScoredPeriod | Notice:
        def fit_on(known: Dataset) -> Model:
            alone = of_periods.part(at / len(spans), (at + 1) / len(spans), "validation")
            return fit_model(known, options, alone if widest == 1 else SILENT, threads).model

        return temporal.score_period(spans[at], data, fit_on, weighted, horizons, asked.thresholds)

    progress("validation", 0)
    results = in_waves(refit, count, n_jobs, widest, partial(progress, "validation"))
    refits, scores, by_budget = zip(*results, strict=True)
    additive, ours, *compact = (plan.joined(each, horizons) for each in zip(*scores, strict=True))
    hazards = []
    if model.scorer.link.has_horizons:
        hazards = hazard_tests(model, model.scorer.read_dataset(data).values, data.outcome)
    name = f"{data.outcome.wording.regression} with splines"
    source = Source(
        model,
        _description(data.outcome, count, len(ours.eta)),
        _remedy(options),
        folds=count,
        folds_chose_terms=True,
        comparator=Comparator(name, None, None, additive),
        subgroups=subgroup_columns(model, data, hazards, plan.held_out),
        hazards=hazards,
        sample_size=sample_size(data, ours.outcome, ours.folds, ours.eta),
        compact=compact[0] if compact else None,
    )
    of_refits = {
        "recurrence": stability(model, refits, data),
        "disagreement": disagreement(refits, data, horizons),
        "by_predictors": [*_by_predictors(plan, by_budget, asked)],
    }
    found = assess(ours, source, asked).model_copy(update=of_refits)
    if not spans:
        return found
    scored_periods = in_waves(
        score_period, len(spans), n_jobs, widest, partial(of_periods, "validation")
    )
    return temporal.with_periods(found, scored_periods, data.outcome)


def _by_predictors(
    plan: Folds, by_fold: Sequence[dict[int, Scores]], asked: AssessOptions
) -> Iterator[ShorterModels]:
    """A fold has scores only for the budgets at which its terms change."""
    if not all(by_fold):
        return
    for budget in range(max(map(min, by_fold)), max(map(max, by_fold)) + 1):
        scores = [fold[max(n for n in fold if n <= budget)] for fold in by_fold]
        metrics = measure(asked.applied(plan.joined(scores, [])), "none")[0].metrics
        if plan.outcome.headline_metric in metrics:
            yield ShorterModels(max_predictors=budget, metrics=metrics)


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


def subgroup_columns(
    model: Model, data: Dataset, hazards: list[HazardTest], rows: Flags
) -> list[Predictor]:
    """The first predictors with few levels, the most important number, and any that drift."""
    # A history offers hundreds of summaries that nobody chose.
    chosen = [p for p in data.predictors if not p.definition or p.name in model.scorer.inputs]
    few_levels = [
        predictor.name
        for predictor in chosen
        if 2 <= len(predictor.levels or ()) <= _MOST_SUBGROUP_LEVELS
        or (predictor.levels is None and two_values(predictor.values))
    ]
    by_name = {predictor.name: predictor for predictor in data.predictors}
    numeric = {name for name, each in model.scorer.features.items() if each.numeric} & {*by_name}
    ranked = [name for term in model.terms for name in term.features if name in numeric]
    drifting = [test.feature for test in failed(hazards) if test.feature in {*numeric, *few_levels}]
    names = [*few_levels[:_MOST_SUBGROUP_COLUMNS], *ranked[:1], *drifting[:_MOST_DRIFTING]]
    return [by_name[name].take(rows) for name in dict.fromkeys(names)]


def _finding(rule: Rule) -> tuple[Hashable, bool]:
    """What a rule tests, in whatever order, and whether it raises the prediction."""
    tested = frozenset(rule.conditions) if isinstance(rule, RuleTerm) else rule.text
    return tested, rule.coefficient > 0


def stability(model: Model, refits: Sequence[Model], data: Dataset) -> list[Recurrence]:
    """A twin picks out nearly the same patients, or the others, and moves their risk alike."""
    data = _sample(data)
    rules, ours = model.scorer.rules, _effects(model, data)
    same, similar = np.zeros(len(rules), dtype=int), np.zeros(len(rules), dtype=int)
    for refit in refits:
        found = {_finding(rule) for rule in refit.scorer.rules}
        exact = [_finding(rule) in found for rule in rules]
        twins = (ours @ _effects(refit, data).T >= TWIN_CORRELATION).any(axis=1)
        same += np.array(exact, dtype=bool)
        similar += np.array(exact, dtype=bool) | twins
    return [
        Recurrence(id=rule.id, text=rule.text, same=exact, similar=near, share=near / len(refits))
        for rule, exact, near in zip(rules, same.tolist(), similar.tolist(), strict=True)
    ]


def disagreement(
    refits: Sequence[Model], data: Dataset, horizons: list[float]
) -> Disagreement | None:
    if len(refits) < 2 or (refits[0].scorer.link.has_horizons and not horizons):
        return None
    data, scorers, last = _sample(data), [refit.scorer for refit in refits], horizons[-1:]
    spread = np.ptp([each.predict(each.read_dataset(data), last) for each in scorers], axis=0)
    median, top = np.quantile(spread, [0.5, 0.95]).tolist()
    return Disagreement(median=median, top_twentieth=top, horizon=next(iter(last), None))


def _sample(data: Dataset) -> Dataset:
    if len(data) <= _MOST_ROWS:
        return data
    return data.take(np.random.default_rng(0).choice(len(data), _MOST_ROWS, replace=False))


def _effects(model: Model, data: Dataset) -> Floats:
    """Each rule's contributions, centred and of length 1, so that products are correlations."""
    scorer = model.scorer
    values = scorer.read_dataset(data).values
    effects = np.zeros((len(scorer.rules), len(data)))
    for effect, rule in zip(effects, scorer.rules, strict=True):
        met = scorer.activation(rule, values)
        centred = np.sign(rule.coefficient) * (met - met.mean())
        effect[:] = centred / (np.linalg.norm(centred) or 1)
    return effects
