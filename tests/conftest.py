import fcntl
import os
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

from brp_gable.compiled import kernels_are_cached

COMPILES_ITS_OWN = "test_installed.py"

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
    """The slow files go first, so that no process is left alone with one at the end."""
    items.sort(key=lambda item: (item.path.name != COMPILES_ITS_OWN, "service" not in item.nodeid))


def pytest_runtest_setup(item):
    if item.path.name != COMPILES_ITS_OWN:
        compile_once()


@cache
def compile_once():
    """In one test process, while the others wait."""
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not kernels_are_cached():
            from brp_gable.fitting import warm_up

            warm_up()
