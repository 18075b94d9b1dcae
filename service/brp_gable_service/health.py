"""Whether the process is alive, and whether it can serve."""

from fastapi import APIRouter

from brp_gable_schemas.api import Health, Readiness
from brp_gable_service import demo
from brp_gable_service.fits.heartbeats import live_workers
from brp_gable_service.http.dependencies import AppSettings, Engine
from brp_gable_service.http.problems import Problem

router = APIRouter(tags=["Health"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def alive() -> Health:
    """Answers while the process runs, with or without its database."""
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
def ready(engine: Engine, settings: AppSettings) -> Readiness:
    """A 503 while the database does not answer, or `--demo` is still fitting its models."""
    with engine.connect() as connection:
        workers = live_workers(connection, settings.worker_timeout_seconds)
        starting = settings.demo and settings.worker and demo.is_pending(connection)
    if starting:
        detail = "The demonstration models are being fitted."
        raise Problem(503, "starting", detail, headers={"Retry-After": "1"})
    return Readiness(workers=workers)
