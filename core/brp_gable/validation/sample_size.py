"""How many patients a model needs, by the criteria of Riley and colleagues (2019 and 2020)."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.dataset import Dataset, Predictor
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.intervals import Z
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.likelihood import regress
from brp_gable.outcomes.steps import count_stays
from brp_gable_schemas.base import Notice
from brp_gable_schemas.validation import SampleSize

_SHRINKAGE, _OPTIMISM, _MARGIN = 0.9, 0.05, 0.05
_FOR_THE_RESIDUAL_SPREAD = 234  # Rows, beside the parameters, that give it within 10%.
_LEAST_EXPLAINED = 0.02  # Of the most that can be; without signal the need has no bound.


def sample_size(data: Dataset, tested: Outcome, folds: Ints, eta: Floats) -> SampleSize:
    """The validated predictions tell the R squared to expect. Uneven weights raise the need."""
    parameters = max(sum(map(_parameters, data.predictors)), 1)
    r2 = _cox_snell(replace(tested, weights=StudyDesign.of(tested).weights), folds, eta)
    design = StudyDesign.of(data.outcome)
    share = None if tested.events is None else design.mean(data.outcome.y).value
    needed = needed_patients(parameters, r2, share, is_timed=tested.follow_up is not None)
    uneven = float(np.mean(design.weights**2))  # Kish's design effect.
    patients = design.patients()
    if (steps := data.outcome.steps) is not None:
        # The criteria ask for so many events. Several rows share one, and it must count once.
        uneven *= (share or 0) * patients / count_stays(steps)[1]
    return SampleSize(patients=patients, needed=round(needed * uneven), parameters=parameters)


def small_sample(size: SampleSize) -> list[Notice]:
    message = (
        f"The model was built on {size.patients:,} patients. For {size.parameters:,} parameters "
        f"and predictions as strong as these, Riley's criteria ask for at least {size.needed:,}. "
        "Another sample may give a patient quite another prediction."
    )
    return [Notice(code="small_sample", message=message)] if size.patients < size.needed else []


def _parameters(predictor: Predictor) -> int:
    known = predictor.values[~np.isnan(predictor.values)]
    if len(known) == 0 or known.min() == known.max():
        return 0
    own = 1 if predictor.levels is None else len(np.unique(known)) - 1
    return own + (len(known) < len(predictor.values))


def _cox_snell(outcome: Outcome, folds: Ints, eta: Floats) -> float:
    """Of a regression on the predictions, so that their calibration does not count."""
    score = eta - (np.bincount(folds, eta) / np.bincount(folds))[folds]
    if np.ptp(score) <= 1e-9 * np.abs(eta).max() or np.ptp(outcome.y) + (outcome.events or 0) == 0:
        return 0.0
    family = outcome.take(outcome.kernel_order()).family()
    likelihood = outcome.rescaled(family.centre, family.scale).likelihood()
    columns = np.column_stack([score / score.std(), np.ones(len(eta))])
    columns = columns[:, : 1 + family.has_intercept]
    null = np.full(len(eta), family.null_intercept())
    if (fit := regress(likelihood, columns, null)) is None:
        return 1.0  # The predictions separate the outcomes.
    before, after = (
        family.minus_two_loglik(likelihood.loss(each)[0] * family.scale**2)
        for each in (null, null + columns @ fit[0])
    )
    return -math.expm1((after - before) / len(eta)) if fit[0][0] > 0 else 0.0


def needed_patients(parameters: int, r2: float, share: float | None, is_timed: bool) -> int:
    """For little shrinkage, little optimism and a precise mean. `share` is that of the event."""
    if share is None:
        return _for_an_amount(parameters, min(max(r2, _LEAST_EXPLAINED), 0.999))
    share = min(max(share, 1e-9), 1 - 1e-9)
    of_others = -share if is_timed else (1 - share) * math.log(1 - share)
    most = -math.expm1(2 * (share * math.log(share) + of_others))
    r2 = min(max(r2, _LEAST_EXPLAINED * most), 0.9 * most)
    sizes = [
        parameters / ((shrinkage - 1) * math.log(1 - r2 / shrinkage))
        for shrinkage in (_SHRINKAGE, r2 / (r2 + _OPTIMISM * most))
    ]
    return math.ceil(max(*sizes, 0 if is_timed else (Z / _MARGIN) ** 2 * share * (1 - share)))


def _for_an_amount(parameters: int, r2: float) -> int:
    def shrinkage(rows: int) -> float:
        apparent = (r2 * (rows - parameters - 1) + parameters) / (rows - 1)
        return 1 + (parameters - 2) / (rows * math.log(1 - apparent))

    least = max(
        math.ceil(1 + parameters * (1 - r2) / _OPTIMISM), _FOR_THE_RESIDUAL_SPREAD + parameters
    )
    return least + bisect_left(range(least, 1000 * least), _SHRINKAGE, key=shrinkage)
