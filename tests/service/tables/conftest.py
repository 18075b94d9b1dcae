import pytest
from starlette.testclient import TestClient

from brp_gable_service.app import create_app
from brp_gable_service.settings import Settings


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    """One API for a module's tests, so that its reading process starts once."""
    folder = tmp_path_factory.mktemp("api")
    app = create_app(Settings(database_url=f"sqlite:///{folder}/service.db"))
    with TestClient(app, base_url="http://localhost", client=("127.0.0.1", 1)) as client:
        yield client
