"""`brp-gable serve`, `worker` and `migrate`, and `keys`, `audit` and `backup` on its database."""

import errno
import getpass
import os
import signal
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from brp_gable.errors import DataError, checked_options
from brp_gable_schemas.access import AuditFilter, AuditFormat, Scope
from brp_gable_service.cli.common import COMPILING, DatabaseUrl, example, load_settings

if TYPE_CHECKING:
    import sqlalchemy as sa

    from brp_gable_service.settings import Settings

keys = typer.Typer(help="Create, list and revoke the service's keys.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="Whose key it is, as the audit will show.")]
# These hold patients' rows, which could not be erased from a backup when their time comes.
LEFT_EMPTY = ("uploads", "prediction_log")
_EXCLUDED = " ".join(f"--exclude-table-data={name}" for name in LEFT_EMPTY)
PG_DUMP = f"pg_dump --format=custom {_EXCLUDED} --file=FILE URL"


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
    from brp_gable_service.db.connection import connected
    from brp_gable_service.db.schema import migrate, require_current
    from brp_gable_service.telemetry.context import Call, calling
    from brp_gable_service.telemetry.logs import configure_logging

    configure_logging("warning")
    settings = load_settings(database_url=database_url)
    # In the wrong folder, a new and empty database would pass for the service's.
    scheme, _, file = settings.database_url.partition("?")[0].partition(":///")
    if scheme.startswith("sqlite") and not may_create and not Path(file).is_file():
        remedy = "Run this in the service's folder, or give --database-url."
        raise DataError("no_database", f"There is no database at {Path(file).resolve()}. {remedy}")
    with connected(settings) as engine, calling(Call(actor=f"cli:{_user()}")):
        if schema == "migrate":
            migrate(engine)
        elif schema == "require":
            require_current(engine)
        yield engine


@keys.command(epilog=example("keys create ops --scope admin"))
def create(
    name: Name,
    scope: Annotated[
        Scope, typer.Option(help="What the key may do. Each includes those before it.")
    ],
    database_url: DatabaseUrl = None,
) -> None:
    """Print a new key, once. From the first key on, the service always needs one."""
    from brp_gable_service.access.keys import create_key

    with administering(database_url, may_create=True) as engine:
        print(create_key(engine, name, scope))
        print(f"This key is for {place_of(engine)}. It cannot be shown again.", file=sys.stderr)


@keys.command("list", epilog=example("keys list"))
def list_keys(database_url: DatabaseUrl = None) -> None:
    """Show each key's name, scope and dates."""
    from brp_gable_service.access.keys import all_keys

    with administering(database_url, schema="require") as engine, engine.connect() as connection:
        found = all_keys(connection)
    if not found:
        print("There is no key, so the service is open, on loopback only.", file=sys.stderr)
    width = max((len(key.name) for key in found), default=0)
    for key in found:
        dates = f"created {key.created_at:%Y-%m-%d %H:%M} UTC"
        if key.revoked_at:
            dates += f", revoked {key.revoked_at:%Y-%m-%d %H:%M} UTC"
        print(f"{key.name:{width}}  {key.scope:7}  {dates}")


@keys.command(epilog=example("keys revoke ops"))
def revoke(name: Name, database_url: DatabaseUrl = None) -> None:
    """End a key and its sessions, in every process within two seconds."""
    from brp_gable_service.access.keys import revoke_key

    with administering(database_url) as engine:
        revoke_key(engine, name)
    print(f"Revoked '{name}'.", file=sys.stderr)


def audit(
    actor: Annotated[str | None, typer.Option(help="Who acted, as in key:ops.")] = None,
    action: Annotated[str | None, typer.Option(help="What was done, as in predict.")] = None,
    model_id: Annotated[str | None, typer.Option(help="A model's id, not an alias.")] = None,
    since: Annotated[str | None, typer.Option(help="From this date or time, in UTC.")] = None,
    until: Annotated[str | None, typer.Option(help="Before this date or time.")] = None,
    form: Annotated[
        AuditFormat, typer.Option("--format", help="How to write them.")
    ] = AuditFormat.CSV,
    database_url: DatabaseUrl = None,
) -> None:
    """Write the audit to standard output, oldest entry first."""
    from brp_gable_service.audit.trail import export, pages

    given = {"actor": actor, "action": action, "model_id": model_id, "since": since, "until": until}
    wanted = checked_options(AuditFilter, given)
    with administering(database_url, schema="require") as engine:
        for part in export(pages(engine, wanted), form):
            sys.stdout.buffer.write(part.encode())


def backup(
    file: Annotated[Path, typer.Argument(help="A new file.")], database_url: DatabaseUrl = None
) -> None:
    """Copy a SQLite database, also while it is in use, without waiting tables or aliases' logs."""
    # A backup is what one takes before an upgrade, so it must not be the upgrade.
    with administering(database_url, schema="ignore") as engine:
        if engine.dialect.name != "sqlite":
            raise DataError("not_sqlite", f"PostgreSQL has its own command for this: {PG_DUMP}")
        source = Path(place_of(engine))
    _refuse_if_there(file)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # So as to clean up.
    # Half a backup must not pass for one, so it gets its name last.
    descriptor, name = tempfile.mkstemp(".partial", f"{file.name}.", file.parent)
    partial = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as written:
            _copy_without_patients(source, partial)
            os.fsync(written.fileno())
        _refuse_if_there(file)
        partial.rename(file)
    except sqlite3.Error as error:
        raise DataError("backup_failed", f"No backup was made: {error}.") from None
    finally:
        partial.unlink(missing_ok=True)
    print(f"Copied {source} to {file}.")


def _refuse_if_there(file: Path) -> None:
    if os.path.lexists(file):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(file))


def _copy_without_patients(source: Path, target: Path) -> None:
    """Table by table from one snapshot. SQLite's own backup would copy the patients' rows too."""
    with closing(sqlite3.connect(target, timeout=30, isolation_level=None)) as copy:
        copy.execute("PRAGMA journal_mode = OFF")
        copy.execute("ATTACH ? AS live", [str(source)])
        copy.execute("BEGIN")
        # Indexes and triggers follow the rows, and SQLite's counters follow their tables.
        parts = copy.execute(
            "SELECT type, name, sql FROM live.sqlite_master "
            "WHERE sql NOT NULL AND name NOT GLOB 'sqlite_stat*' "
            "ORDER BY type != 'table', name = 'sqlite_sequence', rowid"
        ).fetchall()
        for kind, name, definition in parts:
            copy.execute(f"DELETE FROM main.{name}" if name == "sqlite_sequence" else definition)
            if kind == "table" and name not in LEFT_EMPTY:
                copy.execute(f'INSERT INTO main."{name}" SELECT * FROM live."{name}"')
        copy.execute("COMMIT")


def _settings_with_logging(**flags: object) -> "Settings":
    from brp_gable_service.telemetry.logs import configure_logging

    settings = load_settings(**flags)
    configure_logging(settings.log_level)
    return settings


def serve(
    host: Annotated[
        str | None,
        typer.Option(
            help="The address to listen on. Beyond loopback it needs a key or sign-on.",
            show_default="127.0.0.1",
        ),
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="The port. 0 takes a free one.", show_default="8000")
    ] = None,
    database_url: DatabaseUrl = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Fit models on the MGUS2 cohort and on a simulation.")
    ] = False,
    no_worker: Annotated[
        bool, typer.Option("--no-worker", help="Leave fits to `brp-gable worker`.")
    ] = False,
) -> None:
    """Migrate the database, serve the API and the web page, and keep a worker running."""
    settings = _settings_with_logging(
        host=host,
        port=port,
        database_url=database_url,
        demo=demo or None,
        worker=False if no_worker else None,
    )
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

    stopping = stop_signals(on_end_of_input=supervised_as is not None)
    settings = _settings_with_logging(database_url=database_url)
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

    with open_database(_settings_with_logging(database_url=database_url)):
        print("The database is up to date.")
