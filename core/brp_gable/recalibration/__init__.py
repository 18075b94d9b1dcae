"""A finished model, updated for other patients: the same terms, with a new level and slope."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from brp_gable.arguments import model_of, outcome_for, with_design
from brp_gable.docstrings import documented
from brp_gable.errors import ModelWarning, checked_options
from brp_gable.model import Model
from brp_gable.outcomes.link import Horizons
from brp_gable.recalibration.update import update_model
from brp_gable.scoring.inputs import FillMissing
from brp_gable.validation.rows import PARAMETERS, inputs_for
from brp_gable_schemas.validation import RecalibrateOptions

__all__ = ["recalibrate", "update_model"]

# These say that the caller got less than they asked for, or may have got it wrong.
# The others stay in the document.
_ISSUED = (
    "entry_not_given",
    "thin_risk_sets",
    "horizon_past_follow_up",
    "level_only",
    "ranges_dropped",
    "rows_left_out",
    "predictor_shifted",
    "time_scale_differs",
)


@documented(Parameters=PARAMETERS)
def recalibrate(
    model: Any,
    X: Any,
    y: Any,
    *,
    level_only: bool = False,
    horizons: Horizons = None,
    fill_missing: FillMissing = False,
    sample_weight: Any = None,
    groups: Any = None,
    site: Any = None,
    entry: Any = None,
    prevalence: float | None = None,
    name: str | None = None,
    force: bool = False,
) -> Model:
    """Update a finished model's level and slope on other patients. It keeps its terms.

    Parameters
    ----------
    model : Model or fitted estimator
        It stays as it is.
    level_only : bool, default=False
        Update the intercept or the baseline alone, as happens in any case below 20 events.
    horizons : list of float, optional
        For a survival model, the new default times. By default its own, within the follow-up.
    groups : array of shape (n_samples,), optional
        Each row's patient. Their rows share a fold, and lower the effective sample size.
    site : array of shape (n_samples,), optional
        Each row's hospital. The update's validation leaves each out in turn.
    name : str, optional
        By default the model's own, marked as recalibrated.
    force : bool, default=False
        Go on though a column or the follow-up seems to be in another unit or coding than the
        model's. The new model then carries the warning.

    Returns
    -------
    Model
        Its `document` has the `recalibration`, and the `validation` of the update.

    Raises
    ------
    DataError
        With fewer than 10 events, if the model ranks these patients backwards, or for what only
        `force` allows.

    Examples
    --------
    >>> from sksurv.datasets import load_gbsg2
    >>> from brp_gable import BRPGableSurvival, recalibrate
    >>> X, y = load_gbsg2()
    >>> fit = BRPGableSurvival(method="compact", random_state=0).fit(X[::2], y[::2])
    >>> local = recalibrate(fit, X[1::2], y[1::2])
    >>> local.document.recalibration.update, local.document.recalibration.rows
    ('level_and_slope', 343)
    """
    inputs, parent = inputs_for(model, X, fill_missing), model_of(model)
    outcome = outcome_for(parent, y, inputs.rows)
    outcome = with_design(
        outcome, sample_weight=sample_weight, groups=groups, site=site, entry=entry
    )
    if isinstance(horizons, Iterable):
        horizons = list(horizons)
    times = None if horizons is None else np.ravel(horizons).tolist()
    asked = {"level_only": level_only, "horizons": times, "prevalence": prevalence, "name": name}
    options = checked_options(RecalibrateOptions, asked | {"force": force})
    new = update_model(parent, inputs, outcome, options)[0]
    for notice in new.document.warnings:
        if notice.code in _ISSUED:
            warnings.warn(notice.message, ModelWarning, stacklevel=2)
    return new
