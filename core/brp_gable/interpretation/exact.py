"""A model on rows that are at hand: the exact figures, each computed when first asked for."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from brp_gable.arrays import Flags
from brp_gable.errors import DataError
from brp_gable.interpretation import activation, ale
from brp_gable.interpretation.subgroups import ExactSplit, Splitter
from brp_gable.model import Model, accepted
from brp_gable.outcomes.base import Outcome
from brp_gable.scoring.inputs import FillMissing, Inputs
from brp_gable.validation.arguments import model_of, named_table, outcome_for
from brp_gable_schemas.interpretation import LocalEffect, Overlap, Pattern


class Subgroups(Mapping[str, ExactSplit]):
    """By rule id. Nothing is kept, since one rule's curves can be as long as the table."""

    def __init__(self, met: Mapping[str, Flags], outcome: Outcome) -> None:
        self._met = met
        self._splitter = Splitter(outcome)

    def __getitem__(self, rule: str) -> ExactSplit:
        return self._splitter.split(self._met[rule])

    def __iter__(self) -> Iterator[str]:
        return iter(self._met)

    def __len__(self) -> int:
        return len(self._met)


class ExactInterpretation:
    """What `interpret` gives. It describes single patients: treat it as you treat the table."""

    def __init__(self, model: Model, inputs: Inputs, outcome: Outcome | None) -> None:
        if inputs.rows == 0:
            raise DataError("no_rows", "There is no usable row to interpret the model on.")
        self.model = model
        self.rows = inputs.rows
        self.rules = [rule.id for rule in model.scorer.rules]
        self._values = inputs.values
        self._outcome = outcome

    @cached_property
    def ale(self) -> dict[str, LocalEffect]:
        return ale.local_effects(self.model.scorer, self._values)

    @cached_property
    def activation(self) -> Flags:
        """Patients by `rules`: whether each meets each."""
        return activation.activation_matrix(self.model.scorer, self._values, self.rows)

    @cached_property
    def overlap(self) -> Overlap:
        return activation.overlap(self.rules, self.activation)

    @cached_property
    def patterns(self) -> list[Pattern]:
        return activation.patterns(self.rules, self.activation)

    @cached_property
    def subgroups(self) -> Mapping[str, ExactSplit]:
        if self._outcome is None:
            raise DataError("no_outcome", "Subgroups need the outcome: call interpret with y.")
        return Subgroups(dict(zip(self.rules, self.activation.T, strict=True)), self._outcome)

    def __repr__(self) -> str:
        return f"<Interpretation of {len(self.model.terms)} terms on {self.rows} rows>"


def interpret(
    model: Any, X: Any, y: Any = None, *, fill_missing: FillMissing = False
) -> ExactInterpretation:
    """How a `Model` or a fitted estimator behaves on the named columns of `X`.

    Only `subgroups` needs `y`. A missing value is refused unless `fill_missing` is true or names
    its feature, or `model` is an estimator that fills them.
    """
    fills = fill_missing or getattr(model, "missing", None) == "impute"
    X, model = named_table(model, X), model_of(model)
    inputs = accepted(model.scorer.read(X, fills))
    outcome = None if y is None else outcome_for(model, y, inputs.rows)
    return ExactInterpretation(model, inputs, outcome)
