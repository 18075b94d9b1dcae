"""Steps that many tests of the service take. `client` is a TestClient or a server's own client."""

import sqlalchemy as sa

from brp_gable_service.db.tables import audit, uploads
from tests.cohorts import DATA, reference
from tests.service.processes import eventually

QUICK = {"n_bootstraps": 5, "validation_folds": 0}
# The table's reader finds nothing wrong with this; the fit does.
UNFITTABLE = {"candidate_rules": '[[{"feature": "age", "op": "==", "value": 50}]]'}


def import_document(client, document):
    response = client.post("/models/import", json=document)
    assert response.status_code == 201, response.text
    return response.json()["id"]


def import_paper_model(client, **changes):
    return import_document(client, reference("paper_model") | changes)


def post_fit(client, table, *, wait=None, headers=None, **options):
    """`table` is a cohort's name or a file's bytes. The fit is quick by default."""
    content = table if isinstance(table, bytes) else (DATA / f"{table}.csv").read_bytes()
    return client.post(
        "/fit",
        params={"wait": wait} if wait else {},
        headers=headers,
        files={"file": ("table.csv", content)},
        data=QUICK | options,
    )


def ended(client, model_id):
    """The model's resource, once its fit has ended in any way."""

    def resource():
        found = client.get(f"/models/{model_id}").json()
        return found if found["status"] in ("ready", "failed", "cancelled") else None

    return eventually(resource)


def problem(response, status, code):
    """The body of a response that must be this problem."""
    assert (response.status_code, response.json().get("code")) == (status, code), response.text
    assert response.headers["content-type"] == "application/problem+json"
    return response.json()


def queue_fit(client, table="pima", **options):
    """The id of an accepted fit; without options, of `diabetes` in the Pima cohort."""
    response = post_fit(client, table, **{"target": "diabetes"} | options)
    assert response.status_code == 202, response.text
    return response.json()["id"]


def stored_chunks(engine):
    with engine.connect() as connection:
        return connection.scalar(sa.select(sa.func.count(uploads.c.position)))


def audited(engine, action, model_id):
    """The details of the audit's entries."""
    chosen = (audit.c.action == action) & (audit.c.model_id == model_id)
    with engine.connect() as connection:
        return connection.scalars(sa.select(audit.c.detail).where(chosen)).all()
