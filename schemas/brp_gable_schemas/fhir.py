"""A FHIR mapping: where each of a model's features is found in a patient's record."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    JsonValue,
    StrictBool,
    StringConstraints,
    Tag,
    model_validator,
)

from brp_gable_schemas.base import Level, Notice, PlainNumber, Schema, optional

SNOMED = "http://snomed.info/sct"
ICD_10 = "http://hl7.org/fhir/sid/icd-10"
MOST_CODES = 200


def _checked_loinc(code: str) -> str:
    if not re.fullmatch("[0-9]{1,7}-[0-9]", code):
        raise ValueError("a LOINC code looks like 718-7")
    digits = [int(digit) for digit in reversed(code.replace("-", ""))]
    doubled = [sum(divmod(2 * digit, 10)) for digit in digits[1::2]]
    if (sum(digits[::2]) + sum(doubled)) % 10:
        raise ValueError("the check digit does not fit this LOINC code: look for a typing error")
    return code


def _checked_range(limits: list[float | None]) -> list[float | None]:
    low, high = limits
    if low is not None and high is not None and low > high:
        raise ValueError("the lower limit is above the upper")
    return limits


Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
Code = Annotated[str, StringConstraints(pattern=r"^[^\s]+$", max_length=200)]
Loinc = Annotated[str, AfterValidator(_checked_loinc)]
Whole = Annotated[int, Field(strict=True, ge=0, le=1_000_000)]
Gender = Literal["male", "female", "other", "unknown"]
ValidRange = Annotated[
    list[PlainNumber | None],
    Field(min_length=2, max_length=2, description="[low, high]; null leaves a side open."),
    AfterValidator(_checked_range),
]


class ConditionCode(Schema):
    system: Code = Field(examples=[ICD_10, SNOMED])
    code: Code = Field(description="An ICD-10 code also covers the codes below it.")

    @model_validator(mode="after")
    def _system_is_an_address(self) -> Self:
        if not self.system.startswith(("http://", "https://", "urn:")):
            raise ValueError(f"system must be the code system's URI, such as {ICD_10} or {SNOMED}")
        return self


ConditionCodes = Annotated[list[ConditionCode], Field(min_length=1, max_length=MOST_CODES)]


class _Source(Schema):
    fill_missing: StrictBool = Field(
        default=False,
        exclude_if=lambda allowed: not allowed,
        description="Assume the model's fill when the record has no value.",
    )


class AgeSource(_Source):
    source: Literal["age"]
    valid_range: ValidRange | None = optional()


class GenderSource(_Source):
    source: Literal["gender"]
    values: dict[Gender, StrictBool | Level] = Field(min_length=1)


class ObservationSource(_Source):
    source: Literal["observation"]
    loinc: list[Loinc] = Field(min_length=1, max_length=MOST_CODES)
    max_age_days: Whole | None = Field(description="null means no limit.")
    unit: Words | None = optional(description="The feature's unit, for a measured result.")
    values: dict[Code, StrictBool | Level] | None = optional(
        min_length=1, description="For a coded result: the feature's value for each code."
    )
    valid_range: ValidRange | None = optional()
    molar_mass: Annotated[PlainNumber, Field(gt=0)] | None = optional(description="In g/mol.")
    panels: list[Loinc] | None = optional(
        max_length=MOST_CODES, description="Observations that hold the result as a component."
    )

    @model_validator(mode="after")
    def _is_measured_or_coded(self) -> Self:
        if (self.unit is None) == (self.values is None):
            raise ValueError("give unit for a measured result, or values for a coded one")
        return self


class ConditionSource(_Source):
    source: Literal["condition"]
    codes: ConditionCodes
    present: StrictBool | Level = Field(default=1, description="The feature's value for yes.")
    absent: StrictBool | Level = Field(default=0, description="The feature's value for no.")
    absence_means_no: StrictBool = False


Source = Annotated[
    AgeSource | GenderSource | ObservationSource | ConditionSource, Field(discriminator="source")
]


class Population(Schema):
    """Patients who meet every part that is given."""

    conditions: ConditionCodes | None = optional(description="Any one of them.")
    min_age: Whole | None = optional()
    max_age: Whole | None = optional()
    genders: list[Gender] | None = optional(min_length=1)

    @model_validator(mode="after")
    def _describes_somebody(self) -> Self:
        if not self.model_dump():
            raise ValueError('give conditions, an age or genders, or say "all"')
        if self.max_age is not None and (self.min_age or 0) > self.max_age:
            raise ValueError("min_age is above max_age")
        return self


class Thresholds(Schema):
    """A card is this urgent from this prediction upwards. A risk is a fraction."""

    warning: PlainNumber | None = optional()
    critical: PlainNumber | None = optional()

    @model_validator(mode="after")
    def _are_ordered(self) -> Self:
        if self.warning is not None and self.critical is not None and self.warning > self.critical:
            raise ValueError("warning is above critical")
        return self


def _kind_of_population(value: Any) -> str:
    return "all" if isinstance(value, str) else "some"


class FhirMapping(Schema):
    title: Words | None = optional(description="Heads the card. Default: the model's name.")
    outcome: Words | None = optional(description="What is predicted, in a clinician's words.")
    horizons: list[PlainNumber] | None = optional(min_length=1, max_length=20)
    time_unit: Words | None = optional(examples=["months"])
    applies_to: Annotated[
        Annotated[Literal["all"], Tag("all")] | Annotated[Population, Tag("some")],
        Discriminator(_kind_of_population),
    ]
    thresholds: Thresholds | None = optional()
    features: dict[str, Source]


class MappingUpdate(FhirMapping):
    """Ignores the two keys that GET adds, so that its answer can be edited and sent back."""

    model_id: str | None = Field(default=None, exclude=True)
    revision: int | None = Field(default=None, exclude=True)


class StoredMapping(FhirMapping):
    model_id: str
    revision: int


class KnownMeasurement(Schema):
    name: str
    loinc: list[str]
    units: list[str]


class MappingDraft(Schema):
    """Where the editor starts. The mapping may still lack what only a person can say."""

    revision: int | None = Field(description="null when the mapping is only suggested.")
    mapping: dict[str, JsonValue]
    measurements: list[KnownMeasurement]


class PreviewRequest(Schema):
    mapping: MappingUpdate
    bundle: dict[str, Any]
    as_of: str | None = None


class PreviewedFeature(Schema):
    feature: str
    value: Level | None = None
    unit: str | None = None
    date: str | None = None
    filled: bool = False
    problem: str | None = None


class Preview(Schema):
    features: list[PreviewedFeature]
    notes: list[Notice]
