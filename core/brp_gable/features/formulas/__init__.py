"""The language of formulas. A formula is parsed into a checked tree, and never run as code."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from brp_gable.arrays import Floats
from brp_gable.features.formulas.checking import Checker, Kind
from brp_gable.features.formulas.evaluation import COMPARISONS, Node, for_columns, for_patient
from brp_gable.features.formulas.syntax import Syntax

WHY_FAILED = (
    "it divides by zero, overflows, or takes a logarithm, a root or a power that does not exist."
)


class Formula:
    """Checked against the `kinds` of the names that it may use. `owner` names it in errors.

    It takes numbers, or the positions of levels, with NaN for a missing value. It gives a number,
    1 or 0 if it `is_test`, NaN if that is missing, and infinity if it cannot be computed.
    """

    def __init__(self, text: str, kinds: Mapping[str, Kind], owner: str = "The formula") -> None:
        self.syntax = Syntax(text, owner)
        self.text, self.names = self.syntax.text, self.syntax.names
        self.tree: Node
        self.tree, self.is_test = Checker(self.syntax, kinds).result()

    def of_columns(self, values: Mapping[str, Floats], rows: int) -> Floats:
        with np.errstate(all="ignore"):
            return np.full(rows, for_columns(self.tree, values))

    def cutoffs(self, name: str) -> list[float] | None:
        """The numbers with which a numeric name is compared. None if it is used otherwise too."""
        named, found = Node("name", name=name), list[float]()
        for node in (node for node in self.tree.walk() if named in node.operands):
            others = [operand for operand in node.operands if operand != named]
            if node.op not in ("in", *COMPARISONS) or any(o.op != "number" for o in others):
                return None
            found += [number for each in (node, *others) for number in each.numbers]
        return None if self.tree == named else found

    @cached_property
    def of_patient(self) -> Callable[[Mapping[str, float]], float]:
        return for_patient(self.tree)
