"""The storage of a fit, step by step, with a crash or a rival between the steps."""

import random

import pytest

from brp_gable.errors import DataError
from brp_gable_schemas.options import FitOptions
from brp_gable_service.db.connection import now, transaction
from brp_gable_service.fits import lifecycle, uploads
from brp_gable_service.fits.intake import FitRequest
from brp_gable_service.models.results import document_columns, failure
from tests.cohorts import paper_model
from tests.service.helpers import audited, stored_chunks

RESULT = document_columns(paper_model())


@pytest.fixture
def engine(stored_client):
    return stored_client.app.state.engine


@pytest.fixture
def accept(stored_client):
    intake = stored_client.app.state.intake
    return lambda content=b"x,y": intake.accept(FitRequest(content, FitOptions(target="y")), {}).id


def test_a_large_table_travels_in_chunks_and_is_never_used_in_part(engine, accept):
    content = random.Random(0).randbytes(2 * uploads.CHUNK_BYTES + 1)
    claim = lifecycle.claim(engine, accept(content))
    assert stored_chunks(engine) == 3
    assert uploads.load(engine, claim.model_id, claim.checksum) == content

    with transaction(engine) as connection:
        connection.execute(uploads.uploads.delete().where(uploads.uploads.c.position == 2))
    with pytest.raises(DataError, match="send it again"):
        uploads.load(engine, claim.model_id, claim.checksum)


def test_of_two_workers_on_one_fit_only_the_later_counts(stored_client, engine, accept):
    model_id = accept()
    earlier, later = lifecycle.claim(engine, model_id), lifecycle.claim(engine, model_id)
    assert not lifecycle.write(engine, earlier, **failure("late", "Too late."))
    assert lifecycle.write(engine, later, **RESULT)
    assert stored_client.get(f"/models/{model_id}/document").status_code == 409
    assert [lifecycle.publish(engine, claim) for claim in (later, earlier, later)] == [
        "ready",
        None,
        None,
    ]
    assert lifecycle.claim(engine, model_id) is None
    assert len(audited(engine, "fit_ended", model_id)) == 1


def test_a_result_survives_a_crash_between_the_erasure_and_the_end(engine, accept):
    model_id = accept()
    crashed = lifecycle.claim(engine, model_id)
    assert not crashed.has_result
    lifecycle.write(engine, crashed, **RESULT)
    uploads.erase(engine, model_id)
    successor = lifecycle.claim(engine, model_id)
    assert successor.has_result
    assert lifecycle.publish(engine, successor) == "ready"


def test_a_cancellation_beats_a_result_that_is_not_yet_published(stored_client, engine, accept):
    claim = lifecycle.claim(engine, accept())
    lifecycle.write(engine, claim, **RESULT)
    stored_client.post(f"/models/{claim.model_id}/cancel")
    assert lifecycle.publish(engine, claim) is None
    assert stored_client.get(f"/models/{claim.model_id}").json()["status"] == "cancelled"


def test_handing_a_fit_back_costs_no_attempt(engine, accept):
    model_id = accept()
    lifecycle.hand_back(engine, lifecycle.claim(engine, model_id))
    assert lifecycle.claim(engine, model_id).attempt == 1


def test_the_sweep_erases_what_crashes_left_and_nothing_else(engine, accept):
    waiting, cancelled = accept(), accept()
    for orphan in ("arriving", "abandoned"):
        uploads.store(engine, orphan, b"x,y")
    table = uploads.uploads
    with transaction(engine) as connection:
        lifecycle.cancel(connection, cancelled)
        old = table.update().where(table.c.model_id != "arriving")
        connection.execute(old.values(stored_at=now() - 2 * uploads.ORPHAN_AFTER))
    uploads.erase_leftovers(engine)
    with engine.connect() as connection:
        assert {row.model_id for row in connection.execute(table.select())} == {waiting, "arriving"}


@pytest.mark.parametrize(
    ("code", "is_freed"), [("storage_full", True), ("table_lost", True), ("no_events", False)]
)
def test_a_failure_that_may_pass_frees_the_idempotency_key(client, code, is_freed):
    intake, request = client.app.state.intake, FitRequest(b"x,y", FitOptions(target="y"), "once")
    claim = lifecycle.claim(intake.engine, intake.accept(request, {}).id)
    lifecycle.write(intake.engine, claim, **failure(code, "It failed."))
    assert lifecycle.publish(intake.engine, claim) == "failed"
    again = intake.accept(request, {})
    assert again.status == ("queued" if is_freed else "failed")
    assert intake.look_ahead(request) == again.id
