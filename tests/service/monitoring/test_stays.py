"""The log of a model with a schedule is judged on all of its predictions."""

from datetime import timedelta

import polars as pl
import pytest

from tests.core.histories.stays import HOUR, SCHEDULE, predictions, ward
from tests.service.helpers import problem
from tests.service.histories import document, form
from tests.service.monitoring.steps import ALIAS, codes, logged, monitor, performance, send

STAYS, RESULTS = ward(150)
MODEL = document() | {"format_version": 4, "intercept": -2}
MODEL["outcome"]["schedule"] = {key: SCHEDULE[key] for key in SCHEDULE if key != "event"}
MODEL["outcome"]["schedule"]["snooze"] = "12h"


def log(client, stays=STAYS):
    request = {"files": form(stays.drop("died"), RESULTS), "data": {"log": "true"}}
    return client.post(f"/models/{ALIAS}/predict-file", **request).raise_for_status()


def test_the_log_agrees_with_an_evaluation_of_the_same_stays(client):
    monitor(client, MODEL)
    rows = len(list(predictions(STAYS)))
    assert log(client).headers["X-Logged-Rows"] == str(rows)
    assert log(client).headers["X-Logged-Rows"] == "0"
    first = STAYS.row(0, named=True)
    patient = {"as_of": str(first["admitted"]), "history": []}
    again = {"model_id": ALIAS, "patient": patient, "patient_id": first["patient_id"]}
    client.post("/predict", json=again | {"fill_missing": True}).raise_for_status()
    assert len(logged(client)) == rows + 1

    receipt = send(client, STAYS[:100]).json()
    assert (receipt["matched"], receipt["events"]) == (100, STAYS["died"][:100].sum())
    half = performance(client)
    assert (half["first_predictions"], half["awaiting_outcome"]) == (100, 50)
    assert "outcomes_awaited" in codes(half)
    assert send(client, STAYS).json()["replaced"] == 0

    found = performance(client, thresholds=0.25, period="quarter")
    request = {"files": form(STAYS, RESULTS), "data": {"thresholds": "0.25"}}
    evaluated = client.post(f"/models/{ALIAS}/evaluate", **request).json()
    assert (found["rows"], found["patients"], found["awaiting_outcome"]) == (rows, 100, 0)
    assert sum(period["rows"] for period in found["periods"]) == rows
    assert found["metrics"]["auc"] == pytest.approx(evaluated["metrics"]["auc"])
    for name in ("sensitivity", "events_alerted", "median_lead_hours", "alerts_per_100_days"):
        assert found["alerts"][0][name] == pytest.approx(evaluated["alerts"][0][name])


def test_a_corrected_end_takes_the_outcome_from_later_predictions(client):
    monitor(client, MODEL)
    log(client)
    send(client, STAYS).raise_for_status()
    long = STAYS.filter(pl.col("left") - pl.col("admitted") > 30 * HOUR)[:1]
    shorter = long.with_columns(left=pl.col("admitted") + 7 * HOUR, died=1)
    assert send(client, shorter).json()["replaced"] == 1
    kept = [*predictions(STAYS.join(long, "admitted", how="anti")), *predictions(shorter)]
    found = performance(client)
    assert (found["rows"], found["events"]) == (len(kept), sum(y for *_, y in kept))


def test_many_predictions_of_a_few_patients_show_nothing(client):
    monitor(client, MODEL)
    log(client, STAYS[:10])
    receipt = send(client, STAYS).json()
    assert (receipt["matched"], receipt["unknown"]) == (10, 140)
    found = performance(client)
    assert found["rows"] > 30
    for part in (found, *found["periods"]):
        assert (part["metrics"], part["events"], part["gaps"], part["alerts"]) == ({}, None, [], [])


def test_a_faulty_table_of_stays_stores_nothing(client):
    monitor(client, MODEL)
    log(client, STAYS[:10])
    longer = STAYS[:1].with_columns(pl.col("left") + timedelta(days=1))
    problem(send(client, pl.concat([STAYS, longer])), 422, "conflicting_outcomes")
    problem(
        send(client, STAYS.rename({"admitted": "left", "left": "admitted"})), 422, "negative_time"
    )
    problem(send(client, STAYS, target="died"), 422, "invalid_options")
    assert {row.outcome for row in logged(client)} == {None}
