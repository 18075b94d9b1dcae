"""What the commands share that work on the service's database directly."""

import getpass
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from brp_gable.errors import DataError
from brp_gable_service.cli.common import load_settings

if TYPE_CHECKING:
    import sqlalchemy as sa


def place_of(engine: "sa.Engine") -> str:
    """Without the password, which may also stand in the URL's query."""
    url = engine.url
    if url.drivername == "sqlite":
        return str(Path(str(url.database)).resolve())
    return f"the database {url.database} on {url.host or url.query.get('host', 'this machine')}"


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container may run under a number that has no name.
        return "unknown"


@contextmanager
def administering(
    database_url: str | None,
    *,
    may_create: bool = False,
    schema: Literal["migrate", "require", "ignore"] = "migrate",
) -> Iterator["sa.Engine"]:
    """The database, with the system's user as the audit's actor."""
    from brp_gable_service.db.connection import connect
    from brp_gable_service.db.schema import migrate, require_current
    from brp_gable_service.settings import LogSettings
    from brp_gable_service.telemetry.context import acting_as
    from brp_gable_service.telemetry.logs import configure_logging

    configure_logging(LogSettings(log_level="warning"))
    settings = load_settings(database_url=database_url)
    url = settings.database_url
    # In the wrong folder, a new and empty database would pass for the service's.
    scheme, _, file = url.partition("?")[0].partition(":///")
    if scheme.startswith("sqlite") and not may_create and not Path(file).is_file():
        remedy = "Run this in the service's folder, or give --database-url."
        raise DataError("no_database", f"There is no database at {Path(file).resolve()}. {remedy}")
    engine = connect(url, settings.database_timeout_seconds)
    try:
        if schema == "migrate":
            migrate(engine)
        elif schema == "require":
            require_current(engine)
        with acting_as(f"cli:{_user()}"):
            yield engine
    finally:
        engine.dispose()
