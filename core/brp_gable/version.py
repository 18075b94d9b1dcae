from importlib.metadata import version

__version__ = version("brp-gable")
"""The installed release."""
