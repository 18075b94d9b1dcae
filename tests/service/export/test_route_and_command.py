import sqlite3
from contextlib import closing

import pytest

from tests.cohorts import REFERENCE
from tests.core.fhir.records import paper_document
from tests.service.helpers import import_document, import_paper_model, problem
from tests.service.processes import run_command


def test_the_route_gives_a_select_that_runs(client):
    model_id = import_document(client, paper_document(creat={"fill": 1.2}))
    query = "format=sql&dialect=sqlite&table=my ward&horizons=120,60&fill_missing=creat"
    response = client.get(f"/models/{model_id}/export?{query}")
    assert response.headers["content-type"] == "text/plain; charset=utf-8"
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute('CREATE TABLE "my ward" AS SELECT 73 AS age, 11.7 AS hgb, NULL AS creat')
        [row] = database.execute(f"SELECT linear_predictor, risk_120 FROM ({response.text})")
    assert row == pytest.approx((1.2938, 0.6456), abs=1e-4)


def test_the_route_names_what_is_wrong(client):
    path = f"/models/{import_paper_model(client)}/export"
    problem(client.get(path), 422, "invalid_horizon")
    for name, value in [("dialect", "mysql"), ("format", "xml"), ("tabel", "x"), ("horizons", "x")]:
        response = client.get(path, params={name: value})
        assert (response.status_code, name in response.json()["detail"]) == (422, True)


def test_the_command_writes_what_the_route_does(client, tmp_path):
    model, output = REFERENCE / "paper_model.json", tmp_path / "risk.sql"
    flags = ["--dialect", "mssql", "--table", "dbo.ward", "--horizons", "60,120"]
    flags += ["--model-id", model_id := import_paper_model(client)]
    route = f"/models/{model_id}/export?dialect=mssql&table=dbo.ward"
    assert run_command("export", model, *flags, "-o", output).returncode == 0
    assert output.read_text() == client.get(f"{route}&horizons=60&horizons=120").text
    refused = run_command("export", model)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "horizons" in refused.stderr
