import asyncio
import shutil
from contextlib import ExitStack

import pytest
from starlette.testclient import TestClient

from brp_gable_service.app import create_app
from brp_gable_service.db.schema import open_database
from brp_gable_service.settings import Settings
from tests.service.processes import Processes, demo_server


@pytest.fixture(scope="session")
def migrated_sqlite(tmp_path_factory):
    path = tmp_path_factory.mktemp("template") / "template.db"
    with open_database(Settings(database_url=f"sqlite:///{path}")):
        pass
    return path


@pytest.fixture
def sqlite_url(tmp_path, migrated_sqlite):
    return f"sqlite:///{shutil.copy(migrated_sqlite, tmp_path / 'service.db')}"


@pytest.fixture(scope="session")
def migrated_postgres(postgres):
    url = postgres.new_database()
    with open_database(Settings(database_url=url)):
        pass
    return url


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    """Of a migrated database of each kind."""
    if request.param == "sqlite":
        return request.getfixturevalue("sqlite_url")
    template = request.getfixturevalue("migrated_postgres")
    return request.getfixturevalue("postgres").new_database(copy_of=template)


@pytest.fixture
def make_client(sqlite_url):
    """Gives clients of an API inside this process, with no worker. Keywords are settings."""
    with ExitStack() as stack:

        def make(**settings):
            app = create_app(Settings(**{"database_url": sqlite_url} | settings))
            client = TestClient(app, base_url="http://localhost", client=("127.0.0.1", 1))
            return stack.enter_context(client)

        yield make


@pytest.fixture
def client(make_client):
    return make_client()


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """`serve --demo` with its worker and both models ready. Tests share it: leave those alone."""
    with demo_server(tmp_path_factory.mktemp("server")) as server:
        yield server


@pytest.fixture
def stored_client(make_client, database_url):
    """The same client, once on each kind of database.

    It reads a table in a thread, which spares each test the start of one more process.
    """
    client = make_client(database_url=database_url)
    client.app.state.task_pool = asyncio.to_thread
    return client
