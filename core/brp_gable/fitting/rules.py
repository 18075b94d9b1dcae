"""Rules as a fit holds them, by a predictor's position, and as users give and get them, by name."""

import math
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from brp_gable.arrays import Flags, Ints
from brp_gable.dataset import Predictor
from brp_gable.errors import DataError
from brp_gable.features.values import LevelReader, Unreadable
from brp_gable.fitting.threads import ThreadPool, batches
from brp_gable.fitting.training import TrainingData
from brp_gable.kernels.design import apply_conditions
from brp_gable.scoring.conditions import OPERATORS
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.document import CategoricalFeature
from brp_gable_schemas.rules import (
    LEVEL_OPERATORS,
    MISSING_OPERATORS,
    Condition,
    Operator,
    rule_text,
)


class IndexedCondition(NamedTuple):
    """`value` is a cutoff, a level's position, a frozenset of positions, or None."""

    predictor: int
    op: Operator
    value: Any = None


Rule = tuple[IndexedCondition, ...]


def among_levels(predictor: int, positions: Iterable[float]) -> IndexedCondition:
    chosen = frozenset(map(float, positions))
    if len(chosen) == 1:
        return IndexedCondition(predictor, "==", *chosen)
    return IndexedCondition(predictor, "in", chosen)


def positions_in(condition: IndexedCondition) -> list[int]:
    """Of a condition on levels."""
    return sorted(map(int, condition.value if condition.op == "in" else [condition.value]))


def described(data: TrainingData, rule: Rule) -> list[dict[str, Any]]:
    """The rule as `candidate_rules` takes it."""
    conditions = []
    for condition in rule:
        predictor, value = data.predictors[condition.predictor], condition.value
        if condition.op in LEVEL_OPERATORS:
            levels = [(predictor.levels or ())[at] for at in positions_in(condition)]
            value = levels if condition.op == "in" else levels[0]
        given = {} if value is None else {"value": value}
        conditions.append({"feature": predictor.name, "op": condition.op, **given})
    return conditions


def activation(data: TrainingData, rule: Rule) -> Flags:
    met = [OPERATORS[op].test(data.values[position], value) for position, op, value in rule]
    return np.asarray(np.logical_and.reduce(met))


def activation_bits(data: TrainingData, rules: Sequence[Rule], threads: ThreadPool) -> Ints:
    """Rules by 64-bit words: a bit for each training row. An empty rule is always on."""
    bits = np.full((len(rules), -(-len(data) // 64)), -1, dtype=np.int64)
    if len(data) % 64:
        bits[:, -1] = (1 << len(data) % 64) - 1

    def apply(batch: slice) -> None:
        ranges = []
        for k, rule in enumerate(rules[batch]):
            for condition in rule:
                if interval := OPERATORS[condition.op].interval:
                    ranges.append((k, condition.predictor, *interval(condition.value)))
                else:
                    met = np.packbits(activation(data, (condition,)), bitorder="little")
                    bits[batch][k].view(np.uint8)[: len(met)] &= met
        if ranges:
            apply_conditions(bits[batch], data.values, *map(np.array, zip(*ranges, strict=True)))

    threads.map(apply, batches(len(rules), len(data), least_cost=2_000_000))
    return bits


def given_rules(
    data: TrainingData, given: Sequence[Sequence[Condition]]
) -> tuple[list[Rule], list[Notice]]:
    """The user's candidate rules, without those that these rows give no meaning."""
    rules, warnings = [], []
    for conditions in given:
        translated = [_indexed(data, condition) for condition in conditions]
        rule = tuple(dict.fromkeys(test for tests in translated for test in tests or ()))
        if rule and None not in translated:
            rules.append(rule)
        else:
            message = f"The candidate rule {rule_text(conditions)} does not divide these rows."
            warnings.append(Notice(code="unused_candidate_rule", message=message))
    return rules, warnings


def _indexed(data: TrainingData, condition: Condition) -> Rule | None:
    """No test if every row meets the condition; None if it is of no use."""
    name, op = condition.feature, condition.op
    as_given = {predictor.name: predictor for predictor in data.source.predictors}
    if name not in as_given:
        raise _refusal(not_a_predictor(data, name))
    position = next((k for k, p in enumerate(data.predictors) if p.name == name), None)
    if position is None:
        return None
    predictor, has_missing = data.predictors[position], position in data.missing
    if op in MISSING_OPERATORS:
        return (IndexedCondition(position, op),) if has_missing else () if op == "present" else None
    if (levels := predictor.levels) is None:
        if op in LEVEL_OPERATORS:
            raise _refusal(f"'{op}' needs '{name}' to be listed in `categorical`.")
        return (IndexedCondition(position, op, float(condition.values[0])),)
    if op in LEVEL_OPERATORS:
        wanted = {_level(as_given[name], levels, value) for value in condition.values}
        met = [k for k, level in enumerate(levels) if level in wanted]
    elif (len(levels) > 2 and not predictor.ordered) or any(isinstance(v, str) for v in levels):
        raise _refusal(f"'{name}' is categorical, so it takes '==' or 'in', not '{op}'.")
    else:
        met = [k for k, level in enumerate(levels) if OPERATORS[op].test(level, condition.value)]
    if len(met) == len(levels):
        return (IndexedCondition(position, "present"),) if has_missing else ()
    return (among_levels(position, met),) if met else None


def _level(as_given: Predictor, present: tuple[Level, ...], value: Level) -> Level:
    levels = list(as_given.levels or present)
    labels = dict(as_given.value_labels or {})
    reader = LevelReader(CategoricalFeature(name=as_given.name, levels=levels, value_labels=labels))
    try:
        position = reader.read(value)
    except Unreadable as error:
        raise _refusal(error.message) from None
    if math.isnan(position):
        raise _refusal(f"a missing value is no level of '{as_given.name}'. Use the op 'missing'.")
    return levels[int(position)]


def _refusal(reason: str) -> DataError:
    return DataError("invalid_candidate_rule", f"In candidate_rules, {reason}")


def not_a_predictor(data: TrainingData, name: str) -> str:
    near = get_close_matches(name, [predictor.name for predictor in data.source.predictors], n=1)
    hint = f" Did you mean '{near[0]}'?" if near else ""
    return f"'{name}' is not one of the predictors.{hint}"
