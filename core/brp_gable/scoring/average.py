"""What a prediction is read against.

Its reasons are measured from the average patient. Her risk is not the usual risk: that is the rate
observed in the model's cohort, which is higher wherever the outcome is rare.
"""

import math
from dataclasses import dataclass

from brp_gable_schemas.document import LinearTerm, ModelDocument, Term
from brp_gable_schemas.validation import Figures, Validation


@dataclass(frozen=True)
class Average:
    """Each term's mean contribution on the training rows, and the linear predictor they give.

    An imported document may lack the mean of a linear term. The middle of its range then serves,
    and `exact` is false, unless a survival model's baseline settles the one unknown. A published
    model has no average patient, so its terms count from 0.
    """

    contributions: dict[str, float]
    linear_predictor: float
    exact: bool
    stand_in: str = "a mid-range patient"

    @property
    def name(self) -> str:
        return "the average patient" if self.exact else self.stand_in


def average_patient(document: ModelDocument) -> Average:
    shares = {term.id: term.coefficient * _mean(term) for term in document.terms}
    if not document.is_measured:
        start = "a total of 0" if document.point_worth else "the equation's constant"
        return Average(shares, document.intercept, exact=False, stand_in=start)
    eta = document.intercept + sum(shares.values())
    unknown = [term.id for term in document.terms if term.kind == "linear" and term.mean is None]
    if document.baseline is None:
        return Average(shares, eta, exact=not unknown)
    for name in unknown:
        shares[name] += (document.baseline.reference - eta) / len(unknown)
    return Average(shares, document.baseline.reference, exact=len(unknown) <= 1)


def least_exact_average(document: ModelDocument) -> Average:
    """The less exact of the average patients of the event and of any competing events."""
    patients = map(average_patient, filter(None, (document, document.rival)))
    return min(patients, key=lambda patient: patient.exact)


def _mean(term: Term) -> float:
    if not isinstance(term, LinearTerm):
        return term.support if term.kind == "rule" else term.mean or 0.0
    return term.lower / 2 + term.upper / 2 if term.mean is None else term.mean


@dataclass(frozen=True)
class Cohort:
    """The observed rate or mean at each horizon where it was measured, or else under None."""

    observed: dict[float | None, float]
    note: str


def cohort_of(document: ModelDocument, validation: Validation | None = None) -> Cohort:
    """`validation` is the one that was made with the model."""
    made = "recalibrated" if document.recalibration else "fitted"
    note = f"The cohort's figure was observed in the patients on whom the model was {made}"
    if validation is None:
        observed: dict[float | None, float | None] = {None: _counted_rate(document)}
    else:
        observed = {part.horizon: _validated_rate(part) for part in validation.horizons}
        observed[None] = _validated_rate(validation) or _validated_mean(validation)
        if validation.method == "hold_out":
            note += ", in the part of them that was held out"
        if validation.weighted:
            note += ", weighted to stand for their population"
    return Cohort({at: value for at, value in observed.items() if value is not None}, f"{note}.")


def _validated_rate(figures: Figures) -> float | None:
    """The net benefit of treating all is (rate - threshold) / (1 - threshold).

    That rate allows for weights, censoring and competing events.
    """
    for point in figures.net_benefit:
        return point.threshold + point.treat_all * (1 - point.threshold)
    return None


def _validated_mean(validation: Validation) -> float | None:
    """Of an amount, from the groups of the calibration plot. Their weights are not stored."""
    groups, rows = validation.calibration, validation.rows
    if "rmse" not in validation.metrics or validation.weighted:
        return None
    if sum(group.rows for group in groups) != rows:
        return None
    return sum(group.rows * group.observed.estimate for group in groups) / rows


def _counted_rate(document: ModelDocument) -> float | None:
    """Events over rows, which is the rate only without weights and without censoring.

    The document tells of neither. But its Brier score is scaled by rate * (1 - rate), of the rate
    that allows for both, and so confirms the count.
    """
    counts = document.recalibration or document.training
    metrics = document.validation.metrics if document.validation else {}
    if not (counts and counts.rows and counts.events and {"brier", "scaled_brier"} <= set(metrics)):
        return None
    rate, scaled = counts.events / counts.rows, metrics["scaled_brier"].estimate
    is_confirmed = math.isclose(metrics["brier"].estimate, (1 - scaled) * rate * (1 - rate))
    return rate if is_confirmed else None
