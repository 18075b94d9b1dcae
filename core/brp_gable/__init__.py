"""Clinical risk models that a doctor can read."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from brp_gable.errors import DataError, ModelWarning
from brp_gable.model import Model

if TYPE_CHECKING:
    from brp_gable.estimators import BRPGableClassifier, BRPGableRegressor, BRPGableSurvival
    from brp_gable.interpretation import interpret
    from brp_gable.validation import evaluate, validate

__all__ = [
    "BRPGableClassifier",
    "BRPGableRegressor",
    "BRPGableSurvival",
    "DataError",
    "Model",
    "ModelWarning",
    "evaluate",
    "interpret",
    "validate",
]

# Loaded on first use, so that a process which only predicts needs neither Numba nor scikit-learn.
_HOMES = {
    "BRPGableClassifier": "estimators",
    "BRPGableRegressor": "estimators",
    "BRPGableSurvival": "estimators",
    "evaluate": "validation",
    "interpret": "interpretation",
    "validate": "validation",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("brp_gable.plot")
    if name in _HOMES:
        return getattr(import_module(f"brp_gable.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'brp_gable' has no attribute '{name}'")
