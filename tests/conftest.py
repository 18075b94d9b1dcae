import fcntl
import os
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

from brp_gable.kernels.cache import kernels_are_cached
from tests.postgres import Postgres

NEED_NO_KERNELS = (
    "tests/service/access",
    "tests/service/fhir",
    "tests/core/fhir",
    "tests/core/scoring",
)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs every real part, so a test that skips there has failed."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"Skipped in CI: {report.longrepr}"
    return report


def pytest_collection_modifyitems(items):
    """First what can run while the kernels compile, then the slow tests of the service."""
    items.sort(key=lambda item: (needs_kernels(item), not item.nodeid.startswith("tests/service")))


def needs_kernels(item):
    return not item.nodeid.startswith(NEED_NO_KERNELS)


def pytest_runtest_setup(item):
    if needs_kernels(item) or os.environ.get("PYTEST_XDIST_WORKER") == "gw0":
        compile_once()


@cache
def compile_once():
    """In one test process, while the others wait."""
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not kernels_are_cached():
            from brp_gable.fitting import warm_up

            warm_up()


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture
def postgres_url(postgres):
    return postgres.new_database()
