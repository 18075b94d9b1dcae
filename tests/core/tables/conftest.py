import pytest


@pytest.fixture
def in_process(monkeypatch):
    """Reads binary files without a process for each, which would take most of the tests' time."""
    monkeypatch.setattr("brp_gable.tables.reading.read_apart", lambda read, limits: read())
