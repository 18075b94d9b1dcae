"""A FHIR mapping: where each of a model's features is found in a patient's record."""

import re
from itertools import pairwise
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
MOST_DIAGNOSES = 5000  # Enough for a SNOMED CT concept with all those below it.
_UNIT_OR_VALUES = "give unit for a measured result, or values for a coded one"
UNSTATED = -1  # Of `max_age_days`, whose null says that there is no limit.


def _checked_loinc(code: str) -> str:
    if not re.fullmatch("[0-9]{1,7}-[0-9]", code):
        raise ValueError("a LOINC code looks like 718-7; give other codes in codes, with a system")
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
Hook = Literal["patient-view", "order-select", "order-sign"]
Gender = Literal["male", "female", "other", "unknown"]
ValidRange = Annotated[
    list[PlainNumber | None],
    Field(min_length=2, max_length=2, description="[low, high]; null leaves a side open."),
    AfterValidator(_checked_range),
]


def _switch(description: str) -> Any:
    """Off by default, and then left out of the JSON."""
    return Field(default=False, exclude_if=lambda is_on: not is_on, description=description)


class SystemCode(Schema):
    system: Code = Field(examples=[ICD_10, SNOMED])
    code: Words

    @model_validator(mode="after")
    def _system_is_an_address(self) -> Self:
        if not self.system.startswith(("http://", "https://", "urn:")):
            raise ValueError(f"system must be the code system's URI, such as {ICD_10} or {SNOMED}")
        return self


class ConditionCode(SystemCode):
    code: Code = Field(description="An ICD-10 code also covers the codes below it.")


ConditionCodes = Annotated[list[ConditionCode], Field(min_length=1, max_length=MOST_DIAGNOSES)]


class ConditionFilter(Schema):
    """Which of the conditions with a mapped code count."""

    active_only: StrictBool = _switch("Not those that are inactive, in remission or resolved.")
    within_days: Whole | None = optional(description="Only those that began this recently.")
    codes_are_complete: StrictBool = _switch("The list has every code that counts, in its systems.")


class _Source(Schema):
    fill_missing: StrictBool = _switch("Assume the model's fill when the record has no value.")


class AgeSource(_Source):
    source: Literal["age"]
    valid_range: ValidRange | None = optional()


class GenderSource(_Source):
    source: Literal["gender"]
    values: dict[Gender, StrictBool | Level] = Field(min_length=1)


class ObservationSource(_Source):
    source: Literal["observation"]
    loinc: list[Loinc] | None = optional(min_length=1, max_length=MOST_CODES)
    codes: list[SystemCode] | None = optional(
        min_length=1, max_length=MOST_CODES, description="Codes of any system, such as local ones."
    )
    max_age_days: Whole | None = Field(
        default_factory=lambda: UNSTATED,
        exclude_if=lambda days: days == UNSTATED,
        description="Calendar days; null means no limit. Required unless the model defines it.",
    )
    max_age_hours: Annotated[Whole, Field(ge=1)] | None = optional(
        description="In place of max_age_days."
    )
    pick: Literal["newest", "lowest", "highest"] = Field(
        default="newest",
        exclude_if=lambda pick: pick == "newest",
        description="Which of the results that are recent enough counts.",
    )
    unit: Words | None = optional(description="The feature's unit, for a measured result.")
    values: dict[Words, StrictBool | Level] | None = optional(
        min_length=1, description="For a coded result: the feature's value for each code."
    )
    valid_range: ValidRange | None = optional()
    molar_mass: Annotated[PlainNumber, Field(gt=0)] | None = optional(description="In g/mol.")
    panels: list[Loinc] | None = optional(
        max_length=MOST_CODES, description="Observations that hold the result as a component."
    )
    ignore_loinc: list[Loinc] | None = optional(
        max_length=MOST_CODES, description="Sibling codes whose results bring no caution."
    )
    text_values: StrictBool = _switch("Read a number or an answer that is written as text.")
    default_unit: Words | None = optional(description="The unit of a result that states none.")
    unit_spellings: dict[Words, Words] | None = optional(
        max_length=MOST_CODES, description="What each local spelling means: gm/dL is g/dL."
    )
    prefetch_key: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,63}$")] | None = optional(
        description="A key for CDS Hooks that stays when the codes change."
    )

    @model_validator(mode="before")
    @classmethod
    def _hours_stand_for_days(cls, given: Any) -> Any:
        has_hours = isinstance(given, dict) and given.get("max_age_hours") is not None
        return {"max_age_days": None, **given} if has_hours else given

    @model_validator(mode="after")
    def _says_which_results(self) -> Self:
        if not (self.loinc or self.codes):
            raise ValueError("give loinc, or codes of another system")
        if self.max_age_days is not None and self.max_age_hours is not None:
            raise ValueError("give max_age_days or max_age_hours, not both")
        return self

    @model_validator(mode="after")
    def _is_measured_or_coded(self) -> Self:
        if self.unit and self.values:
            raise ValueError(_UNIT_OR_VALUES)
        if self.values and (self.pick != "newest" or self.default_unit or self.unit_spellings):
            raise ValueError("pick, default_unit and unit_spellings are for a measured result")
        return self


class PlainObservationSource(ObservationSource):
    """Of a feature without a definition, of which the model says neither window nor kind."""

    max_age_days: Whole | None

    @model_validator(mode="after")
    def _has_a_kind(self) -> Self:
        if not (self.unit or self.values):
            raise ValueError(_UNIT_OR_VALUES)
        return self


class ConditionSource(_Source, ConditionFilter):
    source: Literal["condition"]
    codes: ConditionCodes
    present: StrictBool | Level = Field(default=1, description="The feature's value for yes.")
    absent: StrictBool | Level = Field(default=0, description="The feature's value for no.")
    absence_means_no: StrictBool = False


Source = Annotated[
    AgeSource | GenderSource | ObservationSource | ConditionSource, Field(discriminator="source")
]
PlainSource = Annotated[
    AgeSource | GenderSource | PlainObservationSource | ConditionSource,
    Field(discriminator="source"),
]


class Population(ConditionFilter):
    """Patients who meet every part that is given."""

    conditions: ConditionCodes | None = optional(description="Any one of them.")
    min_age: Whole | None = optional()
    max_age: Whole | None = optional()
    genders: list[Gender] | None = optional(min_length=1)

    @model_validator(mode="after")
    def _describes_somebody(self) -> Self:
        if not self.model_dump():
            raise ValueError('give conditions, an age or genders, or say "all"')
        if not self.conditions and self.model_dump(include=set(ConditionFilter.model_fields)):
            raise ValueError("active_only, within_days and codes_are_complete need conditions")
        if self.max_age is not None and (self.min_age or 0) > self.max_age:
            raise ValueError("min_age is above max_age")
        return self


class Thresholds(Schema):
    """A card is this urgent from this prediction upwards. A risk is a fraction."""

    info: PlainNumber | None = optional(description="Below it there is no card.")
    warning: PlainNumber | None = optional()
    critical: PlainNumber | None = optional()

    @model_validator(mode="after")
    def _are_ordered(self) -> Self:
        for (lower, low), (higher, high) in pairwise(self.model_dump().items()):
            if low > high:
                raise ValueError(f"{lower} is above {higher}")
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
    hooks: list[Hook] | None = optional(min_length=1, description="Default: patient-view.")
    features: dict[str, Source]


class MappingUpdate(FhirMapping):
    """Ignores the keys that GET adds, so that its answer can be edited and sent back."""

    model_id: str | None = Field(default=None, exclude=True)
    revision: int | None = Field(default=None, exclude=True)
    needs_confirmation: bool = Field(default=False, exclude=True)
    warnings: list[Notice] | None = Field(default=None, exclude=True)


class PlainMappingUpdate(MappingUpdate):
    """For a model without definitions, so that all that is left out is told at once."""

    features: dict[str, PlainSource]  # type: ignore[assignment]


class StoredMapping(FhirMapping):
    model_id: str
    revision: int
    needs_confirmation: StrictBool = _switch("A copy of the parent's: unused until it is PUT.")
    warnings: list[Notice] | None = optional()


class KnownMeasurement(Schema):
    name: str
    loinc: list[str]
    units: list[str]


class MappingDraft(Schema):
    """Where the editor starts. The mapping may still lack what only a person can say."""

    revision: int | None = Field(description="null when the mapping is only suggested.")
    needs_confirmation: StrictBool = _switch("The mapping is a copy that is not in force yet.")
    mapping: dict[str, JsonValue]
    measurements: list[KnownMeasurement]
    definitions: dict[str, str] | None = optional(description="In words, by feature.")
    warnings: list[Notice] | None = optional(description="About the stored mapping.")


class PreviewRequest(Schema):
    mapping: MappingUpdate
    bundle: dict[str, Any]
    as_of: str | None = None


class PlainPreviewRequest(PreviewRequest):
    mapping: PlainMappingUpdate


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
