"""The stable names that hospital systems call."""
