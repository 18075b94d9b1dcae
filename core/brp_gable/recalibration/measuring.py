"""What only patients can tell of a published model: its average patient, and its ranges."""

import math

import numpy as np

from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.weighting import mean, variance
from brp_gable.scoring.inputs import Inputs
from brp_gable_schemas.base import whole_as_int
from brp_gable_schemas.document import Baseline, ModelDocument, NumericFeature


def measured(parent: Model, inputs: Inputs, outcome: Outcome) -> ModelDocument:
    """Ready for a line to be fitted. It has lost what its paper states of risks, so is no model."""
    document, scorer, weights = parent.document, parent.scorer, outcome.weights
    if document.is_measured:
        return document
    terms, features, baseline = [], [], None
    for term in document.formula_terms:
        values = scorer.formulas.term_values(term, inputs.values)
        moments = {"mean": mean(values, weights), "sd": math.sqrt(variance(values, weights))}
        terms.append(term.model_copy(update=moments))
    for feature in document.features:
        values = inputs.values.get(feature.name, np.empty(0))
        if isinstance(feature, NumericFeature) and len(known := values[np.isfinite(values)]):
            ends = {"min": whole_as_int(known.min()), "max": whole_as_int(known.max())}
            feature = feature.model_copy(update=ends)
        features.append(feature)
    if outcome.follow_up is not None:
        average = mean(scorer.eta(inputs), weights)
        baseline = Baseline(reference=average, max_time=0, times=[0.0], cumulative_hazard=[0.0])
    changes = {"terms": terms, "features": features, "baseline": baseline, "risk_table": None}
    return document.model_copy(update=changes)
