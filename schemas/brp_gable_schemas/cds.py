"""The messages of CDS Hooks 2.0. Requests may carry keys that are not listed."""

from typing import Annotated, Any, Literal
from uuid import UUID

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from brp_gable_schemas.base import Schema

Indicator = Literal["info", "warning", "critical"]


class _Received(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, frozen=True)


class PatientViewContext(_Received):
    patient_id: str = Field(min_length=1)


class HookRequest(_Received):
    hook: Literal["patient-view"]
    hook_instance: str = Field(min_length=1)
    context: PatientViewContext
    fhir_server: str | None = Field(default=None, description="Never called.")
    prefetch: dict[str, dict[str, Any] | None] | None = None


class ReasonCoding(_Received):
    code: Annotated[str, Field(min_length=1, max_length=200)]
    system: Annotated[str, Field(max_length=200)] | None = None


class OverrideReason(_Received):
    """The clinician's `userComment` is not read, as it may describe the patient."""

    reason: ReasonCoding | None = None


class Feedback(_Received):
    card: UUID
    outcome: Literal["accepted", "overridden"]
    outcome_timestamp: AwareDatetime
    override_reason: OverrideReason | None = None


class FeedbackRequest(_Received):
    feedback: list[Feedback] = Field(min_length=1, max_length=1000)


class Service(Schema):
    hook: Literal["patient-view"] = "patient-view"
    id: str
    title: str
    description: str
    prefetch: dict[str, str]
    usage_requirements: str = Field(serialization_alias="usageRequirements")


class Discovery(Schema):
    services: list[Service]


class CardSource(Schema):
    label: str


class Card(Schema):
    uuid: str
    summary: str = Field(max_length=139)
    indicator: Indicator
    source: CardSource
    detail: str = Field(description="Markdown.")


class Cards(Schema):
    cards: list[Card]
