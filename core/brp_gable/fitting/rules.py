"""Rules as a fit holds them, by a predictor's position, and as users give and get them, by name."""

import math
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from brp_gable.arrays import Flags, Ints
from brp_gable.dataset import Predictor
from brp_gable.errors import DataError
from brp_gable.fitting.threads import ThreadPool, batches
from brp_gable.fitting.training import TrainingData
from brp_gable.kernels.design import apply_conditions
from brp_gable.scoring.conditions import OPERATORS
from brp_gable.scoring.values import LevelReader, Unreadable
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.document import CategoricalFeature
from brp_gable_schemas.rules import LEVEL_OPERATORS, Condition, Operator, rule_text


class IndexedCondition(NamedTuple):
    """One condition. For `==`, `value` is the position of the level."""

    predictor: int
    op: Operator
    value: float


Rule = tuple[IndexedCondition, ...]


def described(data: TrainingData, rule: Rule) -> list[dict[str, Any]]:
    """The rule as `candidate_rules` takes it."""
    conditions = []
    for position, op, value in rule:
        predictor = data.predictors[position]
        shown = value if predictor.levels is None else predictor.levels[int(value)]
        conditions.append({"feature": predictor.name, "op": op, "value": shown})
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
        conditions = [(k, *condition) for k, rule in enumerate(rules[batch]) for condition in rule]
        if conditions:
            rule, predictor, ops, values = zip(*conditions, strict=True)
            ends = [OPERATORS[op].interval(value) for op, value in zip(ops, values, strict=True)]
            low, high = np.array(ends).T.copy()
            apply_conditions(
                bits[batch], data.values, np.array(rule), np.array(predictor), low, high
            )

    threads.map(apply, batches(len(rules), len(data), worth_a_turn=2_000_000))
    return bits


def given_rules(
    data: TrainingData, given: Sequence[Sequence[Condition]]
) -> tuple[list[Rule], list[Notice]]:
    """The user's candidate rules, without those that these rows give no meaning."""
    rules, notices = [], []
    for conditions in given:
        translated = [_indexed(data, condition) for condition in conditions]
        rule = tuple(
            dict.fromkeys(condition for conditions in translated for condition in conditions or ())
        )
        if rule and None not in translated:
            rules.append(rule)
        else:
            message = f"The candidate rule {rule_text(conditions)} does not divide these rows."
            notices.append(Notice(code="unused_candidate_rule", message=message))
    return rules, notices


def _indexed(data: TrainingData, condition: Condition) -> Rule | None:
    """No test if every row meets the condition; None if it is of no use."""
    name, op, value = condition.feature, condition.op, condition.value
    as_given = {predictor.name: predictor for predictor in data.source.predictors}
    if name not in as_given:
        near = "".join(f" Did you mean '{m}'?" for m in get_close_matches(name, as_given, n=1))
        raise _refusal(f"'{name}' is not one of the predictors.{near}")
    position = next((k for k, p in enumerate(data.predictors) if p.name == name), None)
    if position is None:
        return None
    levels = data.predictors[position].levels
    if levels is None:
        if op in LEVEL_OPERATORS:
            raise _refusal(f"'{op}' needs '{name}' to be listed in `categorical`.")
        return (IndexedCondition(position, op, float(value)),)
    if op in LEVEL_OPERATORS:
        value = _level(as_given[name], levels, value)
    elif len(levels) > 2 or any(isinstance(level, str) for level in levels):
        raise _refusal(f"'{name}' is categorical, so it takes '==', not '{op}'.")
    met = [k for k, level in enumerate(levels) if OPERATORS[op].test(level, value)]
    if len(met) == 1:
        return (IndexedCondition(position, "==", float(met[0])),)
    return () if met else None


def _level(as_given: Predictor, present: tuple[Level, ...], value: Level) -> Level:
    levels = list(as_given.levels or present)
    labels = dict(as_given.value_labels or {})
    reader = LevelReader(CategoricalFeature(name=as_given.name, levels=levels, value_labels=labels))
    try:
        position = reader.read(value)
    except Unreadable as error:
        raise _refusal(error.message) from None
    if math.isnan(position):
        raise _refusal(f"a rule cannot test whether '{as_given.name}' is missing.")
    return levels[int(position)]


def _refusal(reason: str) -> DataError:
    return DataError("invalid_candidate_rule", f"In candidate_rules, {reason}")
