import warnings
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from brp_gable.arguments import outcome_for, with_design
from brp_gable.arrays import Floats
from brp_gable.errors import DataError, ModelWarning
from brp_gable.estimators.base import BRPGableEstimator
from brp_gable.estimators.step_function import curves
from brp_gable.metrics.ranking import concordance
from brp_gable.model import Model
from brp_gable.outcomes import Survival
from brp_gable.outcomes.entry import entry_not_given
from brp_gable.outcomes.survival import CoxLink


class BRPGableSurvival(BRPGableEstimator):
    """Cox regression on threshold rules and linear terms. `y` is as scikit-survival has it.


    {shared}
    unique_times_ : ndarray
        The times at which the survival and hazard functions are given.

    Examples
    --------
    >>> {cox}
    >>> round(fit.score(X, y), 1)
    0.7
    >>> [curve] = fit.predict_survival_function(X[:1])
    >>> bool(curve(365) > curve(1825))
    True
    """

    def predict(self, X: Any) -> Floats:
        """Give the linear predictor: higher means an earlier event."""
        return self._eta(X)

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False
    ) -> NDArray[Any]:
        """Give each row's cumulative hazard over time."""
        eta, link = self._eta(X), cast(CoxLink, self.model_.scorer.link)
        baseline = [link.baseline.at(time) for time in self.unique_times_.tolist()]
        with np.errstate(over="ignore"):
            values = np.outer(link.relative_hazard(eta), baseline)
        return curves(self.unique_times_, values, 0.0, return_array)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> NDArray[Any]:
        """Give each row's chance of being free of the event over time."""
        values = np.exp(-self.predict_cumulative_hazard_function(X, return_array=True))
        return curves(self.unique_times_, values, 1.0, return_array)

    def score(self, X: Any, y: Any, entry: Any = None) -> float:
        """Give Harrell's concordance."""
        eta = self.predict(X)
        return harrell(eta, scored_outcome(self.model_, y, len(eta), entry))

    def _outcome(self, y: Any) -> Survival:
        return Survival.from_y(y)


def scored_outcome(model: Model, y: Any, rows: int, entry: Any) -> Survival:
    outcome = with_design(outcome_for(model, y, rows), entry=entry)
    for notice in entry_not_given(model.document.outcome, outcome):
        warnings.warn(notice.message, ModelWarning, stacklevel=3)
    return cast(Survival, outcome)


def harrell(scores: Floats, outcome: Survival) -> float:
    measured = concordance(scores, outcome, np.zeros(len(scores), dtype=np.int64))
    if measured is None:
        raise DataError("no_events", "No pair of these rows can be compared.")
    return measured.value
