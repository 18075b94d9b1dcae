"""Accepting a fit, and keeping its table until the fit ends."""
