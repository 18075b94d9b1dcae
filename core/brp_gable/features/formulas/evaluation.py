"""What a checked formula means, for whole columns and for one patient.

Every value is a float. A test gives 1 or 0, NaN is missing, and `FAILED` could not be computed.
An operand that failed fails the result, and otherwise a missing one leaves it missing. Only `if`,
`and` and `or` may leave an operand unread: they go from left to right until they are settled.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from brp_gable.arrays import Floats

FAILED = math.inf
# A larger number fails and a smaller one is 0. So no product or quotient leaves the range of a
# float, which in some databases would end the whole query.
LARGEST, SMALLEST = 1e150, 1e-150
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
# Each for one patient and for columns.
_ARITHMETIC: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "+": (operator.add, np.add),
    "*": (operator.mul, np.multiply),
    "/": (operator.truediv, np.divide),
    "**": (math.pow, np.power),
    "min": (min, np.minimum),
    "max": (max, np.maximum),
    "negative": (operator.neg, np.negative),
    "log": (math.log, np.log),
    "exp": (math.exp, np.exp),
    "sqrt": (math.sqrt, np.sqrt),
    "abs": (abs, np.abs),
    "floor": (math.floor, np.floor),
    "not": (operator.not_, np.logical_not),
    **{sign: (compare, compare) for sign, compare in COMPARISONS.items()},
}
Patient = Mapping[str, float]


class Node(NamedTuple):
    """`op` is a key of `_ARITHMETIC`, "if", "and", "or", "in", "number", "name" or "level".

    `numbers` has a number's value, or what "in" looks for. For "level" it has the value of each
    of the name's levels, and last that of a level never seen, whose position is -1.
    """

    op: str
    operands: tuple["Node", ...] = ()
    name: str = ""
    numbers: tuple[float, ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


def for_columns(node: Node, values: Mapping[str, Floats]) -> Any:
    if node.op == "number":
        return np.float64(node.numbers[0])
    if node.op == "level":
        positions = np.nan_to_num(values[node.name], nan=-2).astype(int)
        return np.insert(node.numbers, -1, np.nan)[positions]
    operands = [for_columns(each, values) for each in node.operands] or [values[node.name]]
    first = operands[0]
    if node.op == "if":
        return np.select([first == 1, first == 0], operands[1:], first)
    if node.op in ("and", "or"):
        settling, result = float(node.op == "or"), first
        for each in operands[1:]:
            is_open = (result != settling) & (result != FAILED)
            result = np.where(is_open & (each != 1 - settling), each, result)
        return result
    if node.op in ("name", "in"):
        result = first if node.op == "name" else np.isin(first, node.numbers)
    else:
        function = _ARITHMETIC[node.op][1]
        result = reduce(function, operands) if operands[1:] else function(first)
    size = np.abs(result, dtype=float)
    result = np.where(size <= LARGEST, np.where(size < SMALLEST, 0.0, result), FAILED)
    result = np.where(reduce(np.logical_or, map(np.isnan, operands)), np.nan, result)
    return np.where(reduce(np.logical_or, map(np.isinf, operands)), FAILED, result)


def for_patient(tree: Node) -> Callable[[Patient], float]:
    """Made of closures, which for one patient are much quicker than NumPy."""
    compute = _closure(tree)

    def value(patient: Patient) -> float:
        try:
            return float(compute(patient))
        except (ArithmeticError, ValueError):
            return FAILED

    return value


def _settled(value: float) -> float:
    if (size := abs(value)) > LARGEST:
        raise OverflowError
    return 0.0 if size < SMALLEST else value


def _closure(node: Node) -> Callable[[Patient], float]:
    op, name, numbers, nan = node.op, node.name, node.numbers, math.nan
    parts = [*map(_closure, node.operands)]
    if op == "number":
        number = numbers[0]
        return lambda _: number
    if op == "name":
        return lambda p: x if SMALLEST <= (x := p[name]) <= LARGEST else _settled(x)
    if op == "level":
        return lambda p: _settled(numbers[int(x)]) if (x := p[name]) == x else nan
    first, last = parts[0], parts[-1]
    if op == "in":
        return lambda p: x in numbers if (x := first(p)) == x else nan
    if op == "if":
        then = parts[1]
        return lambda p: then(p) if (x := first(p)) == 1 else last(p) if x == 0 else nan
    if op in ("and", "or"):
        return _connective(parts, float(op == "or"))
    function = _ARITHMETIC[op][0]
    if len(parts) == 1:
        return lambda p: _settled(function(x)) if (x := first(p)) == x else nan

    def of_two(patient: Patient) -> float:
        x, y = first(patient), last(patient)
        if x != x or y != y:
            return nan
        result: float = function(x, y)
        return result if op in COMPARISONS or SMALLEST <= result <= LARGEST else _settled(result)

    def of_many(patient: Patient) -> float:
        operands = [part(patient) for part in parts]
        return nan if math.isnan(sum(operands)) else _settled(reduce(function, operands))

    if op in COMPARISONS and [each.op for each in node.operands] == ["name", "number"]:
        key, cutoff = node.operands[0].name, node.operands[1].numbers[0]  # As most items are.
        return lambda p: function(x, cutoff) if SMALLEST <= (x := p[key]) <= LARGEST else of_two(p)
    return of_two if len(parts) == 2 else of_many


def _connective(
    parts: list[Callable[[Patient], float]], settling: float
) -> Callable[[Patient], float]:
    def value(patient: Patient) -> float:
        result = 1 - settling
        for part in parts:
            if (x := part(patient)) == settling:
                return settling
            result = result if x == x else x
        return result

    return value
