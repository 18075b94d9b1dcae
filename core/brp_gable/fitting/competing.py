"""One document from the two cause-specific models of a competing-risks fit."""

from brp_gable.fitting.training import TrainingData
from brp_gable.model import Model
from brp_gable_schemas.document import CompetingModel, ModelDocument


def with_rival(data: TrainingData, own: ModelDocument, rival: ModelDocument) -> Model:
    assert rival.baseline is not None
    features = {feature.name: feature for feature in own.features + rival.features}
    terms = [term.model_copy(update={"id": f"C{term.id}"}) for term in rival.terms]
    warnings = own.warnings + [
        notice.model_copy(update={"message": f"For the competing events: {notice.message}"})
        for notice in rival.warnings
        if notice not in own.warnings
    ]
    changes = {
        "format_version": 2,
        "features": [features[each.name] for each in data.predictors if each.name in features],
        "outcome": data.outcome.spec,
        "competing": CompetingModel(terms=terms, baseline=rival.baseline),
        # Patients differ in risk if either model has a term.
        "warnings": [notice for notice in warnings if notice.code != "no_terms" or not features],
    }
    return Model(ModelDocument(**dict(own) | changes))
