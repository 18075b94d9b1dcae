"""A marker in an identifier column is nowhere once its fit has ended, however it ended."""

from tests.service.audit.databases import IDENTIFIER, marked_table, stored_bytes
from tests.service.helpers import UNFITTABLE, ended, post_fit, queue_fit
from tests.service.jobs.watching import ENDLESS


def test_the_marker_is_nowhere_after_any_end(database_url, processes):
    def is_stored():
        return IDENTIFIER.encode() in stored_bytes(database_url)

    server = processes.serve(database_url, log_level="debug")
    client = server.client
    assert post_fit(client, marked_table(), target="record_number").status_code == 422
    assert not is_stored()

    for status, options in (("ready", {"validation_folds": 2}), ("failed", UNFITTABLE)):
        assert ended(client, queue_fit(client, marked_table(), **options))["status"] == status
        assert not is_stored()

    for removal in ("POST /models/{}/cancel", "DELETE /models/{}"):
        model_id = queue_fit(client, marked_table(), **ENDLESS)
        assert is_stored()
        client.request(*removal.format(model_id).split()).raise_for_status()
        assert not is_stored()
    server.stop()
    assert "fit_ended" in server.log()
    assert IDENTIFIER not in server.log()
