"""Seeing a model: its interpretation, its figures and its report."""
