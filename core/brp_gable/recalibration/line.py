"""The line from a model's linear predictor to the one that suits other patients.

It is multiplied into the coefficients, so that every export still works.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize

from brp_gable.arrays import Floats
from brp_gable.fitting.effective_size import with_effective_weights
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.link import LARGEST_EXPONENT
from brp_gable.outcomes.weighting import mean, variance
from brp_gable.recalibration.measuring import measured
from brp_gable.scoring.inputs import Inputs
from brp_gable_schemas.document import Baseline, CompetingModel, Term

PRIOR_SD = 0.3  # Of the slope, around 1.
VAGUE_SD = (
    5.0  # For a total, whose points have no scale: of a standard deviation's effect, around 0.
)
LEAST_SLOPE = 0.01  # Above 0, so that every effect keeps its direction and a point its weight.


def refitted(
    parent: Model,
    inputs: Inputs,
    outcome: Outcome,
    with_slopes: list[bool],
    prevalence: float | None,
) -> tuple[Model, list[float]]:
    """With the slope of each cause. The terms keep their supports and means."""
    document, scorer = measured(parent, inputs, outcome), parent.scorer
    eta, is_total = scorer.eta(inputs), parent.document.risk_table is not None
    own = fit_line(eta, outcome, with_slopes[0], document.baseline, prevalence, is_total)
    slopes = [own.slope]
    changes: dict[str, Any] = {
        "intercept": own.shift + own.slope * document.intercept,
        "terms": _scaled(document.terms, own.slope),
        "baseline": own.baseline,
        "stability": None,
    }
    if scorer.competing and document.competing and outcome.competing_outcome:
        terms, baseline = document.competing.terms, document.competing.baseline
        competing = fit_line(
            scorer.competing.eta(inputs), outcome.competing_outcome, with_slopes[1], baseline
        )
        assert competing.baseline is not None
        changes["competing"] = CompetingModel(
            terms=_scaled(terms, competing.slope), baseline=competing.baseline
        )
        slopes.append(competing.slope)
    return Model(document.model_copy(update=changes)), slopes


def _scaled(terms: list[Term], slope: float) -> list[Term]:
    return [term.model_copy(update={"coefficient": slope * term.coefficient}) for term in terms]


class Line(NamedTuple):
    """The new linear predictor is `shift + slope * eta`."""

    shift: float
    slope: float
    baseline: Baseline | None


def fit_line(
    eta: Floats,
    outcome: Outcome,
    with_slope: bool,
    old: Baseline | None,
    prevalence: float | None = None,
    is_total: bool = False,
) -> Line:
    order = outcome.kernel_order()
    eta, outcome = eta[order], outcome.take(order)
    if old is not None and not outcome.events:  # A fold may lack the few competing events.
        flat = {"times": [0.0], "cumulative_hazard": [0.0]}
        return Line(0.0, 1.0, old.model_copy(update=flat))
    outcome = with_effective_weights(outcome)
    family, centre = outcome.family(), mean(eta, outcome.weights)
    # On a scale of about 1, whatever the outcome's unit.
    standard = outcome.rescaled(family.centre, family.scale)
    centred = (eta - centre) / family.scale
    slope = LEAST_SLOPE if is_total else 1.0
    if with_slope and np.ptp(eta):
        slope = _slope(centred, standard, is_total)
    if old is not None:
        return Line(0.0, slope, _moved(family.baseline(slope * eta), slope * old.reference))
    level = family.centre + family.scale * _level(slope * centred, standard)
    if prevalence is not None:
        level += outcome.prevalence_shift(prevalence)
    return Line(level - slope * centre, slope, None)


def _slope(centred: Floats, outcome: Outcome, is_total: bool) -> float:
    """The posterior's mode. Newton's method would stall on risks that are nearly 0 or 1."""
    family, likelihood = outcome.family(), outcome.likelihood()
    spread = math.sqrt(variance(centred, outcome.weights))
    column = centred / spread
    least_squares = column * mean(column * outcome.y, outcome.weights)
    expected, sd = (0.0, VAGUE_SD) if is_total else (spread, PRIOR_SD * spread)
    precision = family.noise_variance(least_squares) / sd**2
    size = family.total_weight

    def objective(both: Floats) -> tuple[float, Floats]:
        level, coefficient = both
        loss, gradient = likelihood.loss(level + coefficient * column)
        pull = precision * (coefficient - expected)
        slopes = np.array([gradient.sum() * family.has_intercept, gradient @ column + pull])
        return (loss + pull * (coefficient - expected) / 2) / size, slopes / size

    least = LEAST_SLOPE * spread
    found = minimize(
        objective,
        [family.null_intercept(), max(expected, least)],
        jac=True,
        method="L-BFGS-B",
        bounds=[(None, None), (least, None)],
        options={"ftol": 1e-15, "gtol": 1e-10},
    )
    return float(found.x[1] / spread) if found.x[1] > least else LEAST_SLOPE


def _level(offset: Floats, outcome: Outcome) -> float:
    """At which the mean prediction is the mean outcome."""
    likelihood, null = outcome.likelihood(), outcome.family().null_intercept()
    furthest = float(np.abs(offset).max()) + 1
    ends = null - furthest, null + furthest
    return float(brentq(lambda level: likelihood.loss(level + offset)[1].sum(), *ends))


def _moved(baseline: Baseline | None, reference: float) -> Baseline:
    """The same hazards, stated for the average patient, against whom the reasons are read."""
    assert baseline is not None
    factor = math.exp(min(reference - baseline.reference, LARGEST_EXPONENT))
    hazards = [factor * hazard for hazard in baseline.cumulative_hazard]
    return Baseline(**dict(baseline) | {"reference": reference, "cumulative_hazard": hazards})
