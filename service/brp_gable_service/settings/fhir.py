from typing import Literal

from pydantic import BaseModel, Field


class FhirSettings(BaseModel):
    fhir_probability: Literal["percent", "fraction"] = Field(
        default="percent", description="How a RiskAssessment's probabilityDecimal is written."
    )
