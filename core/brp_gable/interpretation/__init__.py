"""How a model behaves on a table: local effects, overlap, patterns and subgroups."""

from brp_gable.interpretation.aggregates import aggregate
from brp_gable.interpretation.exact import ExactInterpretation, interpret
from brp_gable_schemas.interpretation import Interpretation

AnyInterpretation = ExactInterpretation | Interpretation

__all__ = ["AnyInterpretation", "ExactInterpretation", "aggregate", "interpret"]
