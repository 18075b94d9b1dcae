"""How well a model predicts: cross-validated on its own data, or scored on other patients."""

from brp_gable.validation.external import evaluate, evaluate_dataset

__all__ = ["evaluate", "evaluate_dataset"]
