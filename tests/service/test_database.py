"""What PostgreSQL may do to a service on several machines."""

import pytest
import sqlalchemy as sa

from brp_gable_service.db import connection as database
from brp_gable_service.db.connection import UNAVAILABLE, connect, take_turns, transaction
from brp_gable_service.http.examples import DOCUMENT
from tests.service.helpers import import_document, problem


def test_a_machine_that_vanishes_with_a_lock_holds_up_nobody_for_long(
    make_client, postgres_url, monkeypatch
):
    client = make_client(database_url=postgres_url)
    model_id = import_document(client, DOCUMENT)
    engine = connect(postgres_url)
    with monkeypatch.context() as patch:
        patch.setattr(database, "ABANDONED_SECONDS", 1)
        vanished = engine.connect()
    take_turns(vanished, "aliases")
    assert client.put("/aliases/a", json={"model_id": model_id}).status_code == 200
    with vanished, pytest.raises(UNAVAILABLE):
        vanished.commit()
    engine.dispose()


def test_a_database_that_turned_read_only_refuses_writes_with_a_503(make_client, postgres_url):
    client = make_client(database_url=postgres_url)
    model_id = import_document(client, DOCUMENT)
    engine = client.app.state.engine
    with transaction(engine) as connection:
        change = f"ALTER DATABASE {engine.url.database} SET default_transaction_read_only = on"
        connection.execute(sa.text(change))
    engine.dispose()
    problem(client.post("/models/import", json=DOCUMENT), 503, "database_unavailable")
    assert client.get(f"/models/{model_id}/rules").status_code == 200
