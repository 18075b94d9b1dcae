"""The parts of FHIR's resources that are read. Checking a resource drops all its other parts."""

from typing import Any, TypeVar

from pydantic import StrictBool, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from brp_gable.errors import DataError
from brp_gable_schemas.base import describe_errors

LOINC = "http://loinc.org"
UCUM = "http://unitsofmeasure.org"


class Coding(TypedDict, total=False):
    system: str
    code: str


class Concept(TypedDict, total=False):
    coding: list[Coding]


class Reference(TypedDict, total=False):
    reference: str


class Period(TypedDict, total=False):
    start: str
    end: str


class Quantity(TypedDict, total=False):
    value: Any
    comparator: Any
    unit: str
    system: str
    code: str


class Result(TypedDict, total=False):
    """An observation, or one of its components."""

    code: Concept
    modifierExtension: Any
    dataAbsentReason: Any
    valueQuantity: Quantity
    valueInteger: Any
    valueCodeableConcept: Concept
    valueBoolean: StrictBool
    valueString: Any
    valueRange: Any
    valueRatio: Any
    valueSampledData: Any
    valueTime: Any
    valueDateTime: Any
    valuePeriod: Any


class Observation(Result, total=False):
    id: str
    status: str
    subject: Reference
    focus: list[Reference]
    effectiveDateTime: str
    effectiveInstant: str
    effectivePeriod: Period
    component: list[Result]


class Condition(TypedDict, total=False):
    id: str
    modifierExtension: Any
    code: Concept
    subject: Reference
    verificationStatus: Concept
    onsetDateTime: str
    onsetPeriod: Period
    recordedDate: str


class Patient(TypedDict, total=False):
    id: str
    gender: str
    birthDate: str
    deceasedBoolean: StrictBool
    deceasedDateTime: str


class Issue(TypedDict, total=False):
    severity: str


class OperationOutcome(TypedDict, total=False):
    issue: list[Issue]


class Link(TypedDict, total=False):
    relation: str


class Response(TypedDict, total=False):
    status: str


class Entry(TypedDict, total=False):
    fullUrl: str
    resource: Any
    response: Response


class Bundle(TypedDict, total=False):
    total: int
    link: list[Link]
    entry: list[Entry]


BUNDLE = TypeAdapter(Bundle)
CONDITION = TypeAdapter(Condition)
OBSERVATION = TypeAdapter(Observation)
OUTCOME = TypeAdapter(OperationOutcome)
PATIENT = TypeAdapter(Patient)
Shape = TypeVar("Shape")


def checked(shape: TypeAdapter[Shape], resource: object, place: str) -> Shape:
    try:
        return shape.validate_python(resource)
    except ValidationError as error:
        message = f"{place} is not valid FHIR R4. {describe_errors(error)}."
        raise DataError("invalid_bundle", message) from None


def kind_of(resource: object) -> object:
    return resource.get("resourceType") if isinstance(resource, dict) else None


def codes_in(concept: Concept | None) -> list[str]:
    return [coding["code"] for coding in (concept or {}).get("coding", ()) if "code" in coding]
