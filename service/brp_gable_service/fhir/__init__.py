"""FHIR R4: mappings from a model to the record, and predictions from a Bundle."""
