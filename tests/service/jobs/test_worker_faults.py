"""What befalls a real worker, on each kind of database."""

import time

import pytest

from brp_gable_service.db.connection import transaction
from brp_gable_service.db.tables import models, workers
from brp_gable_service.fits.queue import Queue
from tests.service.helpers import queue_fit
from tests.service.jobs.watching import (
    ENDLESS,
    assert_ends_once,
    fitter_of,
    hold_a_fit,
)
from tests.service.processes import eventually, is_running


@pytest.fixture
def client(stored_client):
    return stored_client


@pytest.fixture
def engine(client):
    return client.app.state.engine


def test_a_worker_killed_in_mid_fit_loses_its_fit_to_another(
    client, engine, database_url, processes
):
    doomed = processes.worker(database_url)
    model_id, fitter = hold_a_fit(client, doomed)
    doomed.kill()
    fitter.resume()
    eventually(lambda: not is_running(fitter))

    heir = processes.worker(database_url, worker_timeout_seconds=1)
    assert_ends_once(client, engine, model_id, "ready")
    assert [entry["attempt"] for entry in heir.events("fit_started")] == [2]
    eventually(lambda: not Queue(engine).jobs())


def test_a_worker_that_only_seemed_dead_cannot_end_its_fit_again(
    client, engine, database_url, processes
):
    sleeper = processes.worker(database_url)
    model_id, fitter = hold_a_fit(client, sleeper)
    with transaction(engine) as connection:  # So that it does not stand still holding a lock.
        for table in (workers, models):
            connection.execute(table.select().with_for_update())
        sleeper.popen.suspend()
    processes.worker(database_url, worker_timeout_seconds=1)
    first = assert_ends_once(client, engine, model_id, "ready")

    fitter.resume()
    sleeper.popen.resume()
    sleeper.wait_for("fit_abandoned")
    assert assert_ends_once(client, engine, model_id, "ready") == first


def test_a_fit_past_its_time_limit_fails_and_start_up_does_not_count(
    client, engine, database_url, processes
):
    model_id = queue_fit(client, **ENDLESS)
    worker = processes.worker(database_url, max_fit_seconds=0.5, worker_timeout_seconds=0.5)
    starting = fitter_of(worker)
    starting.suspend()  # As if it were compiling.
    time.sleep(1.5)
    assert client.get("/readyz").json()["workers"] == 0  # Only one that can fit counts.
    assert client.get(f"/models/{model_id}").json()["status"] == "queued"

    starting.resume()
    resource = assert_ends_once(client, engine, model_id, "failed", "time_limit")
    assert "max_fit_seconds" in resource["error"]["detail"]


def test_a_fit_past_its_memory_limit_fails(client, engine, database_url, processes):
    processes.worker(database_url, max_fit_memory_bytes=50 * 2**20)
    model_id = queue_fit(client)
    resource = assert_ends_once(client, engine, model_id, "failed", "memory_limit")
    assert "max_fit_memory_bytes" in resource["error"]["detail"]
