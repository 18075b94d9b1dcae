"""A monitored alias, and patients for it."""

from functools import cache

import numpy as np
import polars as pl
import sqlalchemy as sa

from brp_gable import BRPGableClassifier, BRPGableCompetingRisks, BRPGableRegressor
from brp_gable_service.db.tables import prediction_log
from tests.cohorts import DATA, paper_document_with_gaps, reference
from tests.service.helpers import import_document

ALIAS, KEY = "trial", "a secret of some length"
MONITORING = f"/aliases/{ALIAS}/monitoring"
PATIENT = {"age": 73, "hgb": 11.7, "creat": 1.2}
FEATURES = list(PATIENT)
DAY = 86_400


@cache
def cohort(rows=300):
    """Of mgus2, with an id, and a column for each type of outcome."""
    table = pl.read_csv(DATA / "mgus2.csv", null_values="NA").drop_nulls(FEATURES).head(rows)
    return table.select(
        *FEATURES,
        "futime",
        "death",
        patient_id=pl.format("MRNZQX{}", pl.int_range(pl.len())),
        early=((pl.col("futime") < 60) & (pl.col("death") == 1)).cast(int),
        cause=pl.col("death") * (1 + pl.int_range(pl.len()) % 2),
    )


@cache
def document(kind):
    if kind == "survival":
        return reference("paper_model") | {"horizons": [60, 120]}
    if kind == "gaps":  # It learnt from the gaps of hgb, and fills those of creat.
        found = paper_document_with_gaps()
        found["features"][2]["fill"] = 1.1
        return found
    table, quick = cohort(), {"n_bootstraps": 3, "random_state": 0}
    X = table[FEATURES]
    if kind == "continuous":
        fit = BRPGableRegressor(**quick).fit(X, table["futime"])
    elif kind == "competing":
        y = np.rec.fromarrays([table["cause"], table["futime"]], names="cause,futime")
        fit = BRPGableCompetingRisks(**quick).fit(X, y)
    else:
        options = {"method": "points"} if kind == "points" else quick
        fit = BRPGableClassifier(**options).fit(X, table["early"])
    return fit.model_.document.model_dump(mode="json")


def point(client, model_document, **options):
    model_id = import_document(client, model_document)
    client.put(f"/aliases/{ALIAS}", json={"model_id": model_id} | options).raise_for_status()
    return model_id


def monitor(client, model_document=None, **options):
    model_id = point(client, model_document or document("survival"))
    client.put(MONITORING, json={"mode": "silent"} | options).raise_for_status()
    return model_id


def predict_one(client, patient_id="MRNZQX0", **changes):
    body = {"model_id": ALIAS, "patient": PATIENT, "patient_id": patient_id}
    return client.post("/predict", json=body | changes)


def predict_all(client, table, **options):
    patients, ids = table[FEATURES].to_dicts(), table["patient_id"].to_list()
    body = {"model_id": ALIAS, "patients": patients, "patient_ids": ids}
    client.post("/predict", json=body | options).raise_for_status()


def send(client, table, **options):
    content = table if isinstance(table, str) else table.write_csv()
    return client.post(f"/aliases/{ALIAS}/outcomes", content=content, params=options)


def performance(client, **query):
    response = client.get(f"/aliases/{ALIAS}/performance", params=query)
    assert response.status_code == 200, response.text
    return response.json()


def logged(client):
    client.app.state.recorder.write()
    with client.app.state.engine.connect() as connection:
        return connection.execute(prediction_log.select().order_by("id")).all()


def let_pass(client, days):
    """As if all that is in the log had been logged so much earlier."""
    client.app.state.recorder.write()
    with client.app.state.engine.begin() as connection:
        connection.execute(
            sa.update(prediction_log).values(time=prediction_log.c.time - days * DAY)
        )


def codes(answer):
    return [warning["code"] for warning in answer["warnings"]]
