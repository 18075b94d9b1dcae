from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field

Origin = Annotated[str, Field(pattern=r"^https?://[^/*\s]+$")]


class CdsSettings(BaseModel):
    cds_issuers: dict[str, Path] = Field(
        default={}, description="Each trusted token issuer, with the file of its public JWK Set."
    )
    cds_base_url: str | None = Field(
        default=None,
        pattern=r"^https?://\S+$",
        description="The address under which record systems call this service.",
    )
    cds_origins: list[Origin] = Field(
        default=[], description="The web origins that may call CDS Hooks from a browser."
    )
