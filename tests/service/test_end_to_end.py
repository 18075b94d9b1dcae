"""Fits and the demo, against a real server and worker."""

import psutil

from tests.service.cds.charts import ward_chart
from tests.service.cds.record_system import RecordSystem
from tests.service.helpers import UNFITTABLE, import_paper_model, post_fit, problem


def test_a_table_that_cannot_be_fitted_is_a_422_and_a_failed_model(server):
    response = post_fit(server.client, "pima", wait=300, target="diabetes", **UNFITTABLE)
    assert response.status_code == 422
    resource = server.client.get(response.headers["Location"]).json()
    assert resource["status"] == "failed"
    assert resource["error"] == {key: response.json()[key] for key in ("code", "detail")}


def test_the_demo_has_its_models_and_a_second_start_fits_nothing(server, make_client):
    for alias, method in (("mgus2", "brp_gable"), ("mgus2-compact", "compact")):
        resource = server.client.get(f"/models/{alias}").json()
        assert (resource["status"], resource["options"]["method"]) == ("ready", method)
    assert server.client.get("/models/mgus2-compact/fhir-mapping").status_code == 200
    assert server.client.get("/models/mgus2-progression/rules").json()["competing_terms"]
    patient = {"age": 85, "sex": "F", "hgb": 13, "mspike": 1.2}
    answer = server.client.post(
        "/predict", json={"model_id": "mgus2-progression", "patient": patient}
    )
    twenty_years = answer.json()["predictions"][0]["risks"][-1]
    assert twenty_years["risk"] < 0.08 < 0.85 < twenty_years["competing_risk"]

    before = server.client.get("/models").json()["total"]
    make_client(database_url=f"sqlite:///{server.log_path.parent}/service.db", demo=True)
    assert server.client.get("/models").json()["total"] == before


def test_the_demos_simulated_ward_says_what_it_is_on_a_card_from_a_history(server):
    resource = server.client.get("/models/simulated-ward").json()
    assert "simulation" in resource["name"]
    [card] = RecordSystem(server.client, ward_chart()).cards("simulated-ward")
    assert "imulat" in card["summary"]
    assert "highest heart rate in 24 hours: 131" in card["detail"]
    assert "diabetes recorded so far: yes" in card["detail"]


def test_a_demo_model_that_did_not_become_ready_is_fitted_again(make_client):
    first = make_client(demo=True)
    problem(first.get("/readyz"), 503, "starting")
    cancelled = first.post("/models/mgus2/cancel").json()["id"]
    resource = make_client(demo=True).get("/models/mgus2").json()
    assert resource["status"] == "queued"
    assert resource["id"] != cancelled


def test_the_api_process_loads_no_heavy_library(server):
    import_paper_model(server.client)
    assert server.client.get("/models/mgus2/report").status_code == 200
    loaded = [part.path for part in psutil.Process(server.pid).memory_maps()]
    assert any("pydantic_core" in path for path in loaded)
    for library in ("numba", "llvmlite", "sklearn", "matplotlib", "polars"):
        assert not [path for path in loaded if library in path]
