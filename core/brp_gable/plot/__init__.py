"""Figures of a model. Each takes `ax=`, or makes a figure of the right size, and returns its axes.

`model` is a `Model` or a fitted estimator. `interpretation` comes from `brp_gable.interpret` or
from the service, and `validation` from `brp_gable.validate` or `brp_gable.evaluate`.
"""

from brp_gable.plot.activations import activation, overlap
from brp_gable.plot.effects import ale
from brp_gable.plot.groups import subgroups
from brp_gable.plot.patient import contributions, survival_curve
from brp_gable.plot.performance import calibration, cross_validation, net_benefit
from brp_gable.plot.terms import importance, support_effect

__all__ = [
    "activation",
    "ale",
    "calibration",
    "contributions",
    "cross_validation",
    "importance",
    "net_benefit",
    "overlap",
    "subgroups",
    "support_effect",
    "survival_curve",
]
