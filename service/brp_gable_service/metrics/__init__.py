"""`/metrics`, for Prometheus. No metric holds a value of a patient."""
