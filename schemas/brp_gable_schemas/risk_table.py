"""What a published score states for its totals."""

import math
import re
from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from brp_gable_schemas.base import Number, Schema

POINT_DECIMALS, MOST_TOTALS = 3, 20_000
# Far below the least step between two totals, and far above the rounding error of a sum.
_MARGIN = 1e-6
_NUMBER = rf"(-?[0-9]{{1,6}}(?:\.[0-9]{{1,{POINT_DECIMALS}}})?)"
_SPAN = re.compile(rf"{_NUMBER}(?:(?:-|to){_NUMBER})?")
_OPEN = re.compile(rf"([<>])(=?){_NUMBER}")
_AS_TYPED = str.maketrans({"\u2013": "-", "\u2212": "-", "\u2264": "<=", "\u2265": ">=", " ": ""})


class StatedRisk(Schema):
    totals: str = Field(max_length=40, description="As printed: 2, 3-5, <2, >=6 or 6+.")
    risks: list[Number] = Field(
        min_length=1, description="One, or one for each of `horizons`. For an amount, its value."
    )

    @property
    def ends(self) -> tuple[float, float]:
        """A total is in the band if it lies between these. None can be equal to either."""
        text = re.sub(r"^(.*)\+$", r">=\1", self.totals.translate(_AS_TYPED))
        if found := _OPEN.fullmatch(text):
            end, margin = float(found[3]), _MARGIN if found[2] else -_MARGIN
            return (-math.inf, end + margin) if found[1] == "<" else (end - margin, math.inf)
        if (found := _SPAN.fullmatch(text)) and float(found[1]) <= float(found[2] or found[1]):
            return float(found[1]) - _MARGIN, float(found[2] or found[1]) + _MARGIN
        raise ValueError(f"write the totals '{self.totals}' as 2, 3-5, <2 or >=6")

    @model_validator(mode="after")
    def _totals_are_readable(self) -> Self:
        _ = self.ends
        return self


def _in_order(bands: list[StatedRisk]) -> list[StatedRisk]:
    ordered = sorted(bands, key=lambda band: band.ends)
    for lower, higher in pairwise(ordered):
        if lower.ends[1] > higher.ends[0]:
            raise ValueError(f"the totals '{lower.totals}' and '{higher.totals}' overlap")
    return ordered


RiskTable = Annotated[list[StatedRisk], AfterValidator(_in_order)]
