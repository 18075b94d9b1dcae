"""A finished model on other patients."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from brp_gable.arguments import allows_gaps, model_of, named_table, outcome_for, with_design
from brp_gable.arrays import Flags, Floats
from brp_gable.dataset import Dataset, Predictor
from brp_gable.errors import DataError, PatientError
from brp_gable.frames import columns_of
from brp_gable.metrics.design import Design
from brp_gable.metrics.performance import Predictions, measure
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.link import Horizons
from brp_gable.scoring.inputs import FillMissing, Inputs
from brp_gable.text.values import percent
from brp_gable.validation import faults, notices
from brp_gable.validation.hazards import hazard_tests, non_proportional
from brp_gable.validation.sites import by_site
from brp_gable.validation.study import Study, check_design
from brp_gable.validation.subgroups import by_subgroup, grouping
from brp_gable_schemas.base import Notice
from brp_gable_schemas.validation import Validation

_DESCRIPTION = (
    "The finished model was scored on the rows given. This is no cross-validation: for rows that "
    "the model was fitted on, the metrics are too good."
)
_LEAST_CHANGE_IN_GAPS = 0.05
_REMEDY = (
    "Check the units and the outcome's definition, or fit a model on these patients with "
    'method="compact".'
)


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
    prevalence: float | None = None,
) -> Validation:
    """Measure how well a finished model predicts for other patients.

    Parameters
    ----------
    model : Model or fitted estimator
        An estimator that allows missing values and unknown levels does so here too.
    X : data frame, dict or list of dicts
        The patients. Values are found by name.
    y : array
        As the estimators take it.
    horizons : list of float, optional
        For a survival model, the times of the risks. By default the model's own.
    subgroups : str or list of str, optional
        Columns of `X` by which to give the metrics too.
    fill_missing : bool or list of str, default=False
        Allow missing values, of any feature or of those named. They count as in training.
        Other rows that lack one are left out and counted.
    thresholds : list of float, optional
        The risks at which to give net benefit. By default a grid.
    sample_weight : array of shape (n_samples,), optional
        Sampling weights, on any scale. A row of weight 0 is left out.
    groups : array of shape (n_samples,), optional
        Each row's patient. The intervals then count patients.
    site : array of shape (n_samples,), optional
        Each row's hospital. The metrics are then also given by site.
    prevalence : float, optional
        For a case-control sample: the event's true share, to which the rows are weighted.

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
    X, fills = named_table(model, X), allows_gaps(model)
    model = model_of(model)
    inputs = model.scorer.read(X, fill_missing or fills, unknown_is_missing=fills)
    names = [subgroups] if isinstance(subgroups, str) else subgroups
    columns = {name: grouping(name, cells) for name, cells in columns_of(X, names)[0].items()}
    outcome = outcome_for(model, y, inputs.rows)
    outcome = with_design(outcome, sample_weight=sample_weight, groups=groups, site=site)
    study = Study.checked(outcome, thresholds, prevalence)
    return _evaluate(model, inputs, outcome, horizons, _chosen(columns, names), study)


def evaluate_dataset(
    model: Model,
    data: Dataset,
    horizons: Horizons = None,
    subgroups: Sequence[str] = (),
    fill_missing: FillMissing = False,
    thresholds: Iterable[float] | None = None,
    prevalence: float | None = None,
) -> Validation:
    columns = _chosen({predictor.name: predictor for predictor in data.predictors}, subgroups)
    inputs = model.scorer.read_predictors(data, fill_missing)
    study = Study.checked(data.outcome, thresholds, prevalence)
    return _evaluate(model, inputs, data.outcome, horizons, columns, study)


def usable_dataset(
    model: Model, data: Dataset, fill_missing: FillMissing = False
) -> tuple[Dataset, list[Notice]]:
    """The rows that `evaluate_dataset` scores, and what it says of their values."""
    inputs = model.scorer.read_predictors(data, fill_missing)
    usable = _usable_rows(inputs)
    return data.take(usable), _input_notices(inputs, usable)


def _chosen(columns: dict[str, Predictor], names: Sequence[str]) -> list[Predictor]:
    for name in names:
        if name not in columns:
            raise DataError("unknown_column", f"`subgroups` names '{name}', which is no column.")
    return [columns[name] for name in dict.fromkeys(names)]


def scored(model: Model, inputs: Inputs, horizons: list[float]) -> tuple[Floats, Floats]:
    """Each row's linear predictor, and its risks by horizon. Only a survival model has those."""
    risks = model.scorer.predict(inputs, horizons) if horizons else np.empty((inputs.rows, 0))
    return model.scorer.eta(inputs), risks


def _evaluate(
    model: Model,
    inputs: Inputs,
    outcome: Outcome,
    horizons: Horizons,
    columns: list[Predictor],
    study: Study,
) -> Validation:
    times = sorted({float(time) for time in model.scorer.link.horizons(horizons)})
    usable = _usable_rows(inputs)
    rows = usable if outcome.weights is None else usable & (outcome.weights > 0)
    of_all_rows, outcome = outcome, outcome.take(rows)
    outcome.check()
    check_design(outcome)
    own = Inputs(len(outcome.y), {name: values[rows] for name, values in inputs.values.items()})
    one_fold = np.zeros(own.rows, dtype=np.intp)
    predictions = Predictions(
        study.weighted(outcome), one_fold, *scored(model, own, times), times, study.thresholds
    )
    performance, headline = measure(predictions)
    subgroups, small = by_subgroup(predictions, [column.take(rows) for column in columns])
    sites, across_sites, of_sites = by_site(predictions)
    hazards = hazard_tests(model, own.values, outcome)
    return Validation(
        **dict(performance),
        method="external",
        description=_DESCRIPTION + study.described(outcome),
        outcome=model.document.outcome,
        subgroups=subgroups,
        weighted=predictions.outcome.weights is not None,
        sites=sites,
        across_sites=across_sites,
        proportional_hazards=hazards,
        warnings=[
            *notices.chance(outcome, performance, headline, folds=1),
            *faults.miscalibration(outcome, performance, subgroups, _REMEDY),
            *notices.few_events(outcome),
            *of_sites,
            *non_proportional(hazards),
            *_input_notices(inputs, usable),
            *_changed_gaps(model, inputs, Design.of(study.weighted(of_all_rows))),
            *notices.unshown(predictions, performance),
            *small,
        ],
    )


def _usable_rows(inputs: Inputs) -> Flags:
    """A missing value costs its row; an unreadable one is refused."""
    unreadable = [fault for fault in inputs.faults if fault.notice.code != "missing_feature"]
    if unreadable:
        raise PatientError.of(Inputs(inputs.rows, faults=unreadable).first_faults())
    if not (usable := inputs.usable).any():
        raise DataError(
            "no_rows", "No row has all the model's features. Give them, or set fill_missing."
        )
    return usable


def _input_notices(inputs: Inputs, usable: Flags) -> list[Notice]:
    found = []
    if lacking := [f"'{fault.notice.feature}'" for fault in inputs.faults]:
        message = (
            f"{(~usable).sum()} of {inputs.rows} rows were left out because they lack "
            f"{' or '.join(lacking)}. fill_missing would allow that."
        )
        found.append(Notice(code="rows_left_out", message=message))
    for name, rows in inputs.filled.items():
        if count := (rows & usable).sum():
            message = f"In {count} rows, '{name}' is missing and the training value was assumed."
            found.append(Notice(code="filled", message=message, feature=name))
    for doubt in inputs.warnings:
        if count := (doubt.rows & usable).sum():
            message = f"In {count} of {usable.sum()} rows, {doubt.notice.message}"
            found.append(doubt.notice.model_copy(update={"message": message}))
    return found


def _changed_gaps(model: Model, inputs: Inputs, design: Design) -> Iterator[Notice]:
    """What a gap means was learnt from one hospital's habits of testing."""
    for feature in model.features:
        if (then := feature.missing_share) is None:
            continue
        now = design.mean(np.isnan(inputs.values[feature.name]).astype(np.float64)).value
        by_chance = 3 * math.sqrt(then * (1 - then) / design.size())
        if abs(now - then) > max(by_chance, _LEAST_CHANGE_IN_GAPS):
            predicate = (
                f"is missing in {percent(now)} of these rows, and was in {percent(then)} of the "
                "training rows. A gap may mean something else here."
            )
            yield Notice.about(feature.name, "gaps_changed", predicate)
