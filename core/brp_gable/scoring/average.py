"""The average patient, against whom one patient's terms are read."""

from dataclasses import dataclass

from brp_gable_schemas.document import LinearTerm, ModelDocument, Term


@dataclass(frozen=True)
class Average:
    """Each term's mean contribution on the training rows, and the linear predictor they give.

    An imported document may lack the mean of a linear term. The middle of its range then serves,
    and `exact` is false, unless a survival model's baseline settles the one unknown.
    """

    contributions: dict[str, float]
    linear_predictor: float
    exact: bool

    @property
    def name(self) -> str:
        return "the average patient" if self.exact else "a mid-range patient"


def average_patient(document: ModelDocument) -> Average:
    shares = {term.id: term.coefficient * _mean(term) for term in document.terms}
    eta = document.intercept + sum(shares.values())
    unknown = [term.id for term in document.terms if term.kind == "linear" and term.mean is None]
    if document.baseline is None:
        return Average(shares, eta, exact=not unknown)
    for name in unknown:
        shares[name] += (document.baseline.reference - eta) / len(unknown)
    return Average(shares, document.baseline.reference, exact=len(unknown) <= 1)


def _mean(term: Term) -> float:
    if not isinstance(term, LinearTerm):
        return term.support
    return term.lower / 2 + term.upper / 2 if term.mean is None else term.mean
