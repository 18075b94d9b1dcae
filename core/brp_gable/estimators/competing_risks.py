from dataclasses import dataclass
from numbers import Integral
from typing import Any

from numpy.typing import NDArray

from brp_gable.arrays import Floats
from brp_gable.errors import DataError
from brp_gable.estimators.base import BRPGableEstimator
from brp_gable.estimators.step_function import curves
from brp_gable.estimators.survival import harrell, scored_outcome
from brp_gable.outcomes import CompetingRisks


@dataclass(kw_only=True, eq=False, repr=False)
class BRPGableCompetingRisks(BRPGableEstimator):
    """Two cause-specific Cox models: of one event, and of all that compete with it.

    `y` is a structured array of an event code, 0 if censored, and a time. `cause` is the code of
    the event to predict, 1 by default.


    {shared}
    unique_times_ : ndarray
        The times at which the cumulative incidence is given.

    Examples
    --------
    >>> import numpy as np
    >>> from brp_gable import BRPGableCompetingRisks
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 2))
    >>> ends = np.column_stack([np.full(500, 3), rng.exponential(np.exp(-X))])
    >>> y = np.rec.fromarrays([ends.argmin(axis=1), ends.min(axis=1)], names="event,years")
    >>> fit = BRPGableCompetingRisks(method="compact", random_state=0).fit(X, y)
    >>> fit.model_.predict({"x0": 0.5, "x1": 0}, horizons=[1, 2]).shape
    (1, 2)
    >>> [curve] = fit.predict_cumulative_incidence_function(X[:1])
    >>> bool(curve(1) < curve(2))
    True
    """

    cause: int = 1

    def predict(self, X: Any) -> Floats:
        """Give the cumulative incidence at the model's last horizon, by which patients rank."""
        inputs, scorer = self._inputs(X), self.model_.scorer
        return scorer.predict(inputs, scorer.link.horizons(None)[-1:])[:, 0]

    def predict_cumulative_incidence_function(
        self, X: Any, return_array: bool = False
    ) -> NDArray[Any]:
        """Give each row's risk of the event over time."""
        inputs = self._inputs(X)
        values = self.model_.scorer.predict(inputs, self.unique_times_.tolist())
        return curves(self.unique_times_, values, 0.0, return_array)

    def score(self, X: Any, y: Any, entry: Any = None) -> float:
        """Give the concordance of `predict`. A patient with a competing event stays at risk."""
        risk = self.predict(X)
        return harrell(risk, scored_outcome(self.model_, y, len(risk), entry))

    def _outcome(self, y: Any) -> CompetingRisks:
        if not isinstance(self.cause, int | Integral) or self.cause < 1:
            raise DataError("invalid_option", "cause must be an event code: 1 or more.")
        return CompetingRisks.from_y(y, cause=int(self.cause))
