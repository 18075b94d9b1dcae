"""From a formula's syntax to its tree: every name is known and every operand is of a right type."""

import ast
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from difflib import get_close_matches
from itertools import pairwise
from typing import Literal, NamedTuple

from brp_gable.features.formulas.evaluation import FAILED, LARGEST, SMALLEST, Node
from brp_gable.features.formulas.syntax import Syntax, signed_parts
from brp_gable.features.values import level_key
from brp_gable_schemas.base import Level

# What a name stands for. A date is in days since 1970, and a "test" is another formula's 1 or 0.
Kind = Literal["number", "test", "date"] | Sequence[Level]
_ARITHMETIC: dict[type, str] = {ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_ORDER: dict[type, str] = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_EQUALITY: dict[type, str] = {ast.Eq: "==", ast.NotEq: "!=", ast.In: "==", ast.NotIn: "!="}
_OF_ONE, _OF_SEVERAL = ("log", "exp", "sqrt", "abs"), ("min", "max")
_WORDS = {"text": "a text", "levels": "texts", "date": "a date"}


class _Typed(NamedTuple):
    type: str  # "number", "test", "date", "text", or "levels" for a name that has them.
    node: Node
    levels: Sequence[Level] = ()  # Also the value of a text or a number that is written out.


def _number(value: float) -> _Typed:
    return _Typed("number", Node("number", numbers=(value,)), [value])


def _joined(op: str, operands: Sequence[Node]) -> Node:
    return Node(op, tuple(operands)) if operands[1:] else operands[0]


class Checker:
    def __init__(self, syntax: Syntax, kinds: Mapping[str, Kind]) -> None:
        self._syntax, self._kinds, self._error = syntax, kinds, syntax.error

    def result(self) -> tuple[Node, bool]:
        """The tree, and whether it is a test."""
        typed = self._typed(self._syntax.root)
        return self._as_number(typed, self._syntax.root), self._is_test(typed)

    def _typed(self, node: ast.expr) -> _Typed:
        match node:
            case ast.Name():
                return self._atom(node)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node)
            case ast.BinOp() if op := _ARITHMETIC.get(type(node.op)):
                return _Typed("number", Node(op, self._numbers(node.left, node.right)))
            case ast.UnaryOp(op=ast.Not()):
                return _Typed("test", Node("not", (self._test(node.operand),)))
            case ast.UnaryOp():
                [operand], is_minus = self._numbers(node.operand), isinstance(node.op, ast.USub)
                if operand.op == "number":
                    return _number(-operand.numbers[0] if is_minus else operand.numbers[0])
                return _Typed("number", Node("negative", (operand,)) if is_minus else operand)
            case ast.BoolOp():
                op = "and" if isinstance(node.op, ast.And) else "or"
                return _Typed("test", Node(op, tuple(map(self._test, node.values))))
            case ast.Compare():
                pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
                if any(map(_has_chain, node.comparators[:-1])):
                    raise self._error(node, "has a chain of comparisons in another. Use `and`.")
                return _Typed("test", _joined("and", [self._compared(o, *p) for o, p in pairs]))
            case ast.IfExp():
                test, sides = self._test(node.test), (node.body, node.orelse)
                typed = [*map(self._typed, sides)]
                chosen = Node("if", (test, *map(self._as_number, typed, sides)))
                return _Typed("test" if all(map(self._is_test, typed)) else "number", chosen)
            case ast.Call(func=ast.Name(), keywords=[]):
                return self._call(node)
        raise self._error(node, "has something that a formula cannot hold.")

    def _atom(self, node: ast.Name) -> _Typed:
        kind, value = self._syntax.atom(node)
        if isinstance(value, float):
            if value and not SMALLEST <= value <= LARGEST:
                raise self._error(node, "has a number that is too large or too small.")
            return _number(value)
        if kind == "text":
            return _Typed("text", Node("text"), [value])
        if (known := self._kinds.get(value)) is None:
            near = get_close_matches(value[:200], list(self._kinds), 1)
            hint = f" Did you mean '{near[0]}'?" if near else ""
            raise self._error(node, f"has the unknown name '{value[:200]}'.{hint}")
        named = Node("name", name=value)
        return _Typed(known, named) if isinstance(known, str) else _Typed("levels", named, known)

    def _sum(self, node: ast.expr) -> _Typed:
        parts = [(sign, self._typed(part), part) for sign, part in signed_parts(node)]
        is_duration = [(sign, t.type) for sign, t, _ in parts] == [(1, "date"), (-1, "date")]
        operands = []
        for sign, typed, part in parts:
            operand = typed.node if is_duration else self._as_number(typed, part)
            operands.append(operand if sign > 0 else Node("negative", (operand,)))
        return _Typed("number", Node("+", tuple(operands)))

    def _call(self, node: ast.Call) -> _Typed:
        name = self._syntax.written(node.func)
        if name not in _OF_ONE + _OF_SEVERAL:
            known = ", ".join(_OF_ONE + _OF_SEVERAL)
            raise self._error(node, f"has an unknown function. There are {known}.")
        if not node.args or (name in _OF_ONE) != (len(node.args) == 1):
            wanted = "one value" if name in _OF_ONE else "two values or more"
            raise self._error(node, f"must give {name} {wanted}.")
        return _Typed("number", Node(name, self._numbers(*node.args)))

    def _numbers(self, *nodes: ast.expr) -> tuple[Node, ...]:
        return tuple(self._as_number(self._typed(node), node) for node in nodes)

    def _as_number(self, typed: _Typed, place: ast.expr) -> Node:
        if typed.type in ("number", "test"):
            return typed.node
        numbers = [key for key in map(level_key, typed.levels) if isinstance(key, float)]
        if typed.type != "levels" or len(numbers) < len(typed.levels):
            raise self._error(place, f"has {_WORDS[typed.type]} where it needs a number.")
        return Node("level", name=typed.node.name, numbers=(*numbers, FAILED))

    def _is_test(self, typed: _Typed) -> bool:
        is_flag = typed.type == "levels" and {*map(level_key, typed.levels)} <= {0, 1}
        return is_flag or typed.type == "test"

    def _test(self, node: ast.expr) -> Node:
        if not self._is_test(typed := self._typed(node)):
            raise self._error(node, "needs a comparison, such as `x == 1` or `x > 0`.")
        return self._as_number(typed, node)

    def _compared(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> Node:
        places, sign = [right], (_ORDER | _EQUALITY)[type(op)]
        is_list = isinstance(op, ast.In | ast.NotIn)
        if is_list and isinstance(right, ast.List | ast.Tuple | ast.Set):
            places = right.elts
        one, others = self._typed(left), [*map(self._typed, places)]
        are_written = bool(others) and all(o.node.op in ("number", "text") for o in others)
        if is_list and not are_written:
            raise self._error(right, 'needs a list of numbers or texts, such as ["a", "b"].')
        other = others[0]
        if type(op) in _EQUALITY:
            if one.type == "levels" and are_written:
                return self._has_level(one, others, places, sign)
            if other.type == "levels" and one.node.op in ("number", "text"):
                return self._has_level(other, [one], [left], sign)
            if one.type == other.type == "levels":
                codes = {
                    level_key(x): float(at) for at, x in enumerate([*one.levels, *other.levels])
                }
                return Node(sign, (_coded(one, codes), _coded(other, codes)))
        sides = [(one, left), *zip(others, places, strict=True)]
        if "date" in (one.type, other.type):
            operands = self._dates(sides)
        else:
            operands = [self._as_number(*side) for side in sides]
        if not is_list:
            return Node(sign, tuple(operands))
        found = Node("in", (operands[0],), numbers=tuple(o.numbers[0] for o in operands[1:]))
        return found if sign == "==" else Node("not", (found,))

    def _has_level(
        self, named: _Typed, wanted: list[_Typed], places: list[ast.expr], sign: str
    ) -> Node:
        chosen, keys = set[int](), [*map(level_key, named.levels)]
        for each, place in zip(wanted, places, strict=True):
            level, key = each.levels[0], level_key(each.levels[0])
            found = [at for at, other in enumerate(named.levels) if other == level]
            found = found or [at for at, other in enumerate(keys) if other == key]
            if len(found) != 1:
                raise self._error(place, f"has a level that '{named.node.name}' lacks.")
            chosen.add(found[0])
        met = (float((at in chosen) == (sign == "==")) for at in range(len(keys) + 1))
        return Node("level", name=named.node.name, numbers=tuple(met))

    def _dates(self, sides: list[tuple[_Typed, ast.expr]]) -> list[Node]:
        """A date that is written without a time of day stands for its whole day."""
        texts = [str(typed.levels[0]) for typed, _ in sides if typed.type == "text"]
        by_day = bool(texts) and all(len(text) <= len("2021-01-05") for text in texts)
        operands = []
        for typed, place in sides:
            if typed.type == "date":
                operands.append(Node("floor", (typed.node,)) if by_day else typed.node)
                continue
            try:
                written = str(typed.levels[0]) if typed.type == "text" else ""
                since = datetime.fromisoformat(written) - datetime(1970, 1, 1)
            except (ValueError, TypeError):
                wanted = 'a date in quotes, such as "2021-01-05" or "2021-01-05 08:00"'
                raise self._error(place, f"needs {wanted}.") from None
            operands.append(_number(since / timedelta(days=1)).node)
        return operands


def _has_chain(node: ast.expr) -> bool:
    """The middle of `a < b < c` is read twice, so chains within chains would double each time."""
    return any(isinstance(part, ast.Compare) and part.ops[1:] for part in ast.walk(node))


def _coded(named: _Typed, codes: Mapping[Level, float]) -> Node:
    numbers = (*(codes[level_key(level)] for level in named.levels), FAILED)
    return Node("level", name=named.node.name, numbers=numbers)
