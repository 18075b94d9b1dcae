"""How well a model predicts: cross-validated on its own data, or scored on other patients."""

from numbers import Integral
from typing import Any

from brp_gable.errors import DataError
from brp_gable.outcomes.link import Horizons
from brp_gable.validation.external import evaluate, evaluate_dataset
from brp_gable_schemas.validation import Validation

__all__ = ["evaluate", "evaluate_dataset", "validate"]


def validate(
    estimator: Any, X: Any, y: Any, *, folds: int = 5, horizons: Horizons = None
) -> Validation:
    """Cross-validate the whole of `estimator.fit(X, y)`. The estimator itself stays as it is.

    `folds=1` is one hold-out of a fifth of the rows, which very large tables get in any case.
    """
    # Imported here, so that `evaluate` needs neither scikit-learn nor the compiled kernels.
    from sklearn.base import clone

    from brp_gable.estimators.base import BRPGableEstimator
    from brp_gable.fitting.fit import fit_model
    from brp_gable.validation.internal import cross_validate

    if not isinstance(estimator, BRPGableEstimator):
        raise DataError(
            "invalid_model",
            "validate takes one of this library's estimators. For a finished Model, use evaluate.",
        )
    if not isinstance(folds, int | Integral) or folds < 1:
        raise DataError("invalid_option", "folds must be a whole number, 1 or more.")
    if not isinstance(estimator.cv, int | Integral):
        raise DataError("invalid_option", "validate needs `cv` as a number, not as fold labels.")
    data, options = clone(estimator)._problem(X, y)
    fit = fit_model(data, options, n_jobs=estimator.n_jobs)
    times = sorted({float(time) for time in fit.model.scorer.link.horizons(horizons)})
    return cross_validate(fit, options, int(folds), times, n_jobs=estimator.n_jobs)
