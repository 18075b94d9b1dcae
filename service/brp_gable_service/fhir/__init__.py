"""Stored FHIR mappings, and the routes that predict from a Bundle."""
