"""How well a model predicts: cross-validated on its own data, or scored on other patients."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

from brp_gable.arguments import with_design
from brp_gable.docstrings import documented
from brp_gable.errors import DataError
from brp_gable.outcomes.link import Horizons
from brp_gable.progress import SILENT
from brp_gable.validation.assessment import AssessOptions, check_design
from brp_gable.validation.external import evaluate, evaluate_dataset
from brp_gable.validation.rows import PARAMETERS
from brp_gable_schemas.validation import Validation

__all__ = ["evaluate", "evaluate_dataset", "validate"]


@documented(Parameters=PARAMETERS)
def validate(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    folds: int = 5,
    horizons: Horizons = None,
    thresholds: Iterable[float] | None = None,
    sample_weight: Any = None,
    groups: Any = None,
    site: Any = None,
    temporal: Any = None,
    time_unit: str | None = None,
    entry: Any = None,
) -> Validation:
    """Cross-validate the whole of `estimator.fit(X, y)`. The estimator itself stays as it is.

    Parameters
    ----------
    estimator : one of this library's estimators
    X : array or data frame of shape (n_samples, n_features)
    folds : int, default=5
        1 is one hold-out of a fifth of the rows, which very large tables get in any case.
    sample_weight : array of shape (n_samples,), optional
        Sampling weights, for the fits and the metrics. A row of weight 0 is left out.
    groups : array of shape (n_samples,), optional
        Each row's patient. Their rows share a fold, and the intervals count patients.
    site : array of shape (n_samples,), optional
        Each row's hospital. Each is left out in turn, in place of `folds`.
    temporal : array of shape (n_samples,), optional
        Each row's date. Each of `periods` is then scored by a fit on what was known before it.
    time_unit : str, optional
        That of the follow-up, such as "days". With `temporal`, a time to an event needs it.

    Returns
    -------
    Validation

    Examples
    --------
    >>> {classifier with validate}
    >>> result = validate(fit, X, y, folds=3)
    >>> result.metrics["auc"].low > 0.9
    True
    """
    # Imported here, so that `evaluate` needs neither scikit-learn nor the compiled kernels.
    from sklearn.base import clone

    from brp_gable.estimators.base import BRPGableEstimator
    from brp_gable.fitting import fit_model
    from brp_gable.validation.internal import cross_validate

    if not isinstance(estimator, BRPGableEstimator):
        raise DataError(
            "invalid_model",
            "validate takes one of this library's estimators. For a finished Model, use evaluate.",
        )
    if not isinstance(folds, int | Integral) or folds < 1:
        raise DataError("invalid_option", "folds must be a whole number, 1 or more.")
    if not isinstance(estimator.cv, int | Integral | None):
        message = "validate needs `cv` as a number, because it fits on subsets of the rows."
        raise DataError("invalid_option", message)
    data, options = clone(estimator)._problem(X, y)
    options = options.model_copy(update={"stability_refits": 0})  # No metric uses them.
    outcome = with_design(
        data.outcome,
        sample_weight=sample_weight,
        groups=groups,
        site=site,
        entry=entry,
        temporal=temporal,
    )
    if time_unit is not None:
        if outcome.follow_up is None:
            raise DataError("invalid_option", "Only a time to an event takes `time_unit`.")
        outcome = replace(outcome, spec=outcome.spec.model_copy(update={"time_unit": time_unit}))
    data = replace(data, outcome=outcome).weighed()
    asked = AssessOptions.checked(data.outcome, thresholds, options.prevalence)
    check_design(data.outcome)
    fit = fit_model(data, options, n_jobs=estimator.n_jobs)
    check_design(fit.data.outcome)  # The fit may have dropped rows.
    times = sorted({float(time) for time in fit.model.scorer.link.horizons(horizons)})
    return cross_validate(
        fit, options, int(folds), times, SILENT, estimator.n_jobs, asked.thresholds
    )
