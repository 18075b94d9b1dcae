"""A marker in an identifier column is nowhere once its fit has ended, however it ended."""

import subprocess
from pathlib import Path

import sqlalchemy as sa

from tests.cohorts import DATA
from tests.service.helpers import ended, queue_fit
from tests.service.jobs.watching import ENDLESS

MARKER = b"MRN7XQ"


def marked_table():
    header, *rows = (DATA / "pima.csv").read_bytes().splitlines()
    marked = (b"%b%04d,%b" % (MARKER, number, row) for number, row in enumerate(rows))
    return b"\n".join([b"record_number," + header, *marked])


def sqlite_files(engine):
    """Through another process: closing a file here would drop this process's locks on it."""
    path = Path(engine.url.database)
    files = sorted(path.parent.glob(f"{path.name}*"))
    return subprocess.run(["cat", *files], capture_output=True, check=True).stdout


def postgres_tables(engine):
    ours = "SELECT schemaname, tablename FROM pg_tables WHERE schemaname IN ('public', 'dbos')"
    with engine.connect() as connection:
        return b"".join(
            repr(list(row)).encode()
            for schema, table in connection.execute(sa.text(ours)).all()
            for row in connection.execute(sa.text(f'SELECT * FROM {schema}."{table}"'))
        )


def test_the_marker_is_nowhere_after_any_end(stored_client, database_url, processes):
    engine = stored_client.app.state.engine
    stored = sqlite_files if engine.dialect.name == "sqlite" else postgres_tables
    server = processes.serve(database_url, log_level="debug")
    client = server.client

    for removal in ("POST /models/{}/cancel", "DELETE /models/{}"):
        model_id = queue_fit(client, marked_table(), **ENDLESS)
        assert MARKER in stored(engine)
        client.request(*removal.format(model_id).split()).raise_for_status()
        assert MARKER not in stored(engine)

    for status, options in (("ready", {"validation_folds": 2}), ("failed", {"missing": "error"})):
        resource = ended(client, queue_fit(client, marked_table(), **options))
        assert resource["status"] == status
        assert MARKER not in stored(engine)
    server.stop()
    assert "fit_ended" in server.log()
    assert MARKER.decode() not in server.log()
