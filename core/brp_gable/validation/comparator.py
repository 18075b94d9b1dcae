"""The plain linear, logistic or Cox model that rules have to beat."""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from brp_gable.arrays import Floats
from brp_gable.dataset import Dataset, Predictor, typical_value
from brp_gable.outcomes.link import LARGEST_EXPONENT

# Too slight to matter with ordinary data, yet it keeps a fit finite under separation or with
# more columns than rows.
RIDGE = 1.0


class _Design:
    """Standardised numbers and one indicator a level, filled as the training rows suggest."""

    def __init__(self, train: Dataset, rows: Dataset) -> None:
        pairs = list(zip(train.predictors, rows.predictors, strict=True))
        numeric = [pair for pair in pairs if pair[0].levels is None]
        self.numbers = np.zeros((len(rows), len(numeric)), order="F")
        for position, (known, predictor) in enumerate(numeric):
            self.numbers[:, position] = _standardised(known.values, predictor.values)
        blocks = [_indicators(*pair) for pair in pairs if pair[0].levels is not None]
        self.levels = sparse.hstack([sparse.csr_array((len(rows), 0)), *blocks], format="csr")
        self.width = self.numbers.shape[1] + self.levels.shape[1]

    def times(self, coefficients: Floats) -> Floats:
        first, second = np.split(coefficients, [self.numbers.shape[1]])
        return np.asarray(self.numbers @ first + self.levels @ second)

    def transposed_times(self, values: Floats) -> Floats:
        return np.concatenate([values @ self.numbers, self.levels.T @ values])


def _filled(values: Floats, fill: float) -> Floats:
    return np.where(np.isnan(values), fill, values)


def _standardised(known: Floats, values: Floats) -> Floats:
    seen = known[~np.isnan(known)]
    if len(seen) == 0 or seen.min() == seen.max():
        return np.zeros(len(values))
    fill = typical_value(seen, False) if len(seen) < len(known) or np.isnan(values).any() else 0.0
    unit = np.abs(seen).max()
    known = _filled(known, fill) / unit
    return np.asarray((_filled(values, fill) / unit - known.mean()) / known.std())


def _indicators(known: Predictor, predictor: Predictor) -> sparse.csr_array:
    count = max(len(known.levels or ()), 1)
    seen = known.values[~np.isnan(known.values)]
    codes = _filled(predictor.values, typical_value(seen, True) if len(seen) else 0)
    rows = len(codes)
    cells = (np.ones(rows), codes.astype(np.int32), np.arange(rows + 1))
    return sparse.csr_array(cells, shape=(rows, count))


def predict_comparator(
    train: Dataset, test: Dataset, horizons: list[float]
) -> tuple[Floats, Floats]:
    """The test rows' linear predictors, and their risks by horizon."""
    order = train.outcome.kernel_order()
    family = train.outcome.take(order).family()
    design = _Design(train, train)
    likelihood = train.outcome.rescaled(family.centre, family.scale).likelihood()

    def objective(parameters: Floats) -> tuple[float, Floats]:
        slopes = parameters[1:]
        loss, gradient = likelihood.loss(parameters[0] + design.times(slopes))
        of_slopes = design.transposed_times(gradient) + RIDGE * slopes
        of_all = np.append(gradient.sum() * family.has_intercept, of_slopes)
        return (loss + RIDGE * float(slopes @ slopes) / 2) / len(train), of_all / len(train)

    settings = {"maxiter": 300, "ftol": 1e-12, "gtol": 1e-7}
    start = np.zeros(design.width + 1)
    found = minimize(objective, start, jac=True, method="L-BFGS-B", options=settings).x
    eta = found[0] + _Design(train, test).times(found[1:])
    baseline = family.baseline((found[0] + design.times(found[1:]))[order])
    if baseline is None:
        return family.centre + family.scale * eta, np.empty((len(test), 0))
    relative = np.exp(np.minimum(eta - baseline.reference, LARGEST_EXPONENT))
    return eta, -np.expm1(-np.outer(relative, [baseline.at(time) for time in horizons]))
