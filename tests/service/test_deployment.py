"""The container files, as far as no engine is needed, and the manual's steps for PostgreSQL."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa
import yaml

from brp_gable_service.db.schema import open_database
from brp_gable_service.settings import PREFIX, Settings
from tests.service.access.helpers import bearer, new_key, predict
from tests.service.helpers import import_paper_model, post_fit
from tests.service.monitoring.steps import logged, monitor, predict_one
from tests.service.processes import COMMAND, Process, Server, environment, eventually, run_command

ROOT = Path(__file__).parents[2]
COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
GUIDE = (ROOT / "docs/guides/access.md").read_text()
GRANTS, PRUNING = re.findall(r"```sql\n(.*?)```", GUIDE, re.S)


def test_the_compose_file_meets_its_specification():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, COMPOSE], check=True)


def test_it_has_no_default_password_and_publishes_only_to_loopback():
    passwords = [
        value
        for service in SERVICES.values()
        for name, value in service["environment"].items()
        if "PASSWORD" in name
    ]
    assert len(passwords) == len(SERVICES)
    assert all(value.startswith("${POSTGRES_PASSWORD:?") for value in passwords)
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:8000:8000"]


def test_it_names_only_settings_that_exist():
    named = set(re.findall(rf"{PREFIX}(\w+)", COMPOSE.read_text()))
    assert named <= {name.upper() for name in Settings.model_fields}


def test_the_image_gets_its_files_and_compiles_as_its_own_user():
    let_in = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line[0] == "!"}
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    assert {source for copy in copies for source in copy.split()} == let_in
    assert all((ROOT / source).exists() for source in let_in)
    (user,) = re.findall(r"^USER (\d+)$", DOCKERFILE, re.MULTILINE)
    assert int(user) > 0
    (compiling,) = re.findall(
        r"^RUN python (.*)$", DOCKERFILE.partition("\nUSER ")[2], re.MULTILINE
    )
    subprocess.run([sys.executable, *shlex.split(compiling)], check=True)


@pytest.mark.parametrize("name", ["api", "worker"])
def test_nothing_starts_before_the_migration(name):
    assert SERVICES[name]["depends_on"]["migrate"]["condition"] == "service_completed_successfully"
    assert SERVICES["migrate"]["depends_on"]["postgres"]["condition"] == "service_healthy"


def test_its_commands_and_health_checks_work_as_plain_processes(processes, postgres_url, tmp_path):
    def start(kind, arguments, **settings):
        settings |= {"database_url": postgres_url, "fit_niceness": 0}
        log = tmp_path / f"{arguments[0]}.log"
        processes.started.append(kind([COMMAND, *arguments], log, settings))
        return processes.started[-1]

    heartbeat = tmp_path / "heartbeat"

    def worker_is_healthy():
        check = SERVICES["worker"]["healthcheck"]["test"][1].replace("$$", "$")
        variables = environment(heartbeat_file=heartbeat)
        return subprocess.run(check, shell=True, env=variables, check=False).returncode == 0

    assert run_command(*SERVICES["migrate"]["command"], database_url=postgres_url).returncode == 0
    headers = bearer(new_key(postgres_url))
    # A test must not listen to the network, nor on a fixed port.
    serve = [word.replace("0.0.0.0", "127.0.0.1") for word in SERVICES["api"]["command"]]
    api = start(Server, serve, port=0)
    assert not worker_is_healthy()
    worker = start(Process, SERVICES["worker"]["command"], heartbeat_file=heartbeat)
    api.wait_until_up()

    *_, probe = SERVICES["api"]["healthcheck"]["test"]
    probe = [sys.executable, "-c", probe.replace("http://127.0.0.1:8000", api.url)]
    subprocess.run(probe, check=True, env={})
    eventually(worker_is_healthy)
    fitted = post_fit(api.client, "pima", wait=300, headers=headers, target="diabetes")
    assert fitted.status_code == 201

    assert (api.stop(), worker.stop()) == (0, 0)
    os.utime(heartbeat, (0, heartbeat.stat().st_mtime - 121))
    assert not worker_is_healthy()


def test_a_log_outlives_the_container_of_the_api(make_client, postgres_url, tmp_path, monkeypatch):
    api = SERVICES["api"]
    key_file = api["environment"][f"{PREFIX}MONITORING_KEY_FILE"].partition(":-")[2].rstrip("}")
    ((volume, folder),) = (mount.split(":") for mount in api["volumes"])
    assert volume in yaml.safe_load(COMPOSE.read_text())["volumes"]
    assert re.search(rf"install -d -o brp-gable .*{folder}\b", DOCKERFILE)
    in_the_volume = tmp_path / volume / Path(key_file).relative_to(folder)

    def new_container(name):
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / name))
        return make_client(database_url=postgres_url, monitoring_key_file=in_the_volume)

    old = new_container("old")
    monitor(old)
    predict_one(old)
    assert len(logged(old)) == 1
    new = new_container("new")
    predict_one(new).raise_for_status()
    first, second = logged(new)
    assert first.patient == second.patient


def test_a_role_that_owns_nothing_serves_and_cannot_touch_the_audit(
    make_client, processes, postgres_url
):
    with open_database(Settings(database_url=postgres_url)):
        key = new_key(postgres_url)
    with psycopg.connect(postgres_url) as owner:
        owner.execute(f"CREATE ROLE brp_gable_service LOGIN; {GRANTS}")
    url = postgres_url.replace("//postgres:", "//brp_gable_service:")
    processes.worker(url)
    client = make_client(database_url=url)
    assert client.post("/session", json={"key": key}).status_code == 200
    client.headers.update(bearer(key))
    assert post_fit(client, "pima", wait=300, target="diabetes").status_code == 201
    assert predict(client, import_paper_model(client)).status_code == 200
    assert client.get("/audit").json()["items"][0]["action"] == "predict"
    for change in ("DROP TRIGGER audit_is_kept ON audit", "UPDATE api_keys SET scope = 'fit'"):
        with (
            pytest.raises(sa.exc.ProgrammingError, match="InsufficientPrivilege"),
            client.app.state.engine.begin() as connection,
        ):
            connection.exec_driver_sql(change)


def test_a_superuser_can_remove_old_predictions_and_the_guard_stays(postgres_url):
    add = "INSERT INTO audit (time, actor, action, detail) VALUES (%s, 'local', %s, '{}')"
    with (
        open_database(Settings(database_url=postgres_url)),
        psycopg.connect(postgres_url, autocommit=True) as connection,
    ):
        for entry in [("2001-01-01", "predict"), ("2001-01-01", "fit"), ("now", "predict")]:
            connection.execute(add, entry)
        connection.execute(PRUNING)
        with pytest.raises(psycopg.Error, match="not allowed"):
            connection.execute("DELETE FROM audit")
        assert connection.execute("SELECT id FROM audit ORDER BY id").fetchall() == [(2,), (3,)]
