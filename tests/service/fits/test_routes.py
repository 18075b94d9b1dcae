"""POST /fit as far as the queue: these tests have no worker."""

import pytest

from tests.service.access.helpers import bearer, close
from tests.service.helpers import post_fit, problem, queue_fit, stored_chunks


def test_an_accepted_fit_says_how_its_table_was_read(client):
    response = post_fit(client, "pima", wait=0.1, target="diabetes", name="Pima")
    resource = response.json()
    assert (response.status_code, resource["status"], resource["name"]) == (202, "queued", "Pima")
    assert resource["outcome"]["positive"] == "pos"
    assert (resource["data"]["rows"], resource["data"]["events"]) == (768, 268)
    assert resource["options"]["n_bootstraps"] == 5
    assert client.get(response.headers["Location"]).json() == resource


def test_what_the_request_shows_is_refused_at_once_and_nothing_is_stored(client):
    for table, options, words in [
        ("pima", {}, "target"),
        ("pima", {"target": "diabetis"}, "diabetes"),
        ("pima", {"target": "diabetes", "bootstraps": 3}, "bootstraps"),
        ("pima", {"target": "diabetes", "max_degree": 0}, "max_degree"),
        ("pima", {"target": "diabetes", "horizons": 5}, "survival"),
        ("mgus2", {"time": "futime", "event": "death", "horizons": 5000}, "follow-up"),
        (b"", {"target": "y"}, "empty"),
        (b"x,y\n1,yes\n2,yes\n3,yes\n", {"target": "y"}, "'y'"),
    ]:
        response = post_fit(client, table, **options)
        assert response.status_code == 422
        assert words in response.json()["detail"]
    assert client.get("/models").json()["total"] == 0
    assert stored_chunks(client.app.state.engine) == 0


@pytest.mark.parametrize("wait", ["-1", "nan", "soon", "1e9"])
def test_a_wait_must_be_a_number_of_seconds(client, wait):
    response = post_fit(client, "pima", wait=wait, target="diabetes")
    assert problem(response, 422, "invalid_request")["errors"][0]["field"] == "wait"


def test_idempotency_and_a_full_queue(make_client, database_url):
    client = make_client(database_url=database_url, max_queued_fits=1)
    keyed = {"Idempotency-Key": "one"}
    model_id = queue_fit(client, headers=keyed)

    full = post_fit(client, "pima", target="diabetes")
    assert "max_queued_fits" in problem(full, 429, "queue_full")["detail"]
    assert int(full.headers["Retry-After"]) > 0
    assert queue_fit(client, headers=keyed) == model_id
    for table, seed in (("pima", 1), ("wdbc", 0)):
        other = post_fit(client, table, headers=keyed, target="diabetes", random_state=seed)
        problem(other, 422, "idempotency_key_reused")
    assert stored_chunks(client.app.state.engine) == 1

    client.delete(f"/models/{model_id}")
    assert queue_fit(client, headers=keyed) != model_id


def test_each_caller_has_idempotency_keys_of_its_own(client):
    callers = [bearer(close(client, name)) | {"Idempotency-Key": "1"} for name in ("one", "two")]
    first, second, again = (queue_fit(client, headers=caller) for caller in [*callers, callers[0]])
    assert first == again != second
