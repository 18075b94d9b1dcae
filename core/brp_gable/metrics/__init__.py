"""Measures of performance with their intervals, from predictions and outcomes alone."""
