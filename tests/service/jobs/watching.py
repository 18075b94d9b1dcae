"""Holding a real fit in mid-flight, and checking how it ended."""

from tests.service.helpers import audited, ended, queue_fit, stored_chunks
from tests.service.processes import eventually

# Far longer than any test waits, however fast the machine.
ENDLESS = {"n_bootstraps": 1000, "validation_folds": 50, "max_rules": 40, "cutoff_spacing": 0.02}


def fitter_of(process):
    """The process in which a worker, or a server's worker, fits."""
    return eventually(lambda: process.descendants("fitter"))[0]


def wait_for_status(client, model_id, status):
    eventually(lambda: client.get(f"/models/{model_id}").json()["status"] == status)


def hold_a_fit(client, process):
    """The id of a running fit, and its process, which stands still until it is resumed."""
    process.wait_for("worker_ready")
    fitter = fitter_of(process)
    fitter.suspend()
    model_id = queue_fit(client)
    wait_for_status(client, model_id, "running")
    return model_id, fitter


def start_an_endless_fit(client):
    model_id = queue_fit(client, **ENDLESS)
    eventually(lambda: client.get(f"/models/{model_id}").json()["progress"]["fraction"] > 0)
    return model_id


def assert_ends_once(client, engine, model_id, status, code=None):
    """Also that no table is left."""
    resource = ended(client, model_id)
    assert (resource["status"], (resource["error"] or {}).get("code")) == (status, code), resource
    assert [entry["status"] for entry in audited(engine, "fit_ended", model_id)] == [status]
    assert stored_chunks(engine) == 0
    return resource
