"""A model on rows that are at hand: the exact numbers, each computed when first asked for."""

import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from brp_gable.arguments import allows_missing, model_of, named_table, outcome_for, with_design
from brp_gable.arrays import Flags
from brp_gable.docstrings import documented
from brp_gable.errors import DataError, ModelWarning
from brp_gable.interpretation import activation, ale
from brp_gable.interpretation.subgroups import ExactSplit, Splitter
from brp_gable.metrics.design import StudyDesign
from brp_gable.model import Model
from brp_gable.outcomes import Outcome
from brp_gable.outcomes.entry import entry_not_given
from brp_gable.scoring.inputs import FillMissing, Inputs, accepted
from brp_gable_schemas.display import Summarised, Summary
from brp_gable_schemas.interpretation import LocalEffect, Overlap, Pattern, effect_summary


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


@documented()
class ExactInterpretation(Summarised):
    """What `interpret` gives. It describes single patients: treat it as you treat the table.

    Attributes
    ----------
    model : Model
    rows : int
    rules : list of str
        The ids of the model's rules.

    Examples
    --------
    >>> {classifier with interpret}
    >>> seen = interpret(fit, X, y)
    >>> seen.activation.shape == (569, len(seen.rules))
    True
    """

    def __init__(self, model: Model, inputs: Inputs, outcome: Outcome | None) -> None:
        if inputs.rows == 0:
            raise DataError("no_rows", "There is no usable row to interpret the model on.")
        self.model = model
        self.rows = inputs.rows
        self.rules = [rule.id for rule in model.scorer.rules]
        self._values = inputs.values
        self._outcome = outcome

    @property
    def _design(self) -> StudyDesign:
        if self._outcome is None:
            return StudyDesign(np.ones(self.rows), None)
        return StudyDesign.of(self._outcome)

    @cached_property
    def ale(self) -> dict[str, LocalEffect]:
        """The accumulated local effects of each feature."""
        return ale.local_effects(self.model.scorer, self._values, self._design.weights)

    @cached_property
    def activation(self) -> Flags:
        """Patients by `rules`: whether each meets each."""
        by_rule = np.empty((len(self.rules), self.rows), dtype=bool)  # Each rule is contiguous.
        for position, rule in enumerate(self.model.scorer.rules):
            by_rule[position] = self.model.scorer.activation(rule, self._values)
        return by_rule.T

    @cached_property
    def overlap(self) -> Overlap:
        """The Jaccard similarity of each pair of rules."""
        weights = self._outcome.weights if self._outcome else None
        return activation.overlap(self.rules, self.activation, weights)

    @cached_property
    def patterns(self) -> list[Pattern]:
        """The combinations of rules that patients meet, commonest first."""
        return activation.patterns(self.rules, self.activation)

    @cached_property
    def subgroups(self) -> Mapping[str, ExactSplit]:
        """By rule id, the outcomes of those who meet it and of those who do not."""
        if self._outcome is None:
            raise DataError("no_outcome", "Subgroups need the outcome: call interpret with y.")
        return Subgroups(dict(zip(self.rules, self.activation.T, strict=True)), self._outcome)

    def _summary(self) -> Summary:
        return effect_summary(self.rows, self.ale)


@documented()
def interpret(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    fill_missing: FillMissing = False,
    sample_weight: Any = None,
    groups: Any = None,
    entry: Any = None,
) -> ExactInterpretation:
    """Show how a model behaves on some patients.

    Parameters
    ----------
    model : Model or fitted estimator
        An estimator that allows missing values does so here too.
    y : array, optional
        As the estimators take it. Only `subgroups` needs it.
    sample_weight : array of shape (n_samples,), optional
        Sampling weights, for `ale`, `overlap` and `subgroups`. A row of weight 0 is left out.
    groups : array of shape (n_samples,), optional
        Each row's patient. Like `sample_weight`, it needs `y`.

    Returns
    -------
    ExactInterpretation

    Examples
    --------
    >>> {classifier with interpret}
    >>> sorted(interpret(fit, X, y).ale)
    ['mean radius', 'mean texture']
    """
    fills = fill_missing or allows_missing(model)
    X, model = named_table(model, X), model_of(model)
    inputs = accepted(model.scorer.read(X, fills))
    if y is None:
        if sample_weight is not None or groups is not None or entry is not None:
            raise DataError("no_outcome", "With `sample_weight`, `groups` or `entry`, give y too.")
        return ExactInterpretation(model, inputs, None)
    outcome = outcome_for(model, y, inputs.rows)
    outcome = with_design(outcome, sample_weight=sample_weight, groups=groups, entry=entry)
    for notice in entry_not_given(model.document.outcome, outcome):
        warnings.warn(notice.message, ModelWarning, stacklevel=2)
    if outcome.weights is not None:
        rows = outcome.weights > 0
        values = {name: column[rows] for name, column in inputs.values.items()}
        inputs, outcome = Inputs(int(rows.sum()), values), outcome.take(rows)
    return ExactInterpretation(model, inputs, outcome)
