from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from brp_gable.arguments import survival_from
from brp_gable.arrays import Floats
from brp_gable.errors import DataError
from brp_gable.estimators.base import BRPGableEstimator
from brp_gable.metrics.ranking import concordance
from brp_gable.outcomes.base import Survival
from brp_gable.outcomes.link import CoxLink


class BRPGableSurvival(BRPGableEstimator):
    """Threshold rules and linear terms in a Cox model; `y` is as scikit-survival has it."""

    def fit(self, X: Any, y: Any) -> Self:
        super().fit(X, y)
        times = np.unique(survival_from(y).time)
        # Rows that were dropped may have been followed for longer than any that were fitted.
        self.unique_times_ = times[times <= self._link.baseline.max_time]
        return self

    def predict(self, X: Any) -> Floats:
        """The linear predictor: higher means an earlier event."""
        return self._eta(X)

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False
    ) -> NDArray[Any]:
        """A step function for each row, or with `return_array` its values at `unique_times_`."""
        return self._curves(self._cumulative_hazard(X), 0.0, return_array)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> NDArray[Any]:
        """A step function for each row, or with `return_array` its values at `unique_times_`."""
        return self._curves(np.exp(-self._cumulative_hazard(X)), 1.0, return_array)

    def score(self, X: Any, y: Any) -> float:
        """Harrell's concordance."""
        eta, outcome = self.predict(X), survival_from(y)
        if len(eta) != len(outcome.y):
            raise DataError(
                "invalid_outcome", f"X has {len(eta)} rows, and y has {len(outcome.y)}."
            )
        measured = concordance(eta, outcome, np.zeros(len(eta), dtype=np.int64))
        if measured is None:
            raise DataError("no_events", "No pair of these rows can be compared.")
        return measured.value

    def _outcome(self, y: Any) -> Survival:
        return survival_from(y)

    @property
    def _link(self) -> CoxLink:
        check_is_fitted(self)
        link = self.model_.scorer.link
        assert isinstance(link, CoxLink)
        return link

    def _cumulative_hazard(self, X: Any) -> Floats:
        link = self._link
        baseline = [link.hazard(time) for time in self.unique_times_.tolist()]
        with np.errstate(over="ignore"):
            return np.outer(link.relative_hazard(self._eta(X)), baseline)

    def _curves(self, values: Floats, at_first: float, return_array: bool) -> NDArray[Any]:
        from sksurv.functions import StepFunction  # Slow to import, and rarely needed.

        if return_array:
            return values
        times = self.unique_times_
        if times[0] > 0:  # A StepFunction would carry its first value back to time 0.
            times, values = np.insert(times, 0, 0), np.insert(values, 0, at_first, axis=1)
        return np.fromiter((StepFunction(times, row) for row in values), object, len(values))
