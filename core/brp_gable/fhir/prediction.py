"""The library's way from a patient's record to a prediction."""

from collections.abc import Mapping
from hashlib import sha256
from typing import Any, Literal

from brp_gable.arguments import model_of
from brp_gable.errors import DataError, checked_options
from brp_gable.fhir.answers import prediction_resource
from brp_gable.fhir.assessment import assess_bundle
from brp_gable.fhir.mapped import MappedModel
from brp_gable.fhir.record.times import read_as_of
from brp_gable_schemas.fhir import MappingUpdate


def predict_fhir(
    model: Any,
    mapping: Mapping[str, Any],
    bundle: dict[str, Any],
    *,
    as_of: str | None = None,
    probability: Literal["percent", "fraction"] = "percent",
) -> dict[str, Any]:
    """Predict from one patient's FHIR R4 record.

    Parameters
    ----------
    model : Model or fitted estimator
    mapping : dict
        Where each feature is found, as `PUT /models/{id}/fhir-mapping` takes it.
    bundle : dict
        A Bundle with one Patient.
    as_of : str, optional
        A day or an instant. By default now.
    probability : {"percent", "fraction"}, default="percent"
        How `probabilityDecimal` is written.

    Returns
    -------
    dict
        A RiskAssessment, or for a continuous outcome an Observation. Its `note` has the cautions,
        and its `method` names the model by the SHA-256 of its document, cut to 32 digits.

    Raises
    ------
    DataError
        If the mapping does not fit the model, or the record lacks a usable value.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from brp_gable import BRPGableClassifier, predict_fhir
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> fit = BRPGableClassifier(method="compact", random_state=0).fit(X[["age"]], y > 140)
    >>> mapping = {"applies_to": "all", "features": {"age": {"source": "age"}}}
    >>> patient = {"resourceType": "Patient", "id": "p1", "birthDate": "1960-04-02"}
    >>> bundle = {"resourceType": "Bundle", "entry": [{"resource": patient}]}
    >>> answer = predict_fhir(fit, mapping, bundle, as_of="2025-01-01")
    >>> answer["resourceType"], answer["note"][-1]["text"]
    ('RiskAssessment', 'Values used: age: 64 years.')
    """
    if probability not in ("percent", "fraction"):
        raise DataError("invalid_option", "probability must be percent or fraction.")
    model, plan = model_of(model), checked_options(MappingUpdate, mapping, "invalid_mapping")
    model_id = sha256(model.to_json().encode()).hexdigest()[:32]
    mapped = MappedModel(model_id, model, plan, revision=0)
    assessment = assess_bundle(mapped, bundle, read_as_of(as_of))
    if problems := assessment.problems:
        raise DataError(problems[0].code, " ".join(problem.message for problem in problems))
    return prediction_resource(assessment, probability == "fraction")
