import pytest

from brp_gable_schemas.card import MOST_CHARACTERS, ModelCard
from tests.cohorts import DATA, reference
from tests.core.report.reading import Report
from tests.service.access.helpers import new_key
from tests.service.helpers import audited, import_document, import_paper_model, problem, queue_fit

FIELDS = list(ModelCard.model_fields)


def test_a_card_is_replaced_whole_audited_and_deleted_with_its_model(stored_client):
    client, model_id = stored_client, import_paper_model(stored_client)
    path = f"/models/{model_id}/card"
    blank = client.get(path).json()
    assert (blank["empty"], blank["updated_at"]) == (FIELDS, None)

    written = client.put(path, json={"developer": " Ward 7\nÜ ", "funding": "None"}).json()
    assert written == client.get(path).json()
    assert written["developer"] == "Ward 7\nÜ"
    assert written["updated_at"].endswith("Z")
    edited = client.put(path, json=written | {"funding": " ", "inclusion": "Adults"}).json()
    assert set(FIELDS) - set(edited["empty"]) == {"developer", "inclusion"}
    assert client.put(path, json={}).json()["empty"] == FIELDS
    assert [
        entry["changed"] for entry in audited(client.app.state.engine, "card_set", model_id)
    ] == [
        ["developer", "funding"],
        ["inclusion", "funding"],
        ["inclusion", "developer"],
    ]
    assert client.delete(f"/models/{model_id}").status_code == 204
    problem(client.put(path, json={}), 404, "model_not_found")


@pytest.mark.parametrize(
    "card",
    [{"fundng": "x"}, {"funding": 7}, {"funding": "\0"}, {"funding": "x" * (MOST_CHARACTERS + 1)}],
)
def test_a_faulty_field_is_named_and_changes_nothing(client, card):
    path = f"/models/{import_paper_model(client)}/card"
    kept = client.put(path, json={"funding": "None"}).json()
    [error] = problem(client.put(path, json=card), 422, "invalid_request")["errors"]
    assert [error["field"]] == list(card)
    assert client.get(path).json() == kept


def test_a_model_that_is_not_ready_has_no_card(client):
    problem(client.put(f"/models/{queue_fit(client)}/card", json={}), 409, "model_not_ready")


def test_everyone_reads_a_card_and_only_an_admin_writes_it(make_client, sqlite_url):
    keys = {scope: new_key(sqlite_url, scope, scope) for scope in ("predict", "fit", "admin")}
    client = make_client()
    client.headers["Authorization"] = f"Bearer {keys['admin']}"
    model_id = import_paper_model(client)
    for scope, key in keys.items():
        client.headers["Authorization"] = f"Bearer {key}"
        assert client.get(f"/models/{model_id}/card").status_code == 200
        status = client.put(f"/models/{model_id}/card", json={}).status_code
        assert status == (200 if scope == "admin" else 403)
        page = client.get(f"/ui/models/{model_id}/card").text
        assert ("Save the card" in page) == (scope == "admin")
        assert ("Recalibrate" in page) == (scope != "predict")
        status = client.post(f"/ui/models/{model_id}/evaluate").status_code
        assert status == (403 if scope == "predict" else 422)


def test_both_reports_have_the_card(stored_client):
    document = reference("paper_model") | {"terms": [], "features": []}
    path = f"/models/{import_document(stored_client, document)}"
    stored_client.put(f"{path}/card", json={"developer": "Ward <7>"})
    table = (DATA / "mgus2.csv").read_bytes()
    for page in (
        stored_client.get(f"{path}/report"),
        stored_client.post(f"{path}/report", content=table),
    ):
        assert "Developer Ward <7>" in Report(page.text).sections["card"]
