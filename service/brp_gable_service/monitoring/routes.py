"""Starting and stopping an alias's log, sending its outcomes, and reading its performance."""

from collections.abc import Iterator
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Body, Path, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from brp_gable.model import Model
from brp_gable_schemas.api import ALIAS_PATTERN
from brp_gable_schemas.base import Notice
from brp_gable_schemas.monitoring import (
    MonitoredPerformance,
    Monitoring,
    MonitoringRequest,
    OutcomesOptions,
    OutcomesReceipt,
    PerformanceQuery,
)
from brp_gable_service.db.connection import read, take_turns, transaction
from brp_gable_service.http.dependencies import AppSettings, Engine, from_state
from brp_gable_service.http.task_pool import Tasks
from brp_gable_service.http.upload import describe, receive
from brp_gable_service.http.versions import Versions, tell_version
from brp_gable_service.models.cache import Models
from brp_gable_service.models.queries import load
from brp_gable_service.monitoring import hashing, queries
from brp_gable_service.monitoring.queries import Monitor, days_in_time_unit
from brp_gable_service.monitoring.recorder import Recorder
from brp_gable_service.monitoring.rows import erase_aged, erase_stopped
from brp_gable_service.monitoring.tasks import Log
from brp_gable_service.options import check_horizons
from brp_gable_service.settings import Settings
from brp_gable_service.telemetry.context import current_call

router = APIRouter(prefix="/aliases/{name}", tags=["Monitoring"])

Name = Annotated[str, Path(pattern=ALIAS_PATTERN, examples=["mgus2"])]
Recording = Annotated[Recorder, from_state("recorder")]
_OUTCOMES = {"rows": [{"patient_id": "A-1001", "futime": 14, "death": 1}]}


@router.put("/monitoring")
def start_monitoring(
    name: Name,
    body: Annotated[MonitoringRequest, Body(examples=[{"mode": "live", "keep_days": 400}])],
    engine: Engine,
    settings: AppSettings,
    recorder: Recording,
    versions: Versions,
) -> Monitoring:
    """Log the predictions that are asked of this alias, or change the mode and keep the log."""
    read(engine, queries.target, name)
    key = hashing.read_or_make_key(settings)
    with transaction(engine) as connection:
        take_turns(connection, "aliases")
        versions.check(queries.version_of(queries.find(connection, name)))
        monitor = queries.start(connection, name, body, hashing.fingerprint(key))
    recorder.logs.forget()
    erase_aged(engine, monitor)
    versions.tell(queries.version_of(monitor))
    return described(monitor, engine, settings)


@router.get("/monitoring")
def get_monitoring(
    name: Name, engine: Engine, settings: AppSettings, response: Response
) -> Monitoring:
    """How the alias is monitored; a 404 if it is not."""
    monitor = read(engine, queries.require, name)
    tell_version(response, queries.version_of(monitor))
    return described(monitor, engine, settings)


def described(monitor: Monitor, engine: sa.Engine, settings: Settings) -> Monitoring:
    model = read(engine, load, monitor.model_id)
    return Monitoring(
        alias=monitor.alias,
        mode=monitor.mode,
        keep_days=monitor.keep_days,
        started_at=monitor.started_at,
        warnings=[*_key_warnings(monitor, engine, settings), *_retention_warnings(monitor, model)],
    )


def _key_warnings(monitor: Monitor, engine: sa.Engine, settings: Settings) -> Iterator[Notice]:
    if hashing.matching_key(settings, monitor.key_fingerprint) is None:
        problem = hashing.key_mismatch()
        yield Notice(code=problem.code, message=problem.detail)
    elif engine.dialect.name != "sqlite" and not (
        settings.monitoring_key or settings.monitoring_key_file
    ):
        message = (
            "The log's key is in a file on this machine alone. Another machine, or a new "
            "container, will refuse this alias's calls: set monitoring_key."
        )
        yield Notice(code="monitoring_key_local", message=message)


def _retention_warnings(monitor: Monitor, model: Model) -> Iterator[Notice]:
    days = max(model.document.horizons or [0]) * (days_in_time_unit(model) or 0)
    if days >= monitor.keep_days:
        message = (
            f"The model's last horizon is {days:,.0f} days away, but a prediction is erased after "
            f"{monitor.keep_days:,}. Raise `keep_days`, or judge the model at shorter horizons."
        )
        yield Notice(code="horizon_past_retention", message=message)


@router.delete("/monitoring", status_code=204)
def stop_monitoring(name: Name, engine: Engine, recorder: Recording, versions: Versions) -> None:
    """Stop the log, and erase it with its outcomes. A silent alias then shows its cards."""
    with transaction(engine) as connection:
        take_turns(connection, "aliases")
        monitor = queries.require(connection, name)
        versions.check(queries.version_of(monitor))
        queries.stop(connection, monitor)
    recorder.logs.forget()
    erase_stopped(engine)


async def _written_log(request: Request, name: str) -> Log:
    """With all that this process has predicted so far."""
    state = request.app.state
    await run_in_threadpool(state.recorder.write)
    return Log(state.settings, await run_in_threadpool(read, state.engine, queries.require, name))


async def log_with_key(request: Request, name: str) -> tuple[Log, bytes]:
    """For work with patients' ids."""
    log = await _written_log(request, name)
    key = await run_in_threadpool(hashing.matching_key, log.settings, log.monitor.key_fingerprint)
    if key is None:
        raise hashing.key_mismatch()
    return log, key


@router.post("/outcomes", openapi_extra=describe(OutcomesOptions, _OUTCOMES))
async def send_outcomes(
    name: Name, request: Request, models: Models, in_pool: Tasks
) -> OutcomesReceipt:
    """A table with `patient_id` and the model's outcome columns.

    An outcome belongs to the patient's first prediction, and replaces one that was sent before.
    """
    upload = await receive(request, OutcomesOptions)
    log, key = await log_with_key(request, name)
    served = await models.get(upload.options.model_id or log.monitor.model_id)
    call = current_call()
    return await in_pool(log.take_outcomes, call, key, served, upload)


@router.get("/performance", response_model=MonitoredPerformance)
async def performance(
    name: Name,
    asked: Annotated[PerformanceQuery, Query()],
    request: Request,
    models: Models,
    in_pool: Tasks,
) -> Response:
    """A validation of one model's logged predictions whose outcomes are known, also by period."""
    log = await _written_log(request, name)
    check_horizons(asked.horizons, log.settings)
    served = await models.get(asked.model_id or log.monitor.model_id)
    answer = await in_pool(log.performance, served, asked)
    return Response(answer, media_type="application/json")
