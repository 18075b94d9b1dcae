"""The messages of CDS Hooks 2.0. Requests may carry keys that are not listed."""

from typing import Annotated, Any, Literal
from uuid import UUID

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

from brp_gable_schemas.base import Schema
from brp_gable_schemas.fhir import Hook

Indicator = Literal["info", "warning", "critical"]


class _Received(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, frozen=True)


class HookContext(_Received):
    patient_id: str = Field(min_length=1)


class HookRequest(_Received):
    hook: Hook
    hook_instance: str = Field(min_length=1)
    context: HookContext
    fhir_server: str | None = Field(default=None, description="Called only if the settings say so.")
    fhir_authorization: Any = Field(default=None, repr=False, description="With `access_token`.")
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

    @model_validator(mode="before")
    @classmethod
    def _plural_is_read_too(cls, given: Any) -> Any:
        """Epic writes `overrideReasons`, which is a card's key for a list of codings."""
        if not isinstance(given, dict) or given.get("overrideReason"):
            return given
        reason = given.get("overrideReasons")
        if isinstance(reason, list):
            reason = reason[0] if reason else None
        if not isinstance(reason, dict):
            return given
        return given | {"overrideReason": {"reason": reason} if "code" in reason else reason}


class FeedbackRequest(_Received):
    feedback: list[Feedback] = Field(min_length=1, max_length=1000)


class Service(Schema):
    hook: Hook
    id: str
    title: str
    description: str
    prefetch: dict[str, str]
    usage_requirements: str = Field(serialization_alias="usageRequirements")


class Discovery(Schema):
    services: list[Service]


class Topic(Schema):
    system: str
    code: str = Field(description="The same on every card of a service.")


class CardSource(Schema):
    label: str
    topic: Topic


class Card(Schema):
    uuid: str
    summary: str = Field(max_length=139)
    indicator: Indicator
    source: CardSource
    detail: str = Field(description="Markdown.")


class Cards(Schema):
    cards: list[Card]
