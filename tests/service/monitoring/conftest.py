import asyncio

import pytest

from tests.service.monitoring.steps import KEY


@pytest.fixture
def make_client(make_client):
    """With a key unless told otherwise, and with its tasks in threads, which start sooner."""

    def make(**settings):
        client = make_client(**{"monitoring_key": KEY} | settings)
        client.app.state.task_pool = asyncio.to_thread
        return client

    return make
