"""Logs and metrics. Neither ever holds a value of a patient."""
