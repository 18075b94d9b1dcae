"""This release opens what each earlier one stored. Mend the product, never those folders."""

import json
import shutil

import pytest

from brp_gable import Model, __version__
from tests.service.access.helpers import bearer
from tests.service.audit.databases import postgres_tool
from tests.service.helpers import ended, import_document, problem, stored_chunks
from tests.service.releases.record import HERE, KEYS, MONITORING_KEY, post_waiting_fit

RELEASES = sorted(folder.name for folder in HERE.glob("[0-9]*"))


def still_holds(now, then, rel=1e-12):
    """An answer may gain fields and reword its messages, and nothing else."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys()
        for key in then.keys() - {"message"}:
            still_holds(now[key], then[key], rel)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            still_holds(*pair, rel)
    else:
        assert now == (pytest.approx(then, rel=rel) if isinstance(then, float) else then)


def recorded(release, kind):
    return json.loads((HERE / release / f"{kind}-answers.json").read_text())


def aliases(release):
    return sorted(file.name.partition("-")[0] for file in (HERE / release).glob("*-model.json"))


def restored(release, kind, tmp_path, request):
    if kind == "sqlite":
        return f"sqlite:///{shutil.copy(HERE / release / 'sqlite.db', tmp_path)}"
    url = request.getfixturevalue("postgres_url")
    dump = HERE / release / "postgres.sql"
    postgres_tool("psql", "--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", f"--file={dump}", url)
    return url


def test_every_release_is_kept():
    assert {"0.1.0", "0.2.0", __version__} <= set(RELEASES)
    assert {"binary", "continuous", "survival"} <= set(aliases("0.1.0"))


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_database_answers_as_it_did_and_its_waiting_fit_is_done(
    release, kind, make_client, processes, tmp_path, request
):
    url, then = restored(release, kind, tmp_path, request), recorded(release, kind)
    client = make_client(database_url=url, monitoring_key=MONITORING_KEY)
    problem(client.get("/models", headers=bearer(KEYS["revoked"])), 401, "unauthorized")
    client.headers.update(bearer(KEYS["admin"]))
    for exchange in then["exchanges"]:
        response = client.request(exchange["method"], exchange["path"], json=exchange["body"])
        # A performance is fitted anew, by sums whose order depends on the processor.
        rel = 1e-6 if exchange["path"].endswith("/performance") else 1e-12
        still_holds(response.raise_for_status().json(), exchange["answer"], rel)
    for alias in aliases(release):
        for path in (f"/models/{alias}/interpretation", f"/ui/models/{alias}"):
            assert client.get(path).status_code == 200

    assert post_waiting_fit(client) == then["waiting"]
    processes.worker(url)
    assert ended(client, then["waiting"])["status"] == "ready"
    assert stored_chunks(client.app.state.engine) == 0


@pytest.mark.parametrize(("release", "alias"), [(r, a) for r in RELEASES for a in aliases(r)])
def test_a_stored_document_predicts_as_it_did(release, alias, client):
    text = (HERE / release / f"{alias}-model.json").read_text()
    still_holds(json.loads(Model.from_json(text).to_json()), json.loads(text))
    (then,) = (
        exchange
        for exchange in recorded(release, "sqlite")["exchanges"]
        if exchange["body"] and exchange["body"]["model_id"] == alias
    )
    model_id = import_document(client, json.loads(text))
    now = client.post("/predict", json=then["body"] | {"model_id": model_id}).json()
    still_holds(now, then["answer"] | {"model_id": model_id})
