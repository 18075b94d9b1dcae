"""Which rows a finished model can score, and what to say of their values."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from brp_gable.arguments import allows_missing, model_of, named_table
from brp_gable.arrays import Flags, Floats
from brp_gable.errors import DataError, PatientError
from brp_gable.metrics.calibration import log_odds
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.performance import Predictions
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.scoring.inputs import FillMissing, Inputs
from brp_gable_schemas.base import Notice
from brp_gable_schemas.display import percent

# Each row's linear predictor, and its risks by horizon. Only a survival model has those.
Scores = tuple[Floats, Floats]
_LEAST_CHANGE_IN_MISSING = 0.05
# What `validate`, `evaluate` and `recalibrate` take alike.
PARAMETERS = """\
y : array
    As the estimators take it.
fill_missing : bool or list of str, default=False
    Allow missing values, of any feature or of those named. They count as in training.
    Other rows that lack one are left out and counted.
thresholds : list of float, optional
    The risks at which to give net benefit. By default a grid.
sample_weight : array of shape (n_samples,), optional
    Sampling weights, on any scale. A row of weight 0 is left out.
prevalence : float, optional
    For a case-control sample: the event's true share, to which the rows are weighted."""


def inputs_for(source: Any, X: Any, fill_missing: FillMissing) -> Inputs:
    """An estimator that allows missing values and unknown levels does so here too."""
    X, fills = named_table(source, X), allows_missing(source)
    return model_of(source).scorer.read(X, fill_missing or fills, unknown_is_missing=fills)


def rows_of(inputs: Inputs, rows: Flags) -> Inputs:
    """The values of some usable rows."""
    return Inputs(int(rows.sum()), {name: values[rows] for name, values in inputs.values.items()})


def scored(model: Model, inputs: Inputs, horizons: list[float]) -> Scores:
    risks = model.scorer.predict(inputs, horizons) if horizons else np.empty((inputs.rows, 0))
    return model.scorer.tied(model.scorer.eta(inputs)), risks


def on_own_scale(model: Model, found: Predictions) -> Predictions:
    """A published score ranks by its totals, and predicts what its table states for them.

    If it states nothing for some, it only ranks. To leave those patients out would flatter it.
    """
    found, link = found.as_plain(), model.scorer.link
    if model.document.risk_table is None:
        return found
    if np.isnan(stated := link.predict(found.eta, found.horizons)).any():
        return replace(found.of_risks(equal_steps(found.eta)), only_ranks=True)
    if link.has_horizons:  # The log of the cumulative hazard, by way of the log odds' limits.
        eta = np.log(np.logaddexp(0, log_odds(stated[:, -1])))
        return replace(found, eta=eta, risks=stated, totals=found.eta)
    eta = log_odds(stated) if link.is_risk else stated
    return replace(found, eta=eta, risks=stated[:, None], totals=found.eta)


def equal_steps(values: Floats) -> Floats:
    """Between 0 and 1, which every measure of ranking takes as it takes risks."""
    distinct, places = np.unique(values, return_inverse=True)
    return (places + 1) / (len(distinct) + 1)


def usable_rows(inputs: Inputs) -> Flags:
    """A missing value costs its row; an unreadable one is refused."""
    unreadable = [fault for fault in inputs.errors if fault.notice.code != "missing_feature"]
    if unreadable:
        raise PatientError.of(Inputs(inputs.rows, errors=unreadable).first_errors())
    if not (usable := inputs.usable).any():
        raise DataError(
            "no_rows", "No row has all the model's features. Give them, or set `fill_missing`."
        )
    return usable


def input_warnings(inputs: Inputs, usable: Flags) -> list[Notice]:
    found = []
    if lacking := [f"'{fault.notice.feature}'" for fault in inputs.errors]:
        message = (
            f"{(~usable).sum():,} of {inputs.rows:,} rows were left out because they lack "
            f"{' or '.join(lacking)}. `fill_missing` would allow that."
        )
        found.append(Notice(code="rows_left_out", message=message))
    for name, rows in inputs.filled.items():
        if count := (rows & usable).sum():
            message = f"In {count:,} rows, '{name}' is missing and the training value was assumed."
            found.append(Notice(code="filled", message=message, feature=name))
    for warning in inputs.warnings:
        if count := (warning.rows & usable).sum():
            message = f"In {count:,} of {usable.sum():,} rows, {warning.notice.message}"
            found.append(warning.notice.model_copy(update={"message": message}))
    return found


def changed_missingness(model: Model, inputs: Inputs, outcome: Outcome) -> Iterator[Notice]:
    """What a missing value means was learnt from one hospital's habits of testing."""
    design = StudyDesign.of(outcome)
    for feature in model.features:
        if (then := feature.missing_share) is None:
            continue
        now = design.mean(np.isnan(inputs.values[feature.name]).astype(np.float64)).value
        by_chance = 3 * math.sqrt(then * (1 - then) / design.size())
        if abs(now - then) > max(by_chance, _LEAST_CHANGE_IN_MISSING):
            predicate = (
                f"is missing in {percent(now)} of these rows, and was in {percent(then)} of the "
                "training rows. A missing value may mean something else here."
            )
            yield Notice.about(feature.name, "gaps_changed", predicate)
