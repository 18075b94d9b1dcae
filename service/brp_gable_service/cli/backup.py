"""`brp-gable backup`."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from brp_gable.errors import DataError
from brp_gable_service.cli.administration import administering, place_of
from brp_gable_service.cli.common import DatabaseUrl

PG_DUMP = "pg_dump --format=custom --exclude-table-data=uploads --file=FILE URL"


def backup(
    file: Annotated[Path, typer.Argument(help="A new file.")], database_url: DatabaseUrl = None
) -> None:
    """Copy a SQLite database, also while it is in use, without the tables that wait for a fit."""
    # A backup is what one takes before an upgrade, so it must not be the upgrade.
    with administering(database_url, schema="ignore") as engine:
        if engine.dialect.name != "sqlite":
            raise DataError("not_sqlite", f"PostgreSQL has its own command for this: {PG_DUMP}")
        source = Path(place_of(engine))
    os.close(os.open(file, os.O_CREAT | os.O_EXCL, 0o600))
    try:
        _copy_without_uploads(source, file)
    except BaseException as error:
        file.unlink()  # Half a backup must not pass for one.
        if isinstance(error, sqlite3.Error):
            raise DataError("backup_failed", f"No backup was made: {error}.") from None
        raise
    print(f"Copied {source} to {file}.")


def _copy_without_uploads(source: Path, target: Path) -> None:
    """By way of the source's folder, so that no patient's row touches the backup's disk."""
    with (
        tempfile.TemporaryDirectory(dir=source.parent) as folder,
        closing(sqlite3.connect(source, timeout=30)) as live,
        closing(sqlite3.connect(Path(folder) / "copy.db", isolation_level=None)) as copy,
    ):
        live.backup(copy)
        copy.execute("PRAGMA journal_mode = OFF")
        copy.execute("PRAGMA secure_delete = ON")
        copy.execute("DELETE FROM uploads")
        copy.execute("VACUUM INTO ?", [str(target.resolve())])
    with target.open("rb+") as written:
        os.fsync(written.fileno())
