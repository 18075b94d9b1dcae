"""The API, put together."""

import asyncio
import threading
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import replace
from functools import cache
from types import SimpleNamespace
from typing import cast

from cachetools import LRUCache
from fastapi import FastAPI
from starlette.datastructures import State

from brp_gable.version import __version__
from brp_gable_service import api_docs, demo, health, interpretation, predict, tables, validation
from brp_gable_service.access import routes as access
from brp_gable_service.access.guard import Guard, Guarded
from brp_gable_service.aliases import routes as aliases
from brp_gable_service.audit import routes as audit
from brp_gable_service.audit.trail import Predictions
from brp_gable_service.cds import routes as cds
from brp_gable_service.cds.fetching import FhirServers
from brp_gable_service.cds.record_systems import RecordSystems
from brp_gable_service.db.connection import UNAVAILABLE, connect
from brp_gable_service.db.schema import migrate
from brp_gable_service.fhir import routes as fhir
from brp_gable_service.fhir.queries import MappingCache
from brp_gable_service.fits import routes as fits
from brp_gable_service.fits.intake import Intake
from brp_gable_service.fits.queue import Queue
from brp_gable_service.http import problems
from brp_gable_service.http.body_limit import BodyLimit
from brp_gable_service.http.routing import FastPath, RootPath
from brp_gable_service.http.task_pool import TaskPool
from brp_gable_service.interpretation import MOST_PLOT_BYTES
from brp_gable_service.metrics import routes as metrics
from brp_gable_service.metrics.requests import Observer, RequestCounts, RequestLog
from brp_gable_service.models import routes as models
from brp_gable_service.models.cache import ModelCache
from brp_gable_service.monitoring import routes as monitoring
from brp_gable_service.monitoring.recorder import Recorder
from brp_gable_service.monitoring.tasks import adopt_empty_logs, keep_up
from brp_gable_service.settings import Settings
from brp_gable_service.web import routes as web
from brp_gable_service.web import sign_in

DESCRIPTION = (
    "Clinical risk models that a doctor can read. `{id}` is a model's id or an alias. "
    "The examples use the models of `brp-gable serve --demo`."
)


def create_app(settings: Settings) -> FastAPI:
    """Connects to the database and migrates it."""
    app = FastAPI(
        title="brp-gable",
        version=__version__,
        description=DESCRIPTION,
        lifespan=_lifespan,
        docs_url=None,
        redoc_url=None,
        servers=[{"url": settings.root_path}] if settings.root_path else None,
        # Telemetry could carry a request's values to whatever exporter the machine has set up.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    engine = connect(settings.database_url, settings.database_timeout_seconds)
    migrate(engine)
    app.state = cast(State, SimpleNamespace())  # Starlette's own fails once at every lookup.
    app.state.settings = settings
    app.state.engine = engine
    app.state.models = ModelCache(engine)
    app.state.mappings = MappingCache(engine)
    app.state.record_cautions = Counter()
    app.state.recorder = Recorder(engine, settings)
    app.state.plots = LRUCache(MOST_PLOT_BYTES, getsizeof=len)
    app.state.intake = Intake(engine, Queue(engine), settings.max_queued_fits)
    app.state.stopping = threading.Event()
    app.state.record_systems = RecordSystems(settings, engine)
    app.state.fhir_servers = FhirServers(settings)
    app.state.predictions = Predictions(engine, settings.audit_buffer)
    app.state.guard = Guard(engine, settings)
    app.state.request_counts = RequestCounts()
    app.state.request_log = RequestLog()
    if settings.demo:
        # A full queue must not keep the service from starting.
        demo.queue_fits(replace(app.state.intake, max_queued_fits=2**31))

    areas = (predict, fits, models, aliases, tables, validation, interpretation, fhir)
    for area in (*areas, monitoring, health, api_docs, web, sign_in, cds, audit, access, metrics):
        app.include_router(area.router)
    generated = app.openapi
    app.openapi = cache(lambda: api_docs.completed(generated()))  # type: ignore[method-assign]
    for kind in problems.FORESEEN:
        app.add_exception_handler(kind, problems.answer)

    # Each middleware wraps those before it.
    app.add_middleware(FastPath, path=cds.HOOK, endpoint=cds.call_service)
    app.add_middleware(FastPath, path="/predict", endpoint=predict.predict)
    app.add_middleware(BodyLimit, settings=settings)
    if settings.cds_origins:
        app.add_middleware(cds.CorsForHooks, origins=settings.cds_origins)
    app.add_middleware(Guarded, guard=app.state.guard)
    app.add_middleware(Observer, counts=app.state.request_counts, log=app.state.request_log)
    if settings.root_path:
        app.add_middleware(RootPath, root_path=settings.root_path)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    state = app.state
    async with AsyncExitStack() as stack:
        stack.callback(state.engine.dispose)
        await stack.enter_async_context(state.predictions.running())
        state.task_pool = stack.enter_context(closing(TaskPool(state.settings)))
        # After a failure the alias says what is wrong, and the rest serves.
        with suppress(problems.Problem, *UNAVAILABLE):
            adopt_empty_logs(state.engine, state.settings)
        upkeep = asyncio.create_task(keep_up(state.engine, state.settings, state.task_pool))
        stack.callback(upkeep.cancel)
        await stack.enter_async_context(state.recorder.running())
        yield
