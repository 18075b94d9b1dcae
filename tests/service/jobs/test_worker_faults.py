"""What befalls a real worker, on each kind of database."""

import time

import pytest

from brp_gable_service.jobs.job import MOST_ATTEMPTS
from brp_gable_service.jobs.queue import Queue
from tests.service.helpers import audited, queue_fit
from tests.service.jobs.watching import (
    ENDLESS,
    assert_ends_once,
    fitter_of,
    hold_a_fit,
    start_an_endless_fit,
)
from tests.service.processes import eventually, is_running


@pytest.fixture
def engine(stored_client):
    return stored_client.app.state.engine


def test_a_worker_killed_in_mid_fit_loses_its_fit_to_another(
    stored_client, engine, database_url, processes
):
    doomed = processes.worker(database_url)
    model_id, fitter = hold_a_fit(stored_client, doomed)
    doomed.kill()
    fitter.resume()
    eventually(lambda: not is_running(fitter))

    heir = processes.worker(database_url, worker_timeout_seconds=1)
    assert_ends_once(stored_client, engine, model_id, "ready")
    assert [entry["attempt"] for entry in heir.events("fit_started")] == [2]
    eventually(lambda: not Queue(engine).jobs())


def test_a_worker_that_only_seemed_dead_cannot_end_its_fit_again(client, sqlite_url, processes):
    engine = client.app.state.engine
    sleeper = processes.worker(sqlite_url)
    model_id, fitter = hold_a_fit(client, sleeper)
    with engine.begin() as connection:  # So that it does not stand still holding the write lock.
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        sleeper.popen.suspend()
    processes.worker(sqlite_url, worker_timeout_seconds=1)
    first = assert_ends_once(client, engine, model_id, "ready")

    fitter.resume()
    sleeper.popen.resume()
    sleeper.wait_for("fit_abandoned")
    assert assert_ends_once(client, engine, model_id, "ready") == first


def test_a_cancel_or_a_delete_in_mid_fit_stops_the_work(
    stored_client, engine, database_url, processes
):
    worker = processes.worker(database_url)
    cancelled = start_an_endless_fit(stored_client)
    fitter = fitter_of(worker)
    stored_client.post(f"/models/{cancelled}/cancel")
    eventually(lambda: not is_running(fitter))
    assert_ends_once(stored_client, engine, cancelled, "cancelled")

    deleted = start_an_endless_fit(stored_client)
    fitter = fitter_of(worker)
    assert stored_client.delete(f"/models/{deleted}").status_code == 204
    eventually(lambda: not is_running(fitter))

    assert_ends_once(stored_client, engine, queue_fit(stored_client), "ready")
    assert stored_client.get(f"/models/{deleted}").status_code == 404
    assert len(audited(engine, "fit_ended", deleted)) == 1


def test_a_fit_past_its_time_limit_fails_and_start_up_does_not_count(client, sqlite_url, processes):
    model_id = queue_fit(client, **ENDLESS)
    worker = processes.worker(sqlite_url, max_fit_seconds=0.5, worker_timeout_seconds=0.5)
    starting = fitter_of(worker)
    starting.suspend()  # As if it were compiling.
    eventually(lambda: client.get("/readyz").json()["workers"] == 1)
    time.sleep(1.5)
    assert client.get(f"/models/{model_id}").json()["status"] == "queued"

    starting.resume()
    resource = assert_ends_once(client, client.app.state.engine, model_id, "failed", "time_limit")
    assert "max_fit_seconds" in resource["error"]["detail"]


def test_a_fit_past_its_memory_limit_fails(client, sqlite_url, processes):
    processes.worker(sqlite_url, max_fit_memory_bytes=50 * 2**20)
    model_id = queue_fit(client)
    resource = assert_ends_once(client, client.app.state.engine, model_id, "failed", "memory_limit")
    assert "max_fit_memory_bytes" in resource["error"]["detail"]


def test_a_fit_that_kills_its_worker_every_time_fails(client, sqlite_url, processes):
    server = processes.serve(sqlite_url)
    model_id = queue_fit(client, **ENDLESS)
    for attempt in range(1, MOST_ATTEMPTS + 1):
        server.wait_for("fit_started", attempt)
        # Either may be the one that the system picks when memory runs out.
        victim = fitter_of(server) if attempt == 2 else server.descendants("--supervised-as")[0]
        victim.kill()
    assert_ends_once(client, client.app.state.engine, model_id, "failed", "worker_lost")
    assert_ends_once(client, client.app.state.engine, queue_fit(client), "ready")


def test_a_fit_whose_job_is_lost_is_queued_again(stored_client, engine, database_url, processes):
    model_id = queue_fit(stored_client)
    Queue(engine).remove([model_id])
    processes.worker(database_url)
    assert_ends_once(stored_client, engine, model_id, "ready")
