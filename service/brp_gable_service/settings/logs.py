from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, Field


class LogSettings(BaseModel):
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        BeforeValidator(lambda level: str(level).lower()),
    ] = Field(default="info", description="At info and below, every request is logged.")
