"""Seeing a model: its interpretation, its plots and its report."""
