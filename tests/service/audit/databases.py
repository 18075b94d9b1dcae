"""Looking into a database from outside the service."""

import subprocess
from pathlib import Path

import sqlalchemy as sa

from brp_gable_service.db.connection import connect
from tests.cohorts import DATA
from tests.postgres import program

IDENTIFIER = "MRNZQX"


def marked_table():
    """The Pima cohort, with a column of record numbers that start with IDENTIFIER."""
    header, *rows = (DATA / "pima.csv").read_text().splitlines()
    lines = [f"{IDENTIFIER}{number:05},{row}" for number, row in enumerate(rows)]
    return "\n".join([f"record_number,{header}", *lines]).encode()


def stored_bytes(database_url):
    """SQLite's files as they lie on the disk; every row of every table of PostgreSQL."""
    engine = connect(database_url)
    if engine.dialect.name == "sqlite":
        file = Path(engine.url.database)
        # By another process: closing the file here would drop this one's SQLite locks.
        parts = file.parent.glob(f"{file.name}*")
        return subprocess.run(["cat", *parts], capture_output=True, check=False).stdout
    tables = (
        "SELECT format('%I.%I', schemaname, tablename) FROM pg_tables "
        "WHERE schemaname NOT IN ('pg_catalog', 'information_schema')"
    )
    cells = []
    with engine.connect() as connection:
        for table in connection.scalars(sa.text(tables)).all():
            cells += [cell for row in connection.execute(sa.text(f"TABLE {table}")) for cell in row]
    engine.dispose()
    return b"".join(cell if isinstance(cell, bytes) else str(cell).encode() for cell in cells)


def postgres_tool(name, *arguments):
    subprocess.run([program(name), *map(str, arguments)], check=True)
