"""From chosen columns and their coefficients to a model document."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.fitting.effective_size import kish_size
from brp_gable.fitting.lasso.columns import Column, Linear
from brp_gable.fitting.methods import Selection
from brp_gable.fitting.rules import activation, described
from brp_gable.fitting.training import TrainingData
from brp_gable.model import Model
from brp_gable.outcomes.entry import thin_risk_sets
from brp_gable.outcomes.weighting import mean, sample_sd
from brp_gable.text.model import in_reading_order
from brp_gable.text.values import listed
from brp_gable.version import __version__
from brp_gable_schemas.base import Notice
from brp_gable_schemas.document import (
    CompetingModel,
    LinearTerm,
    ModelDocument,
    RuleTerm,
    Term,
    Training,
)
from brp_gable_schemas.options import Options
from brp_gable_schemas.rules import MISSING_OPERATORS, Condition, rule_text

LEAST_EVENTS = 50
EVENTS_PER_COEFFICIENT = 5
LONGEST_SCALE = 11  # From 0 to 10.
SEPARATING_COEFFICIENT = 15  # An odds or hazard ratio in the millions.


def assemble_model(
    data: TrainingData, options: Options, chosen: Selection, warnings: Sequence[Notice]
) -> Model:
    intercept = float(chosen.intercept) if data.family.has_intercept else 0.0
    if options.prevalence is not None:
        intercept += data.outcome.prevalence_shift(options.prevalence)
    eta = np.full(len(data), intercept)
    terms = []
    for column, coefficient in chosen.coefficients.items():
        if coefficient:
            term, values = _term(data, options, chosen, column)
            eta += coefficient * values
            terms.append(term)
    features = data.features({name for term in terms for name in term.features})
    stored = set(Options.model_fields) - {"candidate_rules"}
    document = ModelDocument.of(
        outcome=data.outcome.spec,
        outcome_range=None
        if data.outcome.link.is_risk
        else outcome_range(intercept, terms, data.outcome.y),
        features=features,
        intercept=intercept,
        terms=_numbered(terms),
        horizons=data.outcome.default_horizons(),
        warnings=[
            *data.warnings,
            *warnings,
            *chosen.warnings,
            *_warnings(data, terms),
            *thin_risk_sets(data.source.outcome),
        ],
        training=Training(
            rows=len(data),
            events=data.outcome.events,
            options=options.model_dump(include=stored),
            penalty=chosen.penalty,
            software_version=__version__,
        ),
        baseline=data.family.baseline(eta),
    )
    return Model(document)


def outcome_range(intercept: float, terms: Sequence[Term], y: Floats) -> tuple[float, float] | None:
    """None if no prediction can leave it, so that the document needs no later version."""
    ends = [
        sorted(
            term.coefficient * end
            for end in ((term.lower, term.upper) if isinstance(term, LinearTerm) else (0, 1))
        )
        for term in terms
    ]
    lowest, highest = intercept + np.reshape(ends, (-1, 2)).sum(axis=0)
    return (float(y.min()), float(y.max())) if lowest < y.min() or highest > y.max() else None


def _term(
    data: TrainingData, options: Options, chosen: Selection, column: Column
) -> tuple[Term, Floats]:
    shared: dict[str, Any] = {"id": "", "coefficient": float(chosen.coefficients[column])}
    if isinstance(column, Linear):
        values = column.values(data)
        return LinearTerm(
            feature=data.predictors[column.predictor].name,
            lower=column.lower,
            upper=column.upper,
            sd=sample_sd(values, data.population),
            mean=mean(values, data.population),
            **shared,
        ), values
    met = activation(data, column)
    conditions = [Condition(**condition) for condition in described(data, column)]
    return RuleTerm(
        text=rule_text(conditions),
        conditions=conditions,
        support=mean(met, data.population),
        found_in=None if options.method == "gable" else chosen.pool.get(column),
        points=chosen.points.get(column),
        **shared,
    ), met.astype(np.float64)


def _numbered(terms: list[Term]) -> list[Term]:
    ids = {"linear": map("L{}".format, count(1)), "rule": map("R{}".format, count(1))}
    return [
        term.model_copy(update={"id": next(ids[term.kind])}) for term in in_reading_order(terms)
    ]


def _warnings(data: TrainingData, terms: list[Term]) -> Iterator[Notice]:
    size, coefficients = kish_size(data.outcome), max(len(terms), len(data.predictors))
    if size < max(LEAST_EVENTS, EVENTS_PER_COEFFICIENT * coefficients):
        only = "only" if size == data.outcome.effective_size else "the equivalent of only"
        yield Notice(
            code="few_events",
            message=f"The sample size is small: {only} {size} {data.outcome.wording.counted} for "
            f"{len(data.predictors)} predictors and {len(terms)} terms. Another sample would give "
            "other rules and other numbers.",
        )
    if data.outcome.events is None and _is_discrete(data.outcome.y):
        yield Notice(
            code="discrete_outcome",
            message="The outcome looks like a count or a short scale, and was fitted as an amount. "
            "A prediction is then a mean, and may lie outside the possible values. To predict a "
            "risk, split the outcome in two at a value that matters.",
        )
    if not terms:
        message = "The model has no term: every patient gets the same prediction."
        yield Notice(code="no_terms", message=message)
    tests = (test for term in terms if term.kind == "rule" for test in term.conditions)
    if names := list(dict.fromkeys(f"'{t.feature}'" for t in tests if t.op in MISSING_OPERATORS)):
        yield Notice(
            code="gaps_in_model",
            message=f"The model uses whether a value is missing, for {listed(names, 50)}. That "
            "reflects one hospital's habits of testing, and may not hold in another. Check too "
            "that no value is missing because of the outcome, as when a patient died first.",
        )
    sizes = (abs(t.coefficient) * (t.sd if isinstance(t, LinearTerm) else 1) for t in terms)
    if not data.family.has_dispersion and max(sizes, default=0) > SEPARATING_COEFFICIENT:
        yield Notice(
            code="separation",
            message="A term separates the outcomes perfectly in these rows, so its coefficient is "
            "arbitrarily large and some risks are too certain. Check for a predictor that gives "
            "the outcome away, or use a larger penalty.",
        )


def _is_discrete(y: Floats) -> bool:
    """Whole numbers, of which there are few, or which pile up at a floor of 0 or 1."""
    if (y % 1).any() or len(y) < 2 * len(values := np.unique(y)):
        return False
    return len(values) <= LONGEST_SCALE or bool(
        values[0] in (0, 1) and (y == values[0]).mean() > 0.05
    )


def with_competing(data: TrainingData, own: ModelDocument, competing: ModelDocument) -> Model:
    """One document from the two cause-specific models of a competing-risks fit."""
    assert competing.baseline is not None
    features = data.features({n for term in own.terms + competing.terms for n in term.features})
    terms = [term.model_copy(update={"id": f"C{term.id}"}) for term in competing.terms]
    warnings = own.warnings + [
        notice.model_copy(update={"message": f"For the competing events: {notice.message}"})
        for notice in competing.warnings
        if notice not in own.warnings
    ]
    both = own.revised(
        features=features,
        outcome=data.outcome.spec,
        competing=CompetingModel(terms=terms, baseline=competing.baseline),
        # Patients differ in risk if either model has a term.
        warnings=[notice for notice in warnings if notice.code != "no_terms" or not features],
    )
    return Model(both)
