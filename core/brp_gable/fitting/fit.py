"""A dataset and options in, a model out, by whichever method the options name."""

import secrets
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.child_process import ChildLost, ChildProcess
from brp_gable.dataset import Dataset, Predictor
from brp_gable.errors import DataError
from brp_gable.fitting.assembly import assemble_model, with_competing
from brp_gable.fitting.measurements import measurements_of
from brp_gable.fitting.methods import FitContext, Selection
from brp_gable.fitting.methods.brp_gable import fit_brp_gable
from brp_gable.fitting.methods.compact import fit_compact
from brp_gable.fitting.methods.gable import fit_gable
from brp_gable.fitting.methods.points import fit_points
from brp_gable.fitting.rules import described, given_rules
from brp_gable.fitting.stability import with_stability
from brp_gable.fitting.threads import ThreadPool, thread_count
from brp_gable.fitting.training import TrainingData, prepare
from brp_gable.kernels.cache import kernels_are_cached
from brp_gable.model import Model
from brp_gable.outcomes import Continuous
from brp_gable.outcomes.competing import check_competing
from brp_gable.progress import SILENT, Progress
from brp_gable_schemas.document import ContinuousOutcome
from brp_gable_schemas.options import Method, Options

_MOST_COMPILING_SECONDS = 120  # After that, this process compiles for itself.
METHODS: dict[Method, Callable[[FitContext], Selection]] = {
    "brp_gable": fit_brp_gable,
    "gable": fit_gable,
    "compact": fit_compact,
    "points": fit_points,
}


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    data: Dataset  # The rows that the fit used, not filled.
    candidate_rules: list[list[dict[str, Any]]]
    penalty: float | None
    cv_results: dict[str, Floats] | None
    by_budget: dict[int, Model]


def fit_model(
    dataset: Dataset,
    options: Options,
    progress: Progress = SILENT,
    n_jobs: int | None = None,
    wants_budgets: bool = False,
) -> Fit:
    if options.random_state is None:  # Drawn here, so that the document can record it.
        options = options.model_copy(update={"random_state": secrets.randbits(32)})
    if dataset.outcome.competing_outcome:
        check_competing(options)
    if thread_count(n_jobs) > 1:
        _compile_side_by_side()
    if not (refits := options.stability_refits):
        return _fit_once(dataset, options, progress, n_jobs, wants_budgets)

    def refit(sample: Dataset, options: Options, progress: Progress) -> Model:
        return _fit_once(sample, options, progress, n_jobs).model

    fit = _fit_once(dataset, options, progress.part(0, share := 1 / (1 + refits)), n_jobs)
    model = with_stability(fit.model, fit.data, options, refit, progress.part(share, 1))
    return replace(fit, model=model)


def _fit_once(
    dataset: Dataset,
    options: Options,
    progress: Progress,
    n_jobs: int | None,
    wants_budgets: bool = False,
) -> Fit:
    progress("preparing the data", 0)
    with ThreadPool(n_jobs) as threads:
        data = prepare(dataset, options.missing, threads, options.prevalence)
        if (competing := data.outcome.competing_outcome) is None:
            fit = _fit(data, options, threads, progress, wants_budgets=wants_budgets)
        elif not competing.events:
            message = "No row in use has a competing event. Check `competing`, or leave it out."
            raise DataError("no_events", message)
        else:
            # Each cause is fitted, and written, as a survival model.
            own = data.with_outcome(replace(competing, y=data.outcome.y))
            fit = _fit(own, options, threads, progress.part(0, 0.5))
            used = {name for term in fit.model.terms for name in term.features}
            measured = frozenset().union(
                *(measurements_of(p) for p in data.predictors if p.name in used)
            )
            rest = progress.part(0.5, 1)
            second = _fit(data.with_outcome(competing), options, threads, rest, measured=measured)
            both = with_competing(data, fit.model.document, second.model.document)
            fit = replace(fit, model=both)
    progress("writing the model", 1)
    return fit


def _fit(
    data: TrainingData, options: Options, threads: ThreadPool, progress: Progress, **asked: Any
) -> Fit:
    given, unused = given_rules(data, options.candidate_rules or [])
    rng = np.random.default_rng(options.random_state)
    context = FitContext(data, options, given, rng, threads, progress, **asked)
    chosen = METHODS[options.method](context)
    rules = [described(data, rule) for rule in chosen.pool]
    model = assemble_model(data, options, chosen, unused)
    by_budget = {n: assemble_model(data, options, each, ()) for n, each in chosen.by_budget.items()}
    return Fit(model, data.source, rules, chosen.penalty, chosen.cv_results, by_budget)


def warm_up() -> None:
    """Compile the kernels, or load them. All outcomes share the same ones."""
    _compile_side_by_side()
    _tiny_fit("gable")
    _tiny_fit("brp_gable")


@cache
def _compile_side_by_side() -> None:
    """Numba compiles on one core, so a second process puts the search into the cache meanwhile."""
    if thread_count(None) > 1 and not kernels_are_cached():
        with suppress(OSError, ChildLost), closing(ChildProcess("compiler", quiet=True)) as other:
            other.submit(partial(_tiny_fit, "gable"))
            _tiny_fit("brp_gable", n_bootstraps=0)
            other.result(_MOST_COMPILING_SECONDS)


def _tiny_fit(method: Method, n_bootstraps: int = 2) -> None:
    x = np.arange(40.0)
    dataset = Dataset((Predictor("x", x),), Continuous(x % 25, ContinuousOutcome(target="y")))
    options = Options(method=method, n_bootstraps=n_bootstraps, cv=2, random_state=0)
    _fit_once(dataset, options, SILENT, n_jobs=1)
