"""The operators of conditions: the one place that says what each means and how it reads."""

import operator
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

from brp_gable_schemas.rules import Operator


class Meaning(NamedTuple):
    test: Callable[[Any, Any], Any]  # Of a number, an array or an SQL expression, and the value.
    interval: Callable[[float], tuple[float, float]]  # The same for the kernels: (low, high].
    complement: Operator | None
    sign: str
    phrase: str


OPERATORS: dict[Operator, Meaning] = {
    "<=": Meaning(operator.le, lambda cutoff: (-inf, cutoff), ">", "\u2264", "is at most"),
    ">": Meaning(operator.gt, lambda cutoff: (cutoff, inf), "<=", ">", "is above"),
    "==": Meaning(operator.eq, lambda position: (position - 0.5, position), None, "=", "is"),
}
