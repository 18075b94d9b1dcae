from pathlib import Path

from pydantic import BaseModel, Field


class FitSettings(BaseModel):
    max_queued_fits: int = Field(default=100, ge=1, description="Most fits that may wait.")
    fit_threads: int | None = Field(
        default=None, ge=1, description="Threads of one fit; by default one for each core."
    )
    max_fit_seconds: float = Field(
        default=6 * 3600, gt=0, description="A fit that runs longer is stopped, and fails."
    )
    max_fit_memory_bytes: int | None = Field(
        default=None,
        gt=0,
        description="A fit that needs more is stopped, and fails; by default 75% of what the "
        "machine or container has.",
    )
    worker_timeout_seconds: float = Field(
        default=15, gt=0, description="Silence after which a worker's fit goes to another."
    )
    heartbeat_file: Path | None = Field(
        default=None, description="A worker touches it at each heartbeat, for a health check."
    )
    fit_niceness: int = Field(
        default=10, ge=0, le=19, description="How far a fit's priority is below the API's."
    )
