"""Logs, the call in hand, and drift. None ever holds a value of a patient."""
