"""A model's formulas as named steps of plain arithmetic, which any other system can follow.

Systems disagree on what a missing value or a division by zero does. So no step meets either: two
numbers beyond a formula's range stand for them, and each operation is guarded.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from brp_gable.features.formulas.evaluation import COMPARISONS, LARGEST, SMALLEST, Node
from brp_gable.scoring.inputs import FillMissing, Input
from brp_gable.scoring.scorer import Scorer

MISSING, FAILED = -1e300, 1e300
_ALL_WHOLE = 2.0**52  # Beyond it every float is, and some systems have no floor.
_WIDEST_EXPONENT = math.ceil(math.log(LARGEST))
# A number, a step's name, or an operation with its operands. The operations are a formula's, on
# true tests in place of 1 and 0, and "case": pairs of a test and a result, then a last result.
Expr = float | str | tuple[Any, ...]
Branches = list[tuple[Expr, Expr]]


def case(branches: Branches, otherwise: Expr) -> Expr:
    return ("case", *chain(*branches), otherwise) if branches else otherwise


def joined(op: str, operands: list[Expr]) -> Expr:
    return (op, *operands) if operands[1:] else operands[0]


def names_in(expression: Expr) -> Iterator[str]:
    if isinstance(expression, str):
        yield expression
    elif isinstance(expression, tuple):
        yield from chain(*map(names_in, expression[1:]))


class Steps:
    """`given` names each input's number or level position, or `MISSING`, as the system read it.

    `values` are those of the features and the formula terms, once filled. They hold only in a row
    that meets all the `checks`.
    """

    def __init__(self, scorer: Scorer, given: Mapping[str, str], fill_missing: FillMissing) -> None:
        self.steps: dict[Expr, str] = {}  # Each after those that it names.
        formulas, found = scorer.formulas, dict[str, Expr](given)
        for name, formula in formulas.of_features.items():
            found[name] = self.named(self._written(formula.tree, found))
        self.values, self.checks, refused = dict(found), list[Expr](), []
        for name in given:
            if (each := scorer.inputs[name]).may_fill(fill_missing) or each.may_be_empty:
                self._fill(each)
            else:
                refused.append(name)
            if stated := getattr(each.feature, "range", None):  # Another system cannot warn.
                x = given[name]
                within = ("and", (">=", x, stated[0]), ("<=", x, stated[1]))
                self.checks.append(("or", ("==", x, MISSING), within))
        self.checks += [("!=", given[n], MISSING) for n in refused if n not in formulas.optional]
        for key, sources, _, derived in formulas.results:
            if derived is None:
                tree = formulas.of_terms[key].tree
                self.values[key] = self.named(self._written(tree, self.values))
            value = self.values[key]
            self.checks.append(("!=", value, FAILED))
            needed: list[Expr] = [("!=", given[n], MISSING) for n in sources if n in refused]
            if derived is None or derived.fill is None:
                self.checks.append(("!=", value, MISSING))
                continue
            if needed and not derived.may_fill(fill_missing):
                self.checks.append(("or", ("!=", value, MISSING), joined("and", needed)))
            self._fill(derived)

    def named(self, expression: Expr) -> Expr:
        if not isinstance(expression, tuple):
            return expression
        return self.steps.setdefault(expression, f"brp_gable_{len(self.steps) + 1}")

    def _fill(self, feature: Input) -> None:
        if feature.fill is not None and not feature.models_missing:
            value = self.values[feature.name]
            filled = case([(("==", value, MISSING), feature.fill)], value)
            self.values[feature.name] = self.named(filled)

    def _written(self, node: Node, values: Mapping[str, Expr]) -> Expr:
        if node.op == "number":
            return node.numbers[0]
        if node.op in ("name", "level"):
            x = values[node.name]
            unknown: Branches = [(("==", x, MISSING), MISSING)]
            if node.op == "name":
                return case(unknown + _limits(x), x)
            places: dict[float, list[float]] = {}
            for place, number in enumerate(node.numbers[:-1]):
                places.setdefault(number, []).append(place)
            return case([(("in", x, *at), number) for number, at in places.items()], MISSING)
        operands = [self._written(each, values) for each in node.operands]
        if node.op == "if":
            test = self.named(operands[0])
            return case([(("==", test, 1), operands[1]), (("==", test, 0), operands[2])], test)
        operands = [*map(self.named, operands)]
        if node.op in ("and", "or"):
            settling = float(node.op == "or")
            ends: Branches = [(("in", x, settling, FAILED), x) for x in operands]
            return case(ends + _unless(MISSING, operands), 1 - settling)
        while node.op in ("min", "max") and operands[2:]:
            operands = [*operands[2:], self.named(_guarded(node, operands[:2]))]
        return _guarded(node, operands)


def _unless(mark: float, operands: list[Expr]) -> Branches:
    tests: list[Expr] = [("==", x, mark) for x in operands if isinstance(x, str)]
    return [(joined("or", tests), mark)] if tests else []


def _limits(result: Expr) -> Branches:
    return [((">", ("abs", result), LARGEST), FAILED), (("<", ("abs", result), SMALLEST), 0)]


def _guarded(node: Node, operands: list[Expr]) -> Expr:
    op, x, y = node.op, operands[0], operands[-1]
    guards, result = _unless(FAILED, operands) + _unless(MISSING, operands), (op, *operands)
    if op in ("in", "not", *COMPARISONS):
        test = ("==", x, 0) if op == "not" else (*result, *node.numbers)
        return case([*guards, (test, 1)], 0)
    if op in ("min", "max"):
        return case([*guards, (("<" if op == "min" else ">", x, y), x)], y)
    if op in ("abs", "negative"):
        return case(guards, result if op == "abs" else ("*", -1, x))
    exponent = x if op == "exp" else ("*", y, ("log", ("abs", x)))
    extremes: Branches = [
        ((">", exponent, _WIDEST_EXPONENT), FAILED),
        (("<", exponent, -_WIDEST_EXPONENT), 0),
    ]
    undefined: dict[str, Branches] = {
        "/": [(("==", y, 0), FAILED)],
        "log": [(("<=", x, 0), FAILED)],
        "sqrt": [(("<", x, 0), FAILED)],
        "exp": extremes,
        "**": [
            (("==", x, 0), case([(("<", y, 0), FAILED), (("==", y, 0), 1)], 0)),
            (("and", ("<", x, 0), ("<", ("abs", y), _ALL_WHOLE), ("!=", y, ("floor", y))), FAILED),
            *extremes,
        ],
    }
    return case(guards + undefined.get(op, []) + _limits(result), result)
