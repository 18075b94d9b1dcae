"""The method as scikit-learn estimators."""

from brp_gable.estimators.classifier import BRPGableClassifier
from brp_gable.estimators.competing_risks import BRPGableCompetingRisks
from brp_gable.estimators.regressor import BRPGableRegressor
from brp_gable.estimators.survival import BRPGableSurvival

__all__ = ["BRPGableClassifier", "BRPGableCompetingRisks", "BRPGableRegressor", "BRPGableSurvival"]
