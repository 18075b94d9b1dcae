"""Building blocks that the other schemas share."""

import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictStr,
    ValidationError,
)

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]


def whole_as_int(value: float) -> float:
    return int(value) if float(value).is_integer() and abs(value) < 2**53 else float(value)


# A number that people read, such as a cutoff: 73 is written 73, not 73.0.
PlainNumber = Annotated[
    Annotated[int, Field(strict=True, gt=-(2**53), lt=2**53)]
    | Annotated[Number, AfterValidator(whole_as_int)],
    Field(union_mode="left_to_right"),
]
Level = StrictStr | PlainNumber


def _from_percent(given: Any) -> Any:
    found = isinstance(given, str) and re.fullmatch(r"\s*([0-9]*\.?[0-9]+)\s*%\s*", given)
    return float(f"{found[1]}e-2") if found else given


# A risk as people type it: 0.1 or 10%.
Share = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_from_percent)]
# A message names an option between backticks, so that each door can put its own label there.
NAMED_OPTION = re.compile(r"`([a-z_]+)`")


class Schema(BaseModel):
    """Immutable, and refuses unknown keys so that a misspelt one cannot pass unnoticed."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release lacks the later fields."""
        later = type(self).model_fields.keys() - state["__dict__"].keys()
        fields = ((name, type(self).model_fields[name]) for name in later)
        defaults = {name: field.get_default(call_default_factory=True) for name, field in fields}
        super().__setstate__(state | {"__dict__": state["__dict__"] | defaults})


def optional(**settings: Any) -> Any:
    """A field that defaults to None and is then left out of the JSON."""
    return Field(default=None, exclude_if=lambda value: value is None, **settings)


class Notice(Schema):
    """A warning.

    Attributes
    ----------
    code : str
        Stable, for programs.
    message : str
    feature : str or None
        The column that it concerns.

    Examples
    --------
    >>> from brp_gable import Notice
    >>> Notice.about("age", "filled", "was filled.").message
    "'age' was filled."
    """

    code: str
    message: str
    feature: str | None = optional()

    @classmethod
    def about(cls, feature: str, code: str, predicate: str) -> Self:
        """A warning whose message starts with the column that it concerns."""
        return cls(code=code, message=f"'{feature}' {predicate}", feature=feature)


class Estimate(Schema):
    """A number with its 95% interval.

    Attributes
    ----------
    estimate : float
    low, high : float or None
        None where no interval exists.

    Examples
    --------
    >>> from brp_gable import Estimate
    >>> Estimate(estimate=0.8, low=0.7, high=0.9).low
    0.7
    """

    estimate: float
    low: float | None = None
    high: float | None = None


def place_and_message(fault: Mapping[str, Any]) -> tuple[str, str]:
    """One of Pydantic's errors, without the input that its own text repeats."""
    message = "unknown key" if fault["type"] == "extra_forbidden" else fault["msg"]
    return ".".join(map(str, fault["loc"])), message.removeprefix("Value error, ")


def describe_faults(faults: Iterable[tuple[str, str]], most: int = 5) -> str:
    return "; ".join(": ".join(filter(None, fault)) for fault in islice(faults, most))


def describe_errors(error: ValidationError, most: int = 5) -> str:
    return describe_faults(map(place_and_message, error.errors()), most)
