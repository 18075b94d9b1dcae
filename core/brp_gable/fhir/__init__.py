"""FHIR R4: a prediction from a patient's record."""
