"""The commands that run the service."""

import os
from typing import Annotated

import typer

from brp_gable_service.cli.common import COMPILING, DatabaseUrl, load_settings


def serve(
    host: Annotated[
        str | None, typer.Option(help="Beyond loopback it needs a key.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="0 takes a free one.", show_default="8000")
    ] = None,
    database_url: DatabaseUrl = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Fit the MGUS2 cohort as mgus2 and mgus2-compact.")
    ] = False,
    no_worker: Annotated[
        bool, typer.Option("--no-worker", help="Leave fits to `brp-gable worker`.")
    ] = False,
) -> None:
    """Migrate the database, serve the API and the web page, and keep a worker running."""
    from brp_gable_service.telemetry.logs import configure_logging

    settings = load_settings(
        host=host,
        port=port,
        database_url=database_url,
        demo=demo or None,
        worker=False if no_worker else None,
    )
    configure_logging(settings)
    from brp_gable_service.server import run_server

    run_server(settings)


def worker(
    database_url: DatabaseUrl = None,
    supervised_as: Annotated[str | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run a further worker, on any machine that reaches the database."""
    import structlog

    from brp_gable.kernels.cache import kernels_are_cached
    from brp_gable_service.db.schema import open_database
    from brp_gable_service.fits.worker.main import stop_signals, work
    from brp_gable_service.models.queries import new_id
    from brp_gable_service.telemetry.logs import configure_logging

    stopping = stop_signals(on_end_of_input=supervised_as is not None)
    settings = load_settings(database_url=database_url)
    configure_logging(settings)
    with open_database(settings) as engine:
        if not kernels_are_cached():
            structlog.get_logger().warning("compiling", message=COMPILING)
        try:
            work(engine, settings, supervised_as or new_id(), stopping)
        except Exception:
            structlog.get_logger().exception("worker_failed")
            os._exit(1)
    # A job that was handed back still occupies a thread of DBOS, for which Python would wait.
    os._exit(0)


def migrate(database_url: DatabaseUrl = None) -> None:
    """Create the database's tables, or upgrade them, and do nothing else."""
    from brp_gable_service.db.schema import open_database
    from brp_gable_service.telemetry.logs import configure_logging

    settings = load_settings(database_url=database_url)
    configure_logging(settings)
    with open_database(settings):
        print("The database is up to date.")
