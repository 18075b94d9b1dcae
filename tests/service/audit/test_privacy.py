"""Markers planted in a table and in requests must be nowhere once the work is done."""

from tests.cohorts import DATA
from tests.service.audit.databases import stored_bytes
from tests.service.helpers import ended, post_fit

IDENTIFIER = "MRNZQX"
MEASUREMENT = "83.141592"  # A predictor's value that is neither extreme nor a likely cutoff.
STRAY_WORD = "strayzqx"


def marked_table():
    header, *rows = (DATA / "pima.csv").read_text().splitlines()
    lines = [f"{IDENTIFIER}{number:05},{row}" for number, row in enumerate(rows)]
    return "\n".join([f"record_number,{header}", *lines]).encode()


def test_no_marker_stays_in_the_database_the_logs_or_the_metrics(processes, database_url):
    server = processes.serve(database_url, "--no-worker", log_level="debug")
    client, table = server.client, marked_table()
    fitted, cancelled = (post_fit(client, table, target="diabetes").json()["id"] for _ in range(2))
    spoilt = table.replace(b",148,", f",{STRAY_WORD},".encode(), 1)
    refused = post_fit(client, spoilt, target="diabetes")
    assert IDENTIFIER.encode() in stored_bytes(database_url), "The search must be able to find it"

    client.post(f"/models/{cancelled}/cancel")
    worker = processes.worker(database_url, log_level="debug")
    assert ended(client, fitted)["status"] == "ready"
    assert refused.status_code == 422 or ended(client, refused.json()["id"])["status"] == "failed"
    patient = {"record_number": IDENTIFIER, "glucose": float(MEASUREMENT)}
    asked = {"model_id": fitted, "fill_missing": True}
    statuses = [
        client.post("/predict", json=asked | {"patients": [patient] * 20}),
        client.post("/predict", json=asked | {"patient": {"glucose": STRAY_WORD}}),
        client.post("/predict", content=f'{{"patient": {IDENTIFIER}'),
        client.get(f"/models/{IDENTIFIER}?{IDENTIFIER}", headers={"X-Request-ID": IDENTIFIER}),
        client.post(
            f"/models/{fitted}/predict-file",
            files={"file": (f"{IDENTIFIER}.csv", spoilt)},
            data={"fill_missing": "true"},
        ),
    ]
    assert [response.status_code for response in statuses] == [200, 422, 422, 404, 200]
    audit = client.get("/audit/export").content
    assert audit.count(b",predict,") == 2

    places = {"audit": audit, "metrics": client.get("/metrics").content}
    places["database"] = stored_bytes(database_url)
    for name, process in (("API log", server), ("worker log", worker)):
        process.stop()
        places[name] = process.log().encode()
    markers = (IDENTIFIER, MEASUREMENT, STRAY_WORD)
    assert [(m, name) for m in markers for name, held in places.items() if m.encode() in held] == []
