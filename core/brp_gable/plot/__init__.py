"""Plots of a model. Each draws on `ax`, or on a new figure, and returns its axes."""

from brp_gable.plot.budget import by_predictors
from brp_gable.plot.effects import ale, importance, support_effect
from brp_gable.plot.forest import sites
from brp_gable.plot.over_time import periods
from brp_gable.plot.patient import contributions, survival_curve
from brp_gable.plot.performance import calibration, cross_validation, instability, net_benefit
from brp_gable.plot.rules import activation, overlap, subgroups

__all__ = [
    "activation",
    "ale",
    "by_predictors",
    "calibration",
    "contributions",
    "cross_validation",
    "importance",
    "instability",
    "net_benefit",
    "overlap",
    "periods",
    "sites",
    "subgroups",
    "support_effect",
    "survival_curve",
]
