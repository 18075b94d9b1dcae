"""The steps of docs/guides/deployment.md, on a database that is in use."""

import shutil
import stat

import pytest
import sqlalchemy as sa

from brp_gable_service.cli.administration import PG_DUMP
from tests.service.access.helpers import bearer, close, predict
from tests.service.audit.databases import IDENTIFIER, marked_table, postgres_tool, stored_bytes
from tests.service.helpers import ended, import_paper_model, post_fit, problem
from tests.service.processes import run_command


def back_up_and_restore(database_url, folder, request):
    file = folder / "backup"
    if database_url.startswith("sqlite"):
        assert run_command("backup", file, database_url=database_url).returncode == 0
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        return f"sqlite:///{shutil.copy(file, folder / 'restored.db')}"
    words = PG_DUMP.split()
    postgres_tool(*(word.replace("FILE", str(file)).replace("URL", database_url) for word in words))
    empty = request.getfixturevalue("postgres").new_database()
    postgres_tool("pg_restore", "--no-owner", "--single-transaction", f"--dbname={empty}", file)
    return empty


def test_a_restored_service_is_the_same_but_for_waiting_tables(
    make_client, database_url, processes, tmp_path, request
):
    client = make_client(database_url=database_url)
    headers = bearer(close(client))
    client.headers.update(headers)
    client.put("/aliases/risk", json={"model_id": import_paper_model(client)})
    waiting = post_fit(client, marked_table(), target="diabetes").json()["id"]
    answer, audit = predict(client, "risk").json(), client.get("/audit").json()

    restored_url = back_up_and_restore(database_url, tmp_path, request)
    assert IDENTIFIER.encode() in stored_bytes(database_url)
    assert IDENTIFIER.encode() not in stored_bytes(restored_url)
    restored = make_client(database_url=restored_url)
    problem(predict(restored, "risk"), 401, "unauthorized")
    restored.headers.update(headers)
    assert restored.get("/audit").json() == audit
    assert predict(restored, "risk").json() == answer
    with pytest.raises(sa.exc.DBAPIError), restored.app.state.engine.begin() as connection:
        connection.exec_driver_sql("DELETE FROM audit")

    processes.worker(restored_url)
    assert ended(restored, waiting)["error"]["code"] == "table_lost"
    again = post_fit(restored, "pima", target="diabetes").json()["id"]
    assert ended(restored, again)["status"] == "ready"


def test_a_backup_overwrites_nothing_and_a_failed_one_leaves_nothing(tmp_path, sqlite_url):
    earlier, broken = tmp_path / "earlier", tmp_path / "broken.db"
    for file in (earlier, broken):
        file.write_text("something else")
    assert "File exists" in run_command("backup", earlier, database_url=sqlite_url).stderr
    assert earlier.read_text() == "something else"
    failed = run_command("backup", tmp_path / "new", database_url=f"sqlite:///{broken}")
    assert (failed.returncode, "No backup was made" in failed.stderr) == (1, True)
    assert not (tmp_path / "new").exists()
