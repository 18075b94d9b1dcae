import stat
import subprocess

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from brp_gable.errors import DataError
from brp_gable_service.db.connection import connect, metadata, transaction
from brp_gable_service.db.schema import migrate, open_database, require_current
from brp_gable_service.settings import Settings
from tests.service.processes import COMMAND, environment, run_command


def test_the_migrations_make_the_tables_that_the_code_expects(database_url):
    def ours(name, kind, _parents):
        return kind != "table" or name in metadata.tables

    with (
        open_database(Settings(database_url=database_url)) as engine,
        engine.connect() as connection,
    ):
        context = MigrationContext.configure(connection, opts={"include_name": ours})
        assert compare_metadata(context, metadata) == []


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_processes_that_start_together_migrate_once(kind, tmp_path, postgres):
    url = postgres.new_database() if kind == "postgres" else f"sqlite:///{tmp_path}/new.db"
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    started = [
        subprocess.Popen([COMMAND, "migrate"], env=environment(database_url=url), **piped)
        for _ in range(3)
    ]
    output = "".join(process.communicate()[0] for process in started)
    assert [process.returncode for process in started] == [0, 0, 0], output
    assert output.count('"migrated"') == 1


def test_a_database_from_a_newer_release_is_refused(sqlite_url):
    with open_database(Settings(database_url=sqlite_url)) as engine:
        with transaction(engine) as connection:
            connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
        with pytest.raises(DataError, match="upgrade brp-gable"):
            migrate(engine)
        with pytest.raises(DataError, match="upgrade brp-gable"):
            require_current(engine)


@pytest.mark.parametrize("command", [["audit"], ["keys", "list"]])
def test_a_command_that_only_reads_does_not_migrate(sqlite_url, command):
    with open_database(Settings(database_url=sqlite_url)) as engine:
        with transaction(engine) as connection:
            connection.execute(sa.text("UPDATE alembic_version SET version_num = '0001'"))
        refused = run_command(*command, database_url=sqlite_url)
        assert (refused.returncode, refused.stdout) == (1, "")
        assert "run `brp-gable migrate`" in refused.stderr
        with engine.connect() as connection:
            assert connection.scalar(sa.text("SELECT version_num FROM alembic_version")) == "0001"


def test_an_empty_database_is_not_taken_for_an_old_one(tmp_path):
    engine = connect(f"sqlite:///{tmp_path}/empty.db")
    with pytest.raises(DataError, match="no tables yet"):
        require_current(engine)
    engine.dispose()


def test_only_its_owner_may_read_a_new_database(tmp_path):
    with open_database(Settings(database_url=f"sqlite:///{tmp_path}/new.db")):
        modes = {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.glob("new.db*")}
    assert modes == {0o600}


@pytest.mark.parametrize("url", ["sqlite://", "sqlite:///:memory:", "mysql://u:SECRET@h/d", "x.db"])
def test_a_url_that_cannot_serve_is_refused_without_repeating_it(url):
    with pytest.raises(DataError, match="must look like") as refusal:
        connect(url)
    assert "SECRET" not in str(refusal.value)
