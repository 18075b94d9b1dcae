"""A finished model on other patients."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from brp_gable.arguments import model_of, named_table, outcome_for, with_design
from brp_gable.dataset import Dataset, Predictor
from brp_gable.docstrings import documented
from brp_gable.errors import DataError
from brp_gable.frames import columns_of
from brp_gable.metrics.performance import Predictions
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.link import Horizons
from brp_gable.scoring.inputs import FillMissing, Inputs
from brp_gable.validation.against import Against, against_from
from brp_gable.validation.assessment import AssessOptions, Source, assess, check_design
from brp_gable.validation.breakdowns import grouping
from brp_gable.validation.hazards import hazard_tests
from brp_gable.validation.rows import (
    PARAMETERS,
    changed_missingness,
    input_warnings,
    inputs_for,
    on_own_scale,
    rows_of,
    scored,
    usable_rows,
)
from brp_gable.validation.shift import table_shifts
from brp_gable_schemas.base import Notice
from brp_gable_schemas.validation import AgainstType, Validation

_DESCRIPTION = (
    "The finished model was scored on the rows given. This is no cross-validation: for rows that "
    "the model was fitted on, the metrics are too good."
)
_REMEDY = (
    "Check the units and the outcome's definition. If they are right, `recalibrate` the model on "
    'these patients, or fit a new one with method="compact".'
)


@documented(Parameters=PARAMETERS)
def evaluate(
    model: Any,
    X: Any,
    y: Any,
    *,
    horizons: Horizons = None,
    subgroups: str | Sequence[str] = (),
    fill_missing: FillMissing = False,
    thresholds: Iterable[float] | None = None,
    sample_weight: Any = None,
    groups: Any = None,
    site: Any = None,
    entry: Any = None,
    prevalence: float | None = None,
    against: Any = None,
    against_type: AgainstType | None = None,
    against_horizon: float | None = None,
) -> Validation:
    """Measure how well a finished model predicts for other patients.

    Parameters
    ----------
    model : Model or fitted estimator
        An estimator that allows missing values and unknown levels does so here too.
    subgroups : str or list of str, optional
        Columns of `X` by which to give the metrics too.
    groups : array of shape (n_samples,), optional
        Each row's patient. The intervals then count patients.
    site : array of shape (n_samples,), optional
        Each row's hospital. The metrics are then also given by site.
    against : Model, fitted estimator, str or array of shape (n_samples,), optional
        Another model, or an existing score as a column's name or its values. The result's
        `comparison` sets it beside the model, on the rows that both can score.
    against_type : {"model", "prediction", "score"}, optional
        A score is compared on ranking alone. By default, fractions are taken as predicted risks.
    against_horizon : float, optional
        For a survival model, the time by which the risks in `against` are given.

    Returns
    -------
    Validation

    Examples
    --------
    >>> from sksurv.datasets import load_gbsg2
    >>> from brp_gable import BRPGableSurvival, evaluate
    >>> X, y = load_gbsg2()
    >>> fit = BRPGableSurvival(method="compact", random_state=0).fit(X[::2], y[::2])
    >>> result = evaluate(fit, X[1::2], y[1::2], horizons=[1825], subgroups="horTh")
    >>> [(group.group, group.rows) for group in result.subgroups]
    [('no', 220), ('yes', 123)]
    """
    given, X, inputs = X, named_table(model, X), inputs_for(model, X, fill_missing)
    model = model_of(model)
    other = against_from(against, given, inputs.rows, fill_missing, against_type, against_horizon)
    names = [subgroups] if isinstance(subgroups, str) else subgroups
    columns = {name: grouping(name, cells) for name, cells in columns_of(X, names)[0].items()}
    outcome = outcome_for(model, y, inputs.rows)
    outcome = with_design(
        outcome, sample_weight=sample_weight, groups=groups, site=site, entry=entry
    )
    options = AssessOptions.checked(outcome, thresholds, prevalence)
    return _evaluate(model, inputs, outcome, horizons, _chosen(columns, names), options, other)


def evaluate_dataset(
    model: Model,
    data: Dataset,
    horizons: Horizons = None,
    subgroups: Sequence[str] = (),
    fill_missing: FillMissing = False,
    thresholds: Iterable[float] | None = None,
    prevalence: float | None = None,
    against: Against | None = None,
) -> Validation:
    columns = _chosen({predictor.name: predictor for predictor in data.predictors}, subgroups)
    inputs = model.scorer.read_predictors(data, fill_missing)
    options = AssessOptions.checked(data.outcome, thresholds, prevalence)
    return _evaluate(model, inputs, data.outcome, horizons, columns, options, against)


def usable_dataset(
    model: Model, data: Dataset, fill_missing: FillMissing = False, against: Against | None = None
) -> tuple[Dataset, list[Notice]]:
    """The rows that `evaluate_dataset` scores, and what it says of their values."""
    inputs = model.scorer.read_predictors(data, fill_missing)
    usable = usable_rows(inputs)
    return data.take(against.shared(usable) if against else usable), input_warnings(inputs, usable)


def _chosen(columns: dict[str, Predictor], names: Sequence[str]) -> list[Predictor]:
    for name in names:
        if name not in columns:
            raise DataError("unknown_column", f"`subgroups` names '{name}', which is no column.")
    return [columns[name] for name in dict.fromkeys(names)]


def _evaluate(
    model: Model,
    inputs: Inputs,
    outcome: Outcome,
    horizons: Horizons,
    columns: list[Predictor],
    options: AssessOptions,
    against: Against | None = None,
) -> Validation:
    link, usable = model.scorer.link, usable_rows(inputs)
    asked = [*link.horizons(horizons), *link.horizons(against.horizons if against else [])]
    times = sorted(set(map(float, asked)))
    rows = against.shared(usable) if against else usable
    rows = rows if outcome.weights is None else rows & (outcome.weights > 0)
    of_all_rows, outcome = outcome, outcome.take(rows)
    outcome.check()
    check_design(outcome)
    if outcome.entry is not None:  # These rows may begin after the model's hazard does.
        baseline, is_late = model.document.baseline, getattr(model.document.outcome, "entry", None)
        first = baseline.times[0] if baseline and is_late else 0.0
        outcome = replace(outcome, origin=min(outcome.origin, first))
    own = rows_of(inputs, rows)
    one_fold = np.zeros(own.rows, dtype=np.intp)
    predictions = Predictions(outcome, one_fold, *scored(model, own, times), times)
    predictions = on_own_scale(model, predictions)
    source = Source(
        model,
        _DESCRIPTION,
        _REMEDY,
        comparator=against.comparator(model, predictions, rows) if against else None,
        subgroups=[column.take(rows) for column in columns],
        hazards=hazard_tests(model, own.values, outcome),
        warnings=[
            *(shift.notice for shift in table_shifts(model, inputs, rows, outcome)),
            *input_warnings(inputs, usable),
            *(against.warnings(usable) if against else []),
            *changed_missingness(model, inputs, options.weighted(of_all_rows)),
        ],
    )
    return assess(predictions, source, options)
