"""What the library raises and warns. No message repeats a patient's value."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from brp_gable.docstrings import documented
from brp_gable_schemas.base import describe_faults, place_and_message
from brp_gable_schemas.tables import Mismatch

Options = TypeVar("Options", bound=BaseModel)
_MOST_MISMATCHES = 30


class DataError(ValueError):
    """Input that cannot be used. It is a `ValueError`.

    Attributes
    ----------
    code : str
        Stable, for programs.
    message : str
        What to change.

    Examples
    --------
    >>> from brp_gable import DataError, Model
    >>> try:
    ...     Model.from_json("{}")
    ... except DataError as error:
    ...     print(error.code)
    invalid_document
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class LimitError(DataError):
    """A `DataError` for input past a stated limit.

    Examples
    --------
    >>> from brp_gable import DataError, LimitError
    >>> isinstance(LimitError("limit_exceeded", "Send fewer rows."), DataError)
    True
    """


class Fault(NamedTuple):
    """Why one value of one patient cannot be used."""

    row: int
    feature: str
    code: str
    message: str


@documented()
class PatientError(DataError):
    """A `DataError` for patients who get no prediction.

    Attributes
    ----------
    faults : list
        Each with its `row`, `feature`, `code` and `message`.

    Examples
    --------
    >>> {classifier with PatientError}
    >>> try:
    ...     fit.model_.predict({"mean radius": 14})
    ... except PatientError as error:
    ...     print(error.faults[0].feature, error.code)
    mean texture missing_feature
    """

    faults: Sequence[Fault] = ()

    @classmethod
    def of(cls, faults: Sequence[Fault]) -> "PatientError":
        """The error for these faults."""
        first = faults[0]
        others = f" There are {len(faults) - 1} more faults." if len(faults) > 1 else ""
        error = cls(first.code, f"Patient at index {first.row}: {first.message}{others}")
        error.faults = faults
        return error


class FieldError(DataError):
    """Faults in the fields of a request or a mapping; `fields` has each place and message."""

    fields: Sequence[tuple[str, str]] = ()

    @classmethod
    def of(cls, code: str, fields: Sequence[tuple[str, str]]) -> "FieldError":
        error = cls(code, describe_faults(fields, most=10))
        error.fields = fields
        return error


class MismatchError(DataError):
    """All the ways in which a file does not match a model."""

    mismatches: Sequence[Mismatch] = ()

    @classmethod
    def of(cls, mismatches: Sequence[Mismatch], remark: str = "") -> "MismatchError":
        sentences = [each.message for each in mismatches[:_MOST_MISMATCHES]]
        if (rest := len(mismatches) - len(sentences)) > 0:
            sentences.append(f"There are {rest} more mismatches.")
        suggested: dict[str, dict[str, Any]] = {}
        for each in (each for each in mismatches if each.suggestion):
            suggested.setdefault(each.option, {})[each.feature] = each.suggestion
        options = [f"`{k}` to {json.dumps(v, ensure_ascii=False)}" for k, v in suggested.items()]
        if options:
            sentences.append(f"If that is what the file means, set {' and '.join(options)}.")
        if any(
            each.option == "columns" and each.choices and not each.suggestion for each in mismatches
        ):
            sentences.append("Give a column that has another name in `columns`.")
        error = cls(mismatches[0].code, " ".join([*sentences, remark]).strip())
        error.mismatches = mismatches
        return error


@documented()
class ModelWarning(UserWarning):
    """Something that the user of a model or a prediction should know.

    Examples
    --------
    >>> import warnings
    >>> {classifier with ModelWarning}
    >>> with warnings.catch_warnings(record=True, action="always", category=ModelWarning) as heard:
    ...     risk = fit.model_.predict({"mean radius": 140, "mean texture": 20})
    >>> "outside the training range" in str(heard[0].message)
    True
    """


def checked_options(schema: type[Options], values: Any, code: str = "invalid_option") -> Options:
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        raise FieldError.of(code, [*map(place_and_message, error.errors()[:5])]) from None
