"""`brp-gable backup`."""

import errno
import os
import signal
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from brp_gable.errors import DataError
from brp_gable_service.cli.administration import administering, place_of
from brp_gable_service.cli.common import DatabaseUrl

# These hold patients' rows, which could not be erased from a backup when their time comes.
LEFT_EMPTY = ("uploads", "prediction_log")
_EXCLUDED = " ".join(f"--exclude-table-data={name}" for name in LEFT_EMPTY)
PG_DUMP = f"pg_dump --format=custom {_EXCLUDED} --file=FILE URL"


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
