from pydantic import BaseModel, Field


class AuditSettings(BaseModel):
    audit_buffer: int = Field(
        default=50_000,
        ge=1,
        description="Prediction calls that may wait to be written to the audit; more get a 503.",
    )
