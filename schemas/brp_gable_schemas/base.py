"""Building blocks that the other schemas share."""

from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictStr,
    ValidationError,
)

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]


def _whole_as_int(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


# A number that people read, such as a cutoff: 73 is written 73, not 73.0.
PlainNumber = Annotated[
    Annotated[int, Field(strict=True, gt=-(2**53), lt=2**53)]
    | Annotated[Number, AfterValidator(_whole_as_int)],
    Field(union_mode="left_to_right"),
]
Level = StrictStr | PlainNumber


class Schema(BaseModel):
    """Immutable, and refuses unknown keys so that a misspelt one cannot pass unnoticed."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def optional(**settings: Any) -> Any:
    """A field that defaults to None and is then left out of the JSON."""
    return Field(default=None, exclude_if=lambda value: value is None, **settings)


class Notice(Schema):
    """A warning: `code` is stable, `message` is for people."""

    code: str
    message: str
    feature: str | None = optional()


class Estimate(Schema):
    """A figure with its 95% interval, where one exists."""

    estimate: float
    low: float | None = None
    high: float | None = None


def describe_errors(error: ValidationError, most: int = 5) -> str:
    """Say what is wrong and where, without the input that Pydantic's own text repeats."""
    faults = []
    for fault in error.errors()[:most]:
        place = ".".join(str(part) for part in fault["loc"])
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            message = "unknown key"
        faults.append(f"{place}: {message}" if place else message)
    return "; ".join(faults)
