"""FHIR R4: a prediction from a patient's record."""

from brp_gable.fhir.prediction import predict_fhir

__all__ = ["predict_fhir"]
