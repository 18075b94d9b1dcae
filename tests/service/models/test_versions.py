"""ETag and If-Match on all that can be edited, and finding and renaming a model."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from brp_gable_service.fhir.examples import MAPPING
from tests.service.helpers import audited, import_paper_model, problem, queue_fit

EDITS = {
    "card": ("PUT", "/models/ward/card", lambda n: {"intended_use": f"Use {n}."}),
    "mapping": ("PUT", "/models/ward/fhir-mapping", lambda n: MAPPING | {"title": f"Title {n}"}),
    "log": ("PUT", "/aliases/ward/monitoring", lambda n: {"mode": "live", "keep_days": 9 + n}),
    "alias": ("PUT", "/aliases/ward", lambda n: {"model_id": "ward"}),
    "name": ("PATCH", "/models/ward", lambda n: {"name": f"Name {n}"}),
}


@pytest.fixture
def client(make_client, database_url):
    client = make_client(database_url=database_url, monitoring_key="a secret of some length")
    client.put("/aliases/ward", json={"model_id": import_paper_model(client)})
    return client


@pytest.mark.parametrize("edit", EDITS)
def test_of_those_who_saw_the_same_version_only_one_saves(client, edit):
    method, path, body = EDITS[edit]

    def save(n, **headers):
        return client.request(method, path, json=body(n), headers=headers)

    seen = save(0).headers["etag"]
    assert client.get(path).headers["etag"] == seen
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda n: save(n, **{"If-Match": f"W/{seen}"}), range(1, 5)))
    [won] = [answer for answer in answers if answer.is_success]
    for answer in set(answers) - {won}:
        problem(answer, 412, "changed_meanwhile")
    assert client.get(path).headers["etag"] == won.headers["etag"] != seen
    problem(save(5, **{"If-None-Match": "*"}), 412, "changed_meanwhile")
    assert save(6).is_success


def test_what_another_has_changed_is_not_deleted(client):
    for edit, path in (("log", None), ("alias", None), ("name", "by id")):
        method, own, body = EDITS[edit]
        if path:
            own = f"/models/{import_paper_model(client)}"
        stale, fresh = (client.request(method, own, json=body(n)).headers["etag"] for n in (0, 1))
        problem(client.delete(own, headers={"If-Match": stale}), 412, "changed_meanwhile")
        assert client.delete(own, headers={"If-Match": fresh}).status_code == 204


def test_a_renamed_model_is_found_by_its_words_and_keeps_its_document(client):
    document, queued = client.get("/models/ward/document").text, queue_fit(client, method="compact")
    renamed = client.patch("/models/ward", json={"name": "Überleben 100%"}).json()
    assert audited(client.app.state.engine, "rename", renamed["id"]) == [{}]
    assert client.get("/models/ward/document").text == document
    assert "Überleben 100%" in client.get("/ui/models/ward/report").text

    def found(search):
        page = client.get("/models", params={"search": search}).json()
        assert page["total"] == len(page["items"])
        return [each["id"] for each in page["items"]]

    assert found("100% ÜBER") == found("WARD") == found(renamed["id"][:8]) == [renamed["id"]]
    assert found("diabetes") == [queued]
    assert found("diabetes ward") == []
    assert client.get(f"/models/{queued}").json()["method"] == "compact"
    problem(client.patch(f"/models/{queued}", json={"name": "x"}), 409, "model_not_ready")
