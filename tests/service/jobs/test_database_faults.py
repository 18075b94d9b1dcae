"""A PostgreSQL that hangs, is slow, or is set up in an unusual way."""

import psycopg
import pytest
import sqlalchemy as sa

from brp_gable_service.db.connection import UNAVAILABLE, connect, transaction
from brp_gable_service.db.postgres import without_deadline
from tests.service.access.helpers import bearer, let_copies_expire, predict
from tests.service.helpers import ended, import_paper_model, problem, queue_fit
from tests.service.processes import eventually, run_command
from tests.service.proxies import DatabaseProxy


def test_service_and_worker_return_after_a_failover_that_leaves_connections_open(
    postgres_url, processes
):
    proxy = DatabaseProxy(postgres_url)
    with proxy.running():
        server = processes.serve(proxy.url)
        client = server.client
        model_id = import_paper_model(client)
        server.wait_for("worker_ready")

        proxy.fail_over()
        let_copies_expire()
        eventually(lambda: predict(client, model_id).status_code == 200)
        assert ended(client, queue_fit(client))["status"] == "ready"
        server.stop()


def test_readiness_fails_for_as_long_as_the_keys_cannot_be_read(postgres_url, processes):
    proxy = DatabaseProxy(postgres_url)
    with proxy.running():
        server = processes.serve(proxy.url, "--no-worker")
        client = server.client
        model_id = import_paper_model(client)

        proxy.fail_over(at=b"FROM api_keys")
        problem(client.get("/readyz"), 503, "database_unavailable")
        eventually(lambda: client.get("/readyz").status_code == 200)
        assert (proxy.era, predict(client, model_id).status_code) == (1, 200)
        server.stop()


def test_a_slow_statement_ends_unless_it_is_exempt(postgres_url):
    engine, slow = connect(postgres_url, timeout_seconds=2), sa.select(sa.func.pg_sleep(3))
    with transaction(engine) as connection, without_deadline(connection):
        connection.execute(slow)
    with pytest.raises(UNAVAILABLE), transaction(engine) as connection:
        connection.execute(slow)
    engine.dispose()


def test_a_database_without_an_encoding_works(postgres, processes):
    with psycopg.connect(postgres.url(), autocommit=True) as connection:
        connection.execute("CREATE DATABASE plain ENCODING SQL_ASCII LOCALE 'C' TEMPLATE template0")
    url = postgres.url("plain")
    key = run_command("keys", "create", "Zoë β", "--scope", "admin", database_url=url).stdout
    client = processes.serve(url).client
    client.headers.update(bearer(key.strip()))
    resource = ended(client, queue_fit(client, name="β2m"))
    assert (resource["status"], resource["name"]) == ("ready", "β2m")
    assert client.get("/audit?action=fit").json()["items"][0]["actor"] == "key:Zoë β"
