import hashlib
import time

import pytest
import sqlalchemy as sa

from brp_gable.errors import DataError
from brp_gable_schemas.access import Scope
from brp_gable_service.access.keys import create_key, revoke_key
from brp_gable_service.db.tables import api_keys
from tests.service.access.helpers import bearer, close, let_copies_expire, new_key, predict
from tests.service.helpers import import_paper_model, problem
from tests.service.processes import run_command


def test_the_commands_create_list_and_revoke(tmp_path):
    def keys(*arguments):
        return run_command("keys", *arguments, cwd=tmp_path)

    missing = keys("revoke", "ward 3")
    assert missing.returncode == 1
    assert "There is no database" in missing.stderr
    assert list(tmp_path.iterdir()) == []

    created = keys("create", "ward 3", "--scope", "predict")
    (key,) = created.stdout.splitlines()
    assert str(tmp_path / "brp-gable.db") in created.stderr
    stored = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert key.encode() not in stored
    assert hashlib.sha256(key.encode()).hexdigest().encode() in stored

    assert keys("revoke", "ward 3").returncode == 0
    (line,) = keys("list").stdout.splitlines()
    assert line.startswith("ward 3  predict  created 20")
    assert "revoked 20" in line


def test_a_name_is_in_use_once_and_free_again_after_revocation(make_client, database_url):
    engine = make_client(database_url=database_url).app.state.engine
    first = create_key(engine, "ehr", Scope.PREDICT)
    with pytest.raises(DataError, match="There is a key named 'ehr'"):
        create_key(engine, "ehr", Scope.ADMIN)
    revoke_key(engine, "ehr")
    with pytest.raises(DataError, match="No key in use is named 'ehr'"):
        revoke_key(engine, "ehr")
    assert create_key(engine, "ehr", Scope.PREDICT) != first


@pytest.mark.parametrize("name", ["", " ehr", "a\nb", "a\x00b", "\x1b[2J", "\udcff", "x" * 101])
def test_a_name_that_would_mislead_in_a_list_is_refused(client, name):
    with pytest.raises(DataError, match="printable"):
        create_key(client.app.state.engine, name, Scope.FIT)


def test_revoking_the_last_key_does_not_open_the_service(make_client, database_url):
    client = make_client(database_url=database_url)
    key, engine = close(client), client.app.state.engine
    revoke_key(engine, "admin")
    with pytest.raises(sa.exc.DBAPIError, match="not allowed"), engine.begin() as connection:
        connection.execute(api_keys.delete())
    restarted = make_client(database_url=database_url)
    problem(restarted.get("/models"), 401, "unauthorized")
    problem(restarted.get("/models", headers=bearer(key)), 401, "unauthorized")


def test_a_new_key_works_at_once(client):
    close(client)
    key = create_key(client.app.state.engine, "new", Scope.PREDICT)
    assert client.get("/models", headers=bearer(key)).status_code == 200


def test_a_revocation_holds_in_every_process_within_two_seconds(processes, postgres_url):
    starting = [processes.start_server(postgres_url, "--no-worker") for _ in range(2)]
    busy, idle = (server.wait_until_up().client for server in starting)
    model_id = import_paper_model(busy)
    headers = bearer(new_key(postgres_url, "ehr", "predict"))
    let_copies_expire()
    for client in (busy, idle):
        problem(predict(client, model_id), 401, "unauthorized")
        assert predict(client, model_id, headers).status_code == 200

    assert run_command("keys", "revoke", "ehr", database_url=postgres_url).returncode == 0
    deadline = time.monotonic() + 2
    while time.monotonic() < deadline and predict(busy, model_id, headers).status_code == 200:
        time.sleep(0.02)
    problem(predict(busy, model_id, headers), 401, "unauthorized")
    time.sleep(max(0, deadline - time.monotonic()))
    problem(predict(idle, model_id, headers), 401, "unauthorized")


def test_keys_that_cannot_be_read_again_are_not_trusted(client):
    headers, engine = bearer(close(client)), client.app.state.engine
    with engine.begin() as connection:
        connection.exec_driver_sql("ALTER TABLE api_keys RENAME TO away")
    let_copies_expire()
    problem(client.get("/session", headers=headers), 503, "database_unavailable")
    assert client.get("/healthz").status_code == 200
    with engine.begin() as connection:
        connection.exec_driver_sql("ALTER TABLE away RENAME TO api_keys")
    assert client.get("/session", headers=headers).status_code == 200


def test_predictions_do_not_ask_the_database_one_by_one(client):
    model_id = import_paper_model(client)
    headers, statements = bearer(close(client)), []
    sa.event.listen(
        client.app.state.engine, "before_cursor_execute", lambda *_: statements.append(None)
    )
    started = time.monotonic()
    for _ in range(200):
        assert predict(client, model_id, headers).status_code == 200
    # What is left runs by the clock: copies are renewed, and the audit is written.
    assert len(statements) <= 15 * (time.monotonic() - started + 1)
