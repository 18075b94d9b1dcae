"""Requests and responses of the routes for models, aliases and predictions."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    Field,
    JsonValue,
    StrictBool,
    StrictInt,
    WithJsonSchema,
    model_validator,
)

from brp_gable_schemas.base import Level, Notice, PlainNumber, Schema, optional
from brp_gable_schemas.document import HeadlineValidation, OutcomeSpec
from brp_gable_schemas.tables import Mismatch, TableSummary

ALIAS_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
Status = Literal["queued", "running", "ready", "failed", "cancelled"]
PatientId = Annotated[str, Field(max_length=256)] | StrictInt
_TIME = {"type": ["string", "null"], "examples": ["2021-01-05T03:20:00", "2021-01-05"]}
_HISTORY_ROW = {
    "type": "object",
    "required": ["code"],
    "properties": {
        "time": _TIME | {"description": "A row without one is a fixed fact."},
        "code": {"type": ["string", "number"]},
        "value": {"description": "A number, a text, or nothing."},
        "unit": {"type": ["string", "null"]},
        "available": _TIME | {"description": "When the row became known."},
    },
}
_HISTORY_KEYS = {
    "as_of": _TIME | {"description": "With `history`: the time of the prediction."},
    "history": {
        "type": "array",
        "items": _HISTORY_ROW,
        "description": "Dated results, in place of the features that have a `definition`. "
        "The setting max_predict_history_rows limits those of a call.",
    },
}
# The scorer checks these keys, and only for a model with definitions.
Patient = Annotated[
    dict[str, Any],
    WithJsonSchema({"type": "object", "properties": _HISTORY_KEYS, "additionalProperties": True}),
]


class ProblemDetails(BaseModel, extra="allow"):
    """An error, as RFC 9457 has it."""

    type: str
    title: str
    status: int
    code: str = Field(description="Stable, for programs.")
    detail: str = Field(description="What to change.")
    errors: list[dict[str, JsonValue]] | None = optional(
        description="Each fault's `message`, with its `field`, or its patient's `index` and "
        "`feature`."
    )
    names: list[str] | None = optional(
        description="The options and fields that it is about, for a form to mark and to relabel."
    )
    mismatches: list[Mismatch] | None = optional(
        description="All the ways in which a file does not match the model."
    )


class FitProgress(Schema):
    stage: str
    fraction: float = Field(ge=0, le=1)


class Failure(Schema):
    code: str
    detail: str


class ModelResource(Schema):
    id: str
    name: str | None = None
    status: Status
    method: str | None = Field(None, description="That of its fit, or `published`.")
    progress: FitProgress = FitProgress(stage="done", fraction=1)
    aliases: list[str] = Field(default=[])
    outcome: OutcomeSpec | None = None
    options: dict[str, JsonValue] | None = Field(None, description="Null for an imported model.")
    data: TableSummary | None = Field(None, description="How the table was read.")
    warnings: list[Notice] = Field(default=[])
    validation: HeadlineValidation | None = None
    error: Failure | None = None
    created_at: datetime
    finished_at: datetime | None = None


class Renaming(Schema):
    name: str | None = Field(min_length=1, max_length=200)


class ModelPage(Schema):
    items: list[ModelResource]
    total: int
    limit: int
    offset: int


class Risk(Schema):
    horizon: float
    risk: float = Field(description="With competing risks, the cumulative incidence.")
    competing_risk: float | None = optional(description="That of the competing events.")
    low: float | None = optional(description="With `stability_refits`: the range across refits.")
    high: float | None = optional()


class Total(Schema):
    total: PlainNumber
    risk: float | None = optional(description="For survival, at the model's first horizon.")
    risks: list[Risk] | None = optional(description="At each of the model's horizons.")
    value: float | None = optional(description="For a continuous outcome.")


class Rules(Schema):
    model_id: str
    intercept: float
    terms: list[dict[str, JsonValue]] = Field(
        description="The document's terms, each with `text`, `effect` (an odds or hazard ratio, or "
        "the coefficient; null if it overflows), `importance` and `relative_importance`. A "
        "published model lacks the last two until it is recalibrated."
    )
    competing_terms: list[dict[str, JsonValue]] | None = optional(
        description="The same for the model of the competing events."
    )
    points_table: list[Total] | None = optional(description="For a points score.")


class TermImportance(Schema):
    id: str
    text: str
    importance: float
    relative_importance: float


class FeatureImportance(Schema):
    name: str
    importance: float
    relative_importance: float


class Importance(Schema):
    terms: list[TermImportance]
    features: list[FeatureImportance]


class AliasRequest(Schema):
    model_id: str = Field(description="A ready model's id, or another alias.", examples=["mgus2"])
    force: StrictBool = Field(False, description="Move it even if its callers would notice.")


class Alias(Schema):
    name: str
    model_id: str
    updated_at: datetime


class AliasList(Schema):
    items: list[Alias]


class PredictRequest(Schema):
    model_id: str = Field(description="A model's id or an alias.")
    patient: Patient | None = Field(None, description="Values by feature.")
    patients: list[Patient] | None = Field(None, description="Several, in its place.")
    horizons: list[PlainNumber] | None = Field(
        None, min_length=1, description="Times of the risks; by default the model's."
    )
    entry: PlainNumber | None = Field(
        None,
        description="The patients are still free of the event then. Horizons lie after it.",
    )
    fill_missing: StrictBool | list[str] = Field(
        False, description="Allow missing features: all, or those named."
    )
    patient_id: PatientId | None = Field(
        None, description="By it, a monitored alias's prediction later finds its outcome."
    )
    patient_ids: list[PatientId | None] | None = Field(
        None, description="The same for `patients`, in their order."
    )

    @model_validator(mode="after")
    def _has_patients_in_one_form(self) -> Self:
        if (self.patient is None) == (self.patients is None):
            raise ValueError("give either patient or patients")
        if self.patient_id is not None and self.patient is None:
            raise ValueError("with patients, give patient_ids in place of patient_id")
        if self.patient_ids is not None and len(self.patient_ids) != len(self.patients or ()):
            raise ValueError("patient_ids must have one id for each of patients")
        return self


class ActivatedRule(Schema):
    id: str
    text: str
    coefficient: float
    points: PlainNumber | None = optional()


class Reason(Schema):
    features: list[str]
    text: str = Field(description="The patient's values of them, in words.")
    effect: float = Field(
        description="The effects add up to the linear predictor less the average patient's; with "
        "competing risks, to that difference in the risk at the first horizon."
    )


class CompetingTerms(Schema):
    linear_predictor: float
    activated_rules: list[ActivatedRule]
    contributions: dict[str, float]


class Prediction(Schema):
    linear_predictor: float
    probability: float | None = optional(description="For a binary outcome.")
    value: float | None = optional(description="For a continuous outcome.")
    low: float | None = optional(description="With `stability_refits`: the range across refits.")
    high: float | None = optional()
    points: PlainNumber | None = optional(description="The total, under a points score.")
    relative_hazard: float | None = optional(description="Against the average training patient.")
    risks: list[Risk] | None = optional(description="For a survival outcome.")
    activated_rules: list[ActivatedRule]
    contributions: dict[str, float] = Field(description="They add up to `linear_predictor`.")
    competing: CompetingTerms | None = optional(description="The same for competing events.")
    reasons: list[Reason] = Field(default=[], description="The largest in magnitude first.")
    filled: dict[str, Level] = Field(description="The values assumed for missing features.")
    fill_range: dict[str, tuple[float, float]] | None = optional(
        description="For each of `filled`: the lowest and highest prediction, or risk at the first "
        "horizon, that its true value could give."
    )
    warnings: list[Notice]


class PredictResponse(Schema):
    model_id: str = Field(description="The id that answered, never the alias.")
    outcome: OutcomeSpec
    model_warnings: list[Notice] = Field(description="Those that bear on trusting a prediction.")
    predictions: list[Prediction]


class Health(Schema):
    status: Literal["alive"] = "alive"


class Readiness(Schema):
    status: Literal["ready"] = "ready"
    workers: int = Field(description="Workers alive. With none, fits wait but predictions work.")
