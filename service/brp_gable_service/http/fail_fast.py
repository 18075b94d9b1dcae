"""Validation that stops at the first faults. Pydantic lists them all, at a kilobyte each."""

from collections.abc import Collection
from functools import cache, partial
from itertools import islice
from typing import Any, TypeVar, cast

from pydantic import BaseModel, ValidationError
from pydantic_core import SchemaValidator, core_schema, from_json

# Up to this size there cannot be many faults, and the caller is told of each.
FULLY_CHECKED_BYTES = 8 * 1024
MOST_UNKNOWN_KEYS = 10
Shape = TypeVar("Shape", bound=BaseModel)


def validate_json(schema: type[Shape], body: bytes) -> Shape:
    """As `model_validate_json`."""
    if len(body) <= FULLY_CHECKED_BYTES:
        return schema.model_validate_json(body)
    try:
        sent = from_json(body)
    except ValueError as error:
        raise ValidationError.from_exception_data(schema.__name__, [not_json(error)]) from None
    return validate(schema, sent)


def validate(schema: type[Shape], sent: Any) -> Shape:
    """As `model_validate`."""
    return cast(Shape, _validator(schema).validate_python(sent))


def not_json(error: ValueError) -> Any:
    """The parser's error as one of Pydantic's."""
    return {"type": "json_invalid", "input": "", "ctx": {"error": str(error)}}


@cache
def _validator(schema: type[BaseModel]) -> SchemaValidator:
    # By default each nested model would keep the validator that it has.
    return SchemaValidator(_failing_fast(schema.__pydantic_core_schema__), _use_prebuilt=False)


def _failing_fast(part: Any) -> Any:
    """A copy of a core schema, in which no list, mapping or object can have many faults."""
    if type(part) in (list, tuple):
        return type(part)(map(_failing_fast, part))
    if not isinstance(part, dict):
        return part
    copy = {key: _failing_fast(value) for key, value in part.items()}
    if copy.get("type") in ("list", "tuple", "set", "frozenset", "dict"):
        copy["fail_fast"] = True
    if copy.get("type") == "model-fields":
        known = {field.get("validation_alias", name) for name, field in copy["fields"].items()}
        return core_schema.no_info_before_validator_function(partial(_trimmed, known), copy)
    return copy


def _trimmed(known: Collection[str], sent: Any) -> Any:
    """Unknown keys are refused or ignored, and for either a few do as well as all."""
    if not isinstance(sent, dict) or len(sent) <= len(known) + MOST_UNKNOWN_KEYS:
        return sent
    unknown = islice((key for key in sent if key not in known), MOST_UNKNOWN_KEYS)
    return {key: sent[key] for key in (*known, *unknown) if key in sent}
