"""What the library raises and warns. No message repeats a patient's value."""

from collections.abc import Sequence
from typing import NamedTuple


class DataError(ValueError):
    """Input that cannot be used. `code` is stable; the message says what to change."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class LimitError(DataError):
    """Input past a stated limit."""


class Fault(NamedTuple):
    """Why one value of one patient cannot be used."""

    row: int
    feature: str
    code: str
    message: str


class PatientError(DataError):
    """Patients for whom there is no prediction; `faults` has each row and feature."""

    faults: Sequence[Fault] = ()

    @classmethod
    def of(cls, faults: Sequence[Fault]) -> "PatientError":
        first = faults[0]
        others = f" There are {len(faults) - 1} more faults." if len(faults) > 1 else ""
        error = cls(first.code, f"Patient at index {first.row}: {first.message}{others}")
        error.faults = faults
        return error


class ModelWarning(UserWarning):
    """Something that the user of a model or a prediction should know."""
