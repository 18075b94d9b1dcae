"""How a model behaves on a table: local effects, overlap, patterns and subgroups."""

from brp_gable.interpretation.aggregates import aggregate
from brp_gable.interpretation.exact import ExactInterpretation

__all__ = ["ExactInterpretation", "aggregate"]
