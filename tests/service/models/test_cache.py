import time

import sqlalchemy as sa

from tests.service.helpers import import_paper_model, problem


def test_another_process_obeys_a_move_and_a_deletion_within_two_seconds(make_client):
    one, other = make_client(), make_client()
    first, second = import_paper_model(one), import_paper_model(one)
    one.put("/aliases/risk", json={"model_id": first})
    assert other.get("/models/risk/rules").json()["model_id"] == first
    assert other.get(f"/models/{first}/rules").status_code == 200

    one.put("/aliases/risk", json={"model_id": second})
    one.delete(f"/models/{first}")
    time.sleep(2)
    assert other.get("/models/risk/rules").json()["model_id"] == second
    problem(other.get(f"/models/{first}/rules"), 404, "model_not_found")


def test_a_document_is_read_once(client):
    model_id = import_paper_model(client)
    statements = []
    sa.event.listen(
        client.app.state.engine, "before_cursor_execute", lambda *call: statements.append(call[2])
    )
    for _ in range(3):
        assert client.get(f"/models/{model_id}/rules").status_code == 200
        client.app.state.models.forget()
    assert sum("models.document" in statement for statement in statements) == 1
