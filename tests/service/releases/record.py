"""Stores what this release writes and answers, for every later release to be tested against.

    python -m tests.service.releases.record

Run it once for each release. It makes a folder named after the version, which never changes again.
Its models and its waiting table come from the public cohorts that tests/data/README.md credits,
and from the simulated ward.
"""

import csv
import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import polars as pl

from brp_gable_schemas.codes import CODES
from brp_gable_service.access.keys import KEY_PREFIX, create_key, revoke_key
from brp_gable_service.db.connection import connect
from brp_gable_service.demo.samples import sample_files
from brp_gable_service.fhir.examples import MAPPING
from tests.cohorts import DATA
from tests.postgres import Postgres
from tests.service.access.helpers import PATIENT, bearer
from tests.service.audit.databases import postgres_tool
from tests.service.helpers import UNFITTABLE, ended, import_paper_model
from tests.service.processes import Processes, eventually
from tests.service.releases.library import mgus2_with_causes, public_surface, record_library

HERE = Path(__file__).parent
KEYS = {"admin": f"{KEY_PREFIX}{0:064}", "revoked": f"{KEY_PREFIX}{1:064}"}
SURVIVAL = {"time": "time", "event": "status", "time_unit": "days", "horizons": "90,180"}
COMPETING = {"time": "ptime", "event": "cause", "positive": 1, "competing": 2, "horizons": "120"}
STAYS = {"start": "admitted", "end": "left", "event": "deteriorated"}
RATIO = '{"ratio": {"formula": "glucose / age"}}'
SHORT = {"method": "compact", "max_predictors": 3}
# Each outcome, each method, and each version of the model document.
FITS = {
    "binary": ("pima", {"target": "diabetes", "features": "glucose,mass,age"}),
    "continuous": ("bodyfat", {"target": "DEXfat", "method": "gable", "max_rules": 4}),
    "survival": ("veteran", SURVIVAL | {"method": "compact"}),
    "score": ("pima", {"target": "diabetes", "method": "points", "stability_refits": 20}),
    "competing": ("mgus2", COMPETING | {"method": "compact", "features": "age,sex,hgb,mspike"}),
    "formula": ("pima", {"target": "diabetes", "definitions": RATIO, "required": "ratio"} | SHORT),
    "entry": ("registry", {"time": "left", "event": "death", "entry": "age"} | SHORT),
    "history": ("ward", {"target": "deteriorated", "windows": "24h"} | SHORT),
    "schedule": ("stays", STAYS | {"every": "1d", "within": "1d", "windows": "12h"} | SHORT),
}
PUBLISHED = {
    "source": "An invented score.",
    "outcome": {"type": "binary", "target": "diabetes"},
    "inputs": {"glucose": {"range": [40, 200]}, "age": {}},
    "points": {"glucose > 140": 2, "age >= 50 or glucose > 180": 0.5},
    "risks": {"<2": 0.2, "2": 0.6},
}
MONITORING_KEY = "the key of a release's recorded log"
LOG = "/aliases/trial"


def tables_of(cohort):
    """The table, and any history."""
    if cohort in ("ward", "stays"):
        return [sample_files()[f"{name}.csv"] for name in (cohort, "results")]
    if cohort == "registry":
        table = mgus2_with_causes().eval("left = age + futime / 12")
        return [table[["sex", "hgb", "age", "left", "death"]].to_csv(index=False).encode()]
    if cohort == "mgus2":
        return [mgus2_with_causes().to_csv(index=False).encode()]
    return [(DATA / f"{cohort}.csv").read_bytes()]


def post(client, cohort, options, headers=None):
    options = options | {"n_bootstraps": 10, "validation_folds": 3}
    table, *history = tables_of(cohort)
    if history:
        response = client.post("/fit", data=options, files={"file": table, "history": history[0]})
    else:
        response = client.post("/fit", params=options, content=table, headers=headers)
    assert response.is_success, response.text
    return response.json()["id"]


def post_waiting_fit(client):
    return post(client, "veteran", SURVIVAL, {"Idempotency-Key": "waiting"})


def add_keys(database_url):
    engine = connect(database_url)
    for name, key in KEYS.items():
        with patch("secrets.token_hex", return_value=key.removeprefix(KEY_PREFIX)):
            create_key(engine, name, "admin")
    revoke_key(engine, "revoked")
    engine.dispose()


def prediction_requests():
    for alias, (cohort, _) in FITS.items():
        table, *history = tables_of(cohort)
        rows = list(csv.DictReader(table.decode().splitlines()))
        if history:
            results = pl.read_csv(history[0]).filter(patient_id=1).drop("patient_id").to_dicts()
            rows = [{"age": 67, "as_of": "2025-01-03T08:00", "history": results}]
        yield {"model_id": alias, "patients": [*rows[:3], rows[-1], {}], "fill_missing": True}
    yield {"model_id": "imported", "patient": PATIENT, "horizons": [120]}
    totals = [{"glucose": glucose, "age": 40} for glucose in (100, 150, 210)]
    yield {"model_id": "published", "patients": totals}


def run_a_trial(client):
    """Leaves a recalibrated model, and its log with outcomes."""
    table = (
        pl.read_csv(DATA / "pima.csv", null_values="NA").drop_nulls().with_row_index("patient_id")
    )
    updated = client.post("/models/binary/recalibrate", content=table.write_csv())
    client.put(LOG, json={"model_id": updated.raise_for_status().json()["id"]}).raise_for_status()
    client.put(f"{LOG}/monitoring", json={"mode": "silent", "keep_days": 36500}).raise_for_status()
    body = {"patients": table.to_dicts(), "patient_ids": table["patient_id"].to_list()}
    client.post("/predict", json=body | {"model_id": "trial"}).raise_for_status()
    client.post(f"{LOG}/outcomes", content=table.write_csv()).raise_for_status()


def fill(client, worker):
    """Leaves models that are ready, imported, failed, cancelled and waiting."""
    ids = {alias: post(client, *fit) for alias, fit in FITS.items()}
    failing = post(client, "veteran", SURVIVAL | UNFITTABLE)
    statuses = [ended(client, model_id)["status"] for model_id in (*ids.values(), failing)]
    assert statuses == ["ready"] * len(FITS) + ["failed"]
    worker.stop()
    ids["imported"] = import_paper_model(client)
    ids["published"] = client.post("/models/define", json=PUBLISHED).raise_for_status().json()["id"]
    for alias, model_id in ids.items():
        client.put(f"/aliases/{alias}", json={"model_id": model_id}).raise_for_status()
    client.put("/models/imported/fhir-mapping", json=MAPPING).raise_for_status()
    client.put("/models/score/card", json={"intended_use": "Tests."}).raise_for_status()
    client.patch("/models/score", json={"name": "Renamed"}).raise_for_status()
    run_a_trial(client)
    client.post(f"/models/{post(client, *FITS['binary'])}/cancel").raise_for_status()
    return post_waiting_fit(client)


def exchanges(client):
    def exchange(method, path, body=None):
        answer = client.request(method, path, json=body).raise_for_status().json()
        if path.endswith(("/validation", "/performance")):
            answer = {"metrics": answer["metrics"]}  # Its curves would be most of the file.
        return {"method": method, "path": path, "body": body, "answer": answer}

    predictions = [exchange("POST", "/predict", body) for body in prediction_requests()]
    paths = ["/audit", "/models", "/aliases", "/models/imported/fhir-mapping"]
    paths += ["/models/score/card", "/models/trial/document", f"{LOG}/performance"]
    paths += [f"/models/{alias}/{part}" for alias in FITS for part in ("rules", "validation")]
    # Replayed, the predictions must come after the audit, to which they add.
    return [*(exchange("GET", path) for path in paths), *predictions]


def record(started, database_url, file):
    server = started.serve(database_url, "--no-worker", monitoring_key=MONITORING_KEY)
    add_keys(database_url)
    client = server.client
    client.headers.update(bearer(KEYS["admin"]))
    eventually(lambda: client.get("/session").json()["name"])
    waiting = fill(client, started.worker(database_url))
    file.write_text(json.dumps({"waiting": waiting, "exchanges": exchanges(client)}) + "\n")
    documents = {name: client.get(f"/models/{name}/document").text for name in (*FITS, "published")}
    server.stop()
    return documents


def main():
    with tempfile.TemporaryDirectory() as folder, Postgres() as pg, Processes(folder) as started:
        made, live, url = Path(folder, "release"), Path(folder, "live.db"), pg.new_database()
        made.mkdir()
        record(started, url, made / "postgres-answers.json")
        postgres_tool("pg_dump", "--no-owner", f"--file={made / 'postgres.sql'}", url)
        documents = record(started, f"sqlite:///{live}", made / "sqlite-answers.json")
        with closing(sqlite3.connect(live)) as connection:
            connection.execute("VACUUM INTO ?", [str(made / "sqlite.db")])
        for alias, document in documents.items():
            (made / f"{alias}-model.json").write_text(document)
        client = started.serve(f"sqlite:///{folder}/open.db", "--no-worker").client
        record_library(made, public_surface(client, CODES))
        shutil.copytree(made, HERE / version("brp-gable"))


if __name__ == "__main__":
    main()
