"""Every setting. Each is also an environment variable, such as BRP_GABLE_DATABASE_URL."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from brp_gable_service.http.task_pool import TaskSettings
from brp_gable_service.settings.access import AccessSettings
from brp_gable_service.settings.audit import AuditSettings
from brp_gable_service.settings.cds import CdsSettings
from brp_gable_service.settings.fhir import FhirSettings
from brp_gable_service.settings.fits import FitSettings
from brp_gable_service.settings.logs import LogSettings
from brp_gable_service.settings.tables import TableSettings

PREFIX = "BRP_GABLE_"


class Settings(
    BaseSettings,
    AccessSettings,
    AuditSettings,
    CdsSettings,
    FhirSettings,
    FitSettings,
    LogSettings,
    TaskSettings,
    TableSettings,
):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    database_url: str = Field(default="sqlite:///brp-gable.db", repr=False)
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    demo: bool = Field(default=False, description="Fit the demonstration models at the start.")
    worker: bool = Field(default=True, description="Whether `serve` keeps a worker running.")
    max_body_bytes: int = Field(
        default=32 * 2**20, ge=1, description="The largest body that is not a table."
    )
