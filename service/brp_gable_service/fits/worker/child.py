"""What happens inside a worker's fitting process."""

import multiprocessing
import os
import signal
import threading
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import structlog
from pydantic import ValidationError

from brp_gable.errors import DataError
from brp_gable.progress import Progress
from brp_gable_schemas.base import describe_errors
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.tables import TableLimits
from brp_gable_service.fits.reading import read_for_fit, reading_columns
from brp_gable_service.models.results import document_columns, failure
from brp_gable_service.settings.logs import LogSettings
from brp_gable_service.telemetry.logs import configure_logging

OUT_OF_MEMORY = failure(
    "memory_limit",
    "The fit needed more memory than it may have. Use fewer rows or predictors, "
    "or raise max_fit_memory_bytes.",
)


@dataclass(frozen=True)
class FitSetup:
    """The few settings that a fit needs. The whole set would load the API's libraries here."""

    limits: TableLimits
    threads: int | None
    logs: LogSettings


def serve_fits(worker: Connection, setup: FitSetup) -> None:
    """Send "ready", then answer each table with any number of "progress" and one "result"."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The worker decides what Ctrl-C does.
    threading.Thread(target=_end_with_the_worker, daemon=True).start()
    configure_logging(setup.logs)
    if setup.threads:
        os.environ["POLARS_MAX_THREADS"] = str(setup.threads)
    _load_all_code()
    try:
        worker.send(("ready", None))
        while True:
            worker.send(("result", _result(worker, worker.recv(), setup)))
    except (EOFError, ConnectionError):
        return


def _end_with_the_worker() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


def _load_all_code() -> None:
    """Before any fit's clock starts, since compiling may take a minute."""
    import brp_gable.analysis
    import brp_gable.fitting.fit
    import brp_gable.tables

    brp_gable.fitting.fit.warm_up()


def _result(worker: Connection, options: dict[str, Any], setup: FitSetup) -> dict[str, Any]:
    try:
        return _fit(worker, options, setup)
    except DataError as error:
        return failure(error.code, error.message)
    except MemoryError:
        return OUT_OF_MEMORY
    except (EOFError, ConnectionError):
        raise
    except Exception as error:
        structlog.get_logger().exception("fit_crashed")
        detail = f"A fault in brp-gable ({type(error).__name__}) ended the fit."
        return failure("internal_error", f"{detail} The worker's log says where.")


def _fit(worker: Connection, stored: dict[str, Any], setup: FitSetup) -> dict[str, Any]:
    from brp_gable.analysis import analyse

    content = worker.recv_bytes()
    try:
        options = FitOptions.model_validate(stored)
    except ValidationError as error:
        message = f"This worker's release cannot use the options. {describe_errors(error)}"
        raise DataError("invalid_option", message) from None
    table = read_for_fit(content, options, setup.limits)
    del content
    worker.send(("progress", reading_columns(table)))

    def report(stage: str, fraction: float) -> None:
        worker.send(("progress", {"progress": {"stage": stage, "fraction": min(fraction, 1)}}))

    analysis = analyse(table.dataset, options, table.warnings, Progress(report), setup.threads)
    return (
        reading_columns(table)
        | document_columns(analysis.model)
        | {
            "validation": analysis.validation and analysis.validation.model_dump(mode="json"),
            "interpretation": analysis.interpretation.model_dump(mode="json"),
        }
    )
