"""Predictions are audited in batches, and none is lost."""

from concurrent.futures import ThreadPoolExecutor

import sqlalchemy as sa

from brp_gable_service.db.connection import connect
from brp_gable_service.db.tables import audit
from tests.service.access.helpers import predict
from tests.service.helpers import import_paper_model, problem
from tests.service.processes import eventually


def audited(engine):
    with engine.connect() as connection:
        query = sa.select(audit.c.request_id).where(audit.c.action == "predict")
        return sorted(connection.scalars(query))


def request_ids(responses):
    assert {response.status_code for response in responses} == {200}
    return sorted(response.headers["x-request-id"] for response in responses)


def rename(engine, old, new):
    with engine.begin() as connection:
        connection.exec_driver_sql(f"ALTER TABLE {old} RENAME TO {new}")


def test_a_full_buffer_refuses_and_then_catches_up(make_client, database_url):
    client = make_client(database_url=database_url, audit_buffer=3)
    model_id, engine = import_paper_model(client), client.app.state.engine
    rename(engine, "audit", "away")
    answered = [predict(client, model_id) for _ in range(3)]
    client.app.state.predictions.write()
    refused = predict(client, model_id)
    problem(refused, 503, "audit_full")
    assert refused.headers["retry-after"] == "1"

    rename(engine, "away", "audit")
    eventually(lambda: not client.app.state.predictions.waiting)
    answered.append(predict(client, model_id))
    eventually(lambda: len(audited(engine)) >= 4)
    assert audited(engine) == request_ids(answered)


def test_every_answer_is_there_once_after_a_stop(processes, sqlite_url):
    server = processes.serve(sqlite_url, "--no-worker")
    model_id = import_paper_model(server.client)
    with ThreadPoolExecutor(8) as pool:
        answered = list(pool.map(lambda _: predict(server.client, model_id), range(300)))
    assert server.stop() == 0
    engine = connect(sqlite_url)
    assert audited(engine) == request_ids(answered)
    engine.dispose()
    logged = [
        line["request_id"] for line in server.events("request") if line["route"] == "/predict"
    ]
    assert sorted(logged) == request_ids(answered)


def test_entries_that_cannot_be_written_at_a_stop_go_to_the_log(processes, sqlite_url):
    server = processes.serve(sqlite_url, "--no-worker")
    model_id, engine = import_paper_model(server.client), connect(sqlite_url)
    rename(engine, "audit", "away")
    engine.dispose()
    answered = predict(server.client, model_id)
    server.stop()
    (entry,) = server.events("audit_entry_unwritten")
    assert (entry["actor"], entry["model_id"]) == ("local", model_id)
    assert entry["request_id"] == answered.headers["x-request-id"]
