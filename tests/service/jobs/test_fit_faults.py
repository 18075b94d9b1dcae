"""What befalls a fit. One real server and worker outlive all of it, on each kind of database."""

import pytest

from brp_gable_service.db.connection import connect
from brp_gable_service.fits.queue import Queue
from brp_gable_service.fits.worker.runner import MOST_ATTEMPTS
from tests.service.helpers import audited, ended, queue_fit
from tests.service.jobs.watching import (
    ENDLESS,
    assert_ends_once,
    fitter_of,
    hold_a_fit,
    start_an_endless_fit,
)
from tests.service.processes import Processes, eventually, is_running


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def url(request, tmp_path_factory):
    if request.param == "postgres":
        return request.getfixturevalue("postgres").new_database()
    return f"sqlite:///{tmp_path_factory.mktemp('database')}/service.db"


@pytest.fixture(scope="module")
def service(url, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("service")) as started:
        yield started.serve(url)


@pytest.fixture
def engine(url):
    engine = connect(url)
    yield engine
    engine.dispose()


def test_a_fit_whose_job_is_lost_is_queued_again(service, engine):
    held, fitter = hold_a_fit(service.client, service)
    lost = queue_fit(service.client)
    Queue(engine).remove([lost])
    fitter.resume()
    ended(service.client, held)
    assert_ends_once(service.client, engine, lost, "ready")


def test_a_cancel_or_a_delete_in_mid_fit_stops_the_work(service, engine):
    client = service.client
    cancelled = start_an_endless_fit(client)
    fitter = fitter_of(service)
    client.post(f"/models/{cancelled}/cancel")
    eventually(lambda: not is_running(fitter))
    assert_ends_once(client, engine, cancelled, "cancelled")

    deleted = start_an_endless_fit(client)
    fitter = fitter_of(service)
    assert client.delete(f"/models/{deleted}").status_code == 204
    eventually(lambda: not is_running(fitter))

    assert_ends_once(client, engine, queue_fit(client), "ready")
    assert client.get(f"/models/{deleted}").status_code == 404
    assert len(audited(engine, "fit_ended", deleted)) == 1


def test_a_fit_that_kills_its_worker_every_time_fails(service, engine):
    earlier = len(service.events("fit_started"))
    model_id = queue_fit(service.client, **ENDLESS)
    for attempt in range(1, MOST_ATTEMPTS + 1):
        assert service.wait_for("fit_started", earlier + attempt)["attempt"] == attempt
        # Either may be the one that the system picks when memory runs out.
        victim = fitter_of(service) if attempt == 2 else service.descendants("--supervised-as")[0]
        victim.kill()
    assert_ends_once(service.client, engine, model_id, "failed", "worker_lost")
    assert_ends_once(service.client, engine, queue_fit(service.client), "ready")
