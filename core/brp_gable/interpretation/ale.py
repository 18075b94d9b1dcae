"""Accumulated local effects: how the linear predictor moves with one feature."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from brp_gable.arrays import Floats, Ints
from brp_gable.scoring.scorer import Scorer
from brp_gable_schemas.document import CategoricalFeature
from brp_gable_schemas.interpretation import LocalEffect

INTERVALS = 20


def local_effects(
    scorer: Scorer, values: Mapping[str, Floats], weights: Floats, intervals: int = INTERVALS
) -> dict[str, LocalEffect]:
    """With competing risks, on the event's cause-specific hazard."""
    effects, used = {}, {name for term in scorer.document.terms for name in term.features}
    if scorer.document.risk_table is not None:  # Its points are on no scale of risk.
        return {}
    for name, reader in scorer.inputs.items():
        known = ~np.isnan(values[name]) if reader.numeric else values[name] >= 0
        if name not in used or not known.any():
            continue
        own = values if known.all() else {each: column[known] for each, column in values.items()}
        with suppress(FloatingPointError):
            if isinstance(reader.feature, CategoricalFeature):
                effects[name] = _of_levels(scorer, own, weights[known], reader.feature)
            else:
                effects[name] = _of_numbers(scorer, own, weights[known], name, intervals)
        if reader.models_missing:
            change = _eta_with(scorer, own, name, own[name] * np.nan)
            change -= _eta_with(scorer, own, name, own[name])
            if_missing = float(np.average(change, weights=weights[known]))
            effects[name] = effects[name].model_copy(update={"missing": if_missing})
    return effects


def _eta_with(scorer: Scorer, values: Mapping[str, Floats], name: str, column: Floats) -> Floats:
    """The part of the linear predictor that depends on a feature, with its values replaced."""
    changed = {**values, name: column}
    eta = np.zeros(len(column))
    for term in scorer.document.terms:
        if name in term.features:
            eta += scorer.contribution(term, changed)
    if np.isnan(eta).any():
        raise FloatingPointError  # A formula fails for values that no patient has together.
    return eta


def _of_numbers(
    scorer: Scorer, values: Mapping[str, Floats], weights: Floats, name: str, intervals: int
) -> LocalEffect:
    column = values[name]
    ordered = np.sort(column)
    edges = np.unique(_quantiles(ordered, np.arange(intervals + 1), intervals))
    low, high = _quantiles(ordered, np.array([1, 99]), 100)
    if len(edges) == 1:
        return LocalEffect(x=edges.tolist(), effect=[0.0], window=(low, high))
    interval = np.minimum(np.searchsorted(edges, column, side="right"), len(edges) - 1) - 1
    change = _eta_with(scorer, values, name, edges[interval + 1])
    change -= _eta_with(scorer, values, name, edges[interval])
    rows = np.bincount(interval, weights, len(edges) - 1)
    steps = np.bincount(interval, weights * change, len(edges) - 1) / np.where(rows > 0, rows, 1)
    effect = np.concatenate([[0.0], np.cumsum(steps)])
    effect -= np.average(effect[1:], weights=rows)
    return LocalEffect(x=edges.tolist(), effect=effect.tolist(), window=(low, high))


def _quantiles(ordered: Floats, parts: Ints, denominator: int) -> Floats:
    """NumPy's default quantiles at parts / denominator, with the positions found in whole numbers.

    In floating point an edge can miss an observed value, and so a cutoff, by one bit.
    """
    below, remainder = np.divmod(parts * (len(ordered) - 1), denominator)
    above = np.minimum(below + 1, len(ordered) - 1)
    return np.asarray(
        ordered[below] + (ordered[above] - ordered[below]) * (remainder / denominator)
    )


def _of_levels(
    scorer: Scorer, values: Mapping[str, Floats], weights: Floats, feature: CategoricalFeature
) -> LocalEffect:
    """Levels have no order to accumulate along: each is given to every row in turn."""
    column = values[feature.name]
    # Levels that meet the same conditions have the same effect.
    met = scorer.holding(feature.name, np.arange(float(len(feature.levels))))
    _, first, alike = np.unique(met, axis=1, return_index=True, return_inverse=True)

    def mean_at(position: float) -> float:
        eta = _eta_with(scorer, values, feature.name, np.full(len(column), position))
        return float(np.average(eta, weights=weights))

    effect = np.array([mean_at(float(position)) for position in first])[alike]
    rows = np.bincount(column.astype(np.intp), weights, len(effect))
    return LocalEffect(
        x=feature.levels, effect=(effect - np.average(effect, weights=rows)).tolist()
    )
