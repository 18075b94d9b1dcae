"""What each release stored, and the comparison of its answers with today's."""

import gzip
import json
import pickle
import shutil

import pytest

from tests.service.access.helpers import bearer
from tests.service.audit.databases import postgres_tool
from tests.service.helpers import problem
from tests.service.releases.record import HERE, KEYS, MONITORING_KEY

OTHER_SCIKIT_LEARN = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)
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


def unpickled(release):
    return pickle.loads(gzip.decompress((HERE / release / "results.pickle.gz").read_bytes()))


def replayed(release, kind, url, make_client):
    """A client of the release's database, which has given every recorded answer again."""
    then = recorded(release, kind)
    client = make_client(database_url=url, monitoring_key=MONITORING_KEY)
    problem(client.get("/models", headers=bearer(KEYS["revoked"])), 401, "unauthorized")
    client.headers.update(bearer(KEYS["admin"]))
    for exchange in then["exchanges"]:
        response = client.request(exchange["method"], exchange["path"], json=exchange["body"])
        # A performance is fitted anew, by sums whose order depends on the processor.
        rel = 1e-6 if exchange["path"].endswith("/performance") else 1e-12
        still_holds(response.raise_for_status().json(), exchange["answer"], rel)
    for alias in aliases(release):
        assert client.get(f"/ui/models/{alias}").status_code == 200
        if alias != "published":  # It was fitted on no table.
            assert client.get(f"/models/{alias}/interpretation").status_code == 200
    return client
