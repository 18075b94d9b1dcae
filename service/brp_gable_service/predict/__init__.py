"""Predictions for patients sent as JSON."""
