"""Inspecting a table, and predictions for a file."""
