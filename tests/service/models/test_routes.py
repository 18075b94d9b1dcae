import json
from pathlib import Path

import pytest

from tests.cohorts import paper_model, reference
from tests.service.helpers import (
    audited,
    ended,
    import_document,
    import_paper_model,
    post_fit,
    problem,
    queue_fit,
    stored_chunks,
)


def test_an_imported_document_comes_back_as_it_went_in(stored_client):
    own = {"name": "a\x00'; DROP <b>\u00e9", "metadata": {"z": [0.1 + 0.2, None], "a": "\x00"}}
    document = reference("paper_model") | own
    response = stored_client.post("/models/import", json=document)
    resource = response.json()
    assert (response.status_code, resource["status"], resource["name"]) == (
        201,
        "ready",
        own["name"],
    )
    assert [notice["code"] for notice in resource["warnings"]] == ["not_validated"]
    assert stored_client.get(response.headers["Location"]).json() == resource
    assert stored_client.get(f"/models/{resource['id']}/document").json() == document


def test_rules_and_importance_are_the_librarys(client):
    model_id = import_paper_model(client)
    rules = client.get(f"/models/{model_id}/rules").json()
    assert (rules["model_id"], rules["intercept"]) == (model_id, 0)
    assert [term["text"] for term in rules["terms"]] == [term.text for term in paper_model().terms]
    assert rules["terms"][1]["effect"] == pytest.approx(0.856430, abs=1e-6)
    assert rules["terms"][0]["relative_importance"] == 100
    assert client.get(f"/models/{model_id}/importance").json() == paper_model().importance()


def test_an_effect_that_overflows_is_null(client):
    document = reference("paper_model")
    document["terms"][1]["coefficient"] = 1e4
    rules = client.get(f"/models/{import_document(client, document)}/rules").json()
    assert rules["terms"][1]["effect"] is None


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (json.dumps(reference("paper_model") | {"format_version": 5}), "newer"),
        (json.dumps(reference("paper_model") | {"colour": 1}), "colour"),
        (json.dumps(reference("paper_model")).replace("age <= 73 AND", "age <= 74 AND"), "text"),
        ("[]", "object"),
    ],
)
def test_a_bad_document_is_refused_and_not_stored(client, body, words):
    response = client.post("/models/import", content=body)
    assert words in problem(response, 422, "invalid_document")["detail"]
    assert client.get("/models").json()["total"] == 0


def test_the_list_is_paged_newest_first(stored_client):
    ids = [import_paper_model(stored_client) for _ in range(3)]
    page = stored_client.get("/models", params={"limit": 2, "offset": 1}).json()
    assert ([item["id"] for item in page["items"]], page["total"]) == ([ids[1], ids[0]], 3)
    assert stored_client.get("/models", params={"status": "failed"}).json()["items"] == []
    refused = problem(stored_client.get("/models?limit=0"), 422, "invalid_request")
    assert refused["errors"][0]["field"] == "limit"


def test_an_unknown_model_is_a_404_everywhere(stored_client):
    for name in ("nobody", "%00", "%C3%A9" * 200):
        for part in ("", "/rules", "/importance", "/document"):
            problem(stored_client.get(f"/models/{name}{part}"), 404, "model_not_found")
        problem(stored_client.post(f"/models/{name}/cancel"), 404, "model_not_found")
        problem(stored_client.delete(f"/models/{name}"), 404, "model_not_found")


def test_a_deleted_model_is_gone_at_once(stored_client):
    model_id = import_paper_model(stored_client)
    assert stored_client.get(f"/models/{model_id}/rules").status_code == 200
    problem(stored_client.post(f"/models/{model_id}/cancel"), 409, "fit_ended")
    assert stored_client.delete(f"/models/{model_id}").status_code == 204
    problem(stored_client.get(f"/models/{model_id}/rules"), 404, "model_not_found")


def test_a_queued_fit_is_not_ready_and_can_be_cancelled_or_deleted(stored_client):
    client, engine = stored_client, stored_client.app.state.engine
    cancelled, deleted = queue_fit(client), queue_fit(client)
    assert stored_chunks(engine) == 2
    problem(client.get(f"/models/{cancelled}/rules"), 409, "model_not_ready")
    problem(
        client.post("/predict", json={"model_id": deleted, "patient": {}}), 409, "model_not_ready"
    )
    problem(client.put("/aliases/early", json={"model_id": deleted}), 409, "model_not_ready")

    for _ in range(2):
        assert client.post(f"/models/{cancelled}/cancel").json()["status"] == "cancelled"
    assert client.delete(f"/models/{deleted}").status_code == 204
    assert stored_chunks(engine) == 0
    for model_id in (cancelled, deleted):
        assert audited(engine, "fit_ended", model_id) == [{"status": "cancelled"}]


def test_a_fitted_model_with_a_set_of_levels_gives_its_rules_and_predicts(server):
    client, table = server.client, Path(__file__).with_name("wards.csv").read_bytes()
    fit = post_fit(client, table, target="died", method="compact").json()
    assert ended(client, fit["id"])["status"] == "ready"
    terms = client.get(f"/models/{fit['id']}/rules").raise_for_status().json()["terms"]
    with_sets = [term for term in terms if "ward in {" in term["text"]]
    assert with_sets
    for term in with_sets:
        (levels,) = (test["value"] for test in term["conditions"] if test["op"] == "in")
        body = {"model_id": fit["id"], "patients": [{"ward": w, "age": 60} for w in levels]}
        for prediction in client.post("/predict", json=body).json()["predictions"]:
            assert term["id"] in [rule["id"] for rule in prediction["activated_rules"]]
