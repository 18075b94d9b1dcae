"""Markers planted in requests, sound and unsound, must be nowhere once those are answered."""

from brp_gable_service.fhir import examples as demo
from tests.service.access.helpers import PATIENT
from tests.service.audit.databases import IDENTIFIER, stored_bytes
from tests.service.helpers import import_paper_model

MEASUREMENT = "83.141592"
STRAY_WORD = "strayzqx"
TABLE = "record,age,hgb,creat,futime,death\n" + "".join(
    f"{IDENTIFIER}{row},{MEASUREMENT if row else STRAY_WORD},{9 + row / 8},1,{row + 1},{row % 2}\n"
    for row in range(40)
)
BUNDLE = {
    "resourceType": "Bundle",
    "type": "collection",
    "entry": [{"resource": demo.PATIENT | {"id": IDENTIFIER, "birthDate": STRAY_WORD}}],
}


def test_no_value_sent_stays_in_the_database_the_log_or_the_metrics(processes, sqlite_url):
    server = processes.serve(sqlite_url, "--no-worker", log_level="debug")
    client = server.client
    model_id = import_paper_model(client)
    path = f"/models/{model_id}"
    client.put(f"{path}/fhir-mapping", json=demo.MAPPING).raise_for_status()
    patient = PATIENT | {"record": IDENTIFIER, "age": float(MEASUREMENT)}
    asked, file = {"model_id": model_id, "horizons": [120]}, {"file": (f"{IDENTIFIER}.csv", TABLE)}
    expected = [
        (200, client.post("/predict", json=asked | {"patients": [patient] * 20})),
        (422, client.post("/predict", json=asked | {"patient": patient | {"hgb": STRAY_WORD}})),
        (422, client.post("/predict", content=f'{{"patient": {IDENTIFIER}')),
        (404, client.get(f"/models/{IDENTIFIER}?{IDENTIFIER}")),
        (200, client.get(path, headers={"X-Request-ID": IDENTIFIER})),
        (200, client.post(f"{path}/predict-file?horizons=120", files=file)),
        (422, client.post("/fit?time=futime&event=death", files=file)),
        (422, client.post(f"{path}/fhir/predict", json=BUNDLE)),
    ]
    for status, response in expected:
        assert response.status_code == status, response.text

    places = {"metrics": client.get("/metrics").content}
    assert server.stop() == 0
    places |= {"log": server.log().encode(), "database": stored_bytes(sqlite_url)}
    assert all(b"/predict-file" in held for held in places.values()), "The search must find things"
    markers = (IDENTIFIER, MEASUREMENT, STRAY_WORD)
    assert [(m, name) for m in markers for name, held in places.items() if m.encode() in held] == []
