import csv
import getpass
import io
import json
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa

from brp_gable_service.audit import trail
from tests.service.access.helpers import PATIENT, bearer, close, predict
from tests.service.helpers import import_paper_model, post_fit, problem
from tests.service.processes import run_command


@pytest.fixture
def client(stored_client):
    return stored_client


def entries(client, **query):
    response = client.get("/audit", params=query)
    assert response.status_code == 200, response.text
    return response.json()["items"][::-1]


def test_it_says_who_did_what_when_and_with_which_model(client):
    started = datetime.now(UTC) - timedelta(milliseconds=1)
    first = import_paper_model(client)
    client.headers.update(bearer(close(client)))
    ward = bearer(close(client, "ward", "predict"))
    second = import_paper_model(client)
    for model_id in (first, second):
        client.put("/aliases/risk", json={"model_id": model_id})
    queued = post_fit(client, "pima", target="diabetes").json()["id"]
    client.post(f"/models/{queued}/cancel")
    client.delete(f"/models/{first}")
    answer = client.post(
        "/predict", json={"model_id": "risk", "patients": [PATIENT] * 3}, headers=ward
    )

    found = entries(client)
    assert [(entry["actor"], entry["action"], entry["model_id"]) for entry in found] == [
        ("local", "import", first),
        ("system", "key_create", None),
        ("system", "key_create", None),
        ("key:admin", "import", second),
        ("key:admin", "alias_set", first),
        ("key:admin", "alias_set", second),
        ("key:admin", "fit", queued),
        ("key:admin", "cancel", queued),
        ("key:admin", "fit_ended", queued),
        ("key:admin", "delete", first),
        ("key:ward", "predict", second),
    ]
    assert found[2]["detail"] == {"name": "ward", "scope": "predict"}
    assert found[5]["detail"].items() >= {"alias": "risk", "previous": first}.items()
    assert found[-1]["detail"] == {"route": "/predict", "patients": 3}
    assert found[-1]["request_id"] == answer.headers["x-request-id"]
    for entry in found:
        assert started <= datetime.fromisoformat(entry["time"]) <= datetime.now(UTC)


def test_what_was_refused_is_not_recorded_as_done(client):
    model_id = import_paper_model(client)
    client.put("/aliases/risk", json={"model_id": model_id})
    assert client.delete(f"/models/{model_id}").status_code == 409
    assert predict(client, model_id, age=None).status_code == 422
    assert [entry["action"] for entry in entries(client)] == ["import", "alias_set"]


def test_the_database_refuses_to_change_an_entry(client):
    import_paper_model(client)
    engine, before = client.app.state.engine, entries(client)
    changes = ["UPDATE audit SET actor = 'nobody'", "DELETE FROM audit"]
    for change in changes + ["TRUNCATE audit"] * (engine.dialect.name == "postgresql"):
        with pytest.raises(sa.exc.DBAPIError, match="not allowed"), engine.begin() as connection:
            connection.exec_driver_sql(change)
    assert entries(client) == before


def test_filters_and_pages(client):
    first, second = import_paper_model(client), import_paper_model(client)
    for model_id in (first, second, first, first):
        predict(client, model_id)
    everything = entries(client)
    assert entries(client, action="import") == everything[:2]
    assert len(entries(client, action="predict", model_id=first)) == 3
    assert entries(client, actor="key:nobody") == []
    middle = everything[3]["time"]
    assert entries(client, since=middle) == everything[3:]
    assert entries(client, until=middle.removesuffix("Z")) == everything[:3]

    page = client.get("/audit", params={"limit": 4}).json()
    rest = client.get("/audit", params={"limit": 2, "before": page["next_before"]}).json()
    assert [*page["items"], *rest["items"]] == everything[::-1]
    assert rest["next_before"] is None
    impossible = [{"since": "0001-01-01T00:00+10:00"}, {"before": 2**70}, {"actor": "key:\x00"}]
    mistaken = [{"actor": "ehr"}, {"action": "predicted"}, {"model_id": "an-alias"}]
    for query in impossible + mistaken:
        problem(client.get("/audit", params=query), 422, "invalid_request")


def test_exports_hold_every_entry_and_keep_text_as_text(client, database_url, monkeypatch):
    monkeypatch.setattr(trail, "EXPORT_PAGE", 2)
    model_id, name = import_paper_model(client), '=SUM(A1), "病棟" \\'
    client.headers.update(bearer(close(client, name)))
    for _ in range(3):
        predict(client, model_id)
    everything = entries(client)
    lines = client.get("/audit/export", params={"format": "jsonl"}).text.splitlines()
    assert list(map(json.loads, lines)) == everything
    rows = list(csv.DictReader(io.StringIO(client.get("/audit/export").text)))
    assert [json.loads(row["detail"]) for row in rows] == [one["detail"] for one in everything]
    assert rows[-1]["actor"] == f"key:{name}"
    assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row.values())


def test_the_command_exports_and_is_itself_named(sqlite_url):
    run_command("keys", "create", "ehr", "--scope", "fit", database_url=sqlite_url)
    exported = run_command("audit", "--since", "2020-01-01", database_url=sqlite_url)
    (row,) = csv.DictReader(io.StringIO(exported.stdout))
    assert (row["actor"], row["action"]) == (f"cli:{getpass.getuser()}", "key_create")
