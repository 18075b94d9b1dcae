"""`serve --demo` from the wheel, in an empty folder, from its very first start."""

import re
import zipfile

import pytest

from tests.service.installing import Environment
from tests.service.processes import PATIENCE, Processes, eventually

# The demo's models have ended their fits and have aliases, and no example can hold a key.
REFUSED_EXAMPLES = {
    "POST /models/{id}/cancel": "fit_ended",
    "DELETE /models/{id}": "model_in_use",
    "POST /session": "invalid_request",
}


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    return Environment(tmp_path_factory.mktemp("installed"))


@pytest.fixture(scope="module")
def wheel(environment):
    return environment.wheel_from_the_checkout()


@pytest.fixture(scope="module")
def started(environment, wheel, tmp_path_factory):
    environment.install(wheel)
    with Processes(tmp_path_factory.mktemp("empty"), environment.command) as started:
        yield started


@pytest.fixture(scope="module")
def first_start(started):
    return started.serve(None, "--demo")


@pytest.fixture
def client(first_start):
    eventually(lambda: first_start.client.get("/readyz").status_code == 200, 3 * PATIENCE)
    return first_start.client


def test_a_git_url_gives_the_same_files_as_the_wheel(environment, wheel):
    with zipfile.ZipFile(wheel) as ours, zipfile.ZipFile(environment.wheel_from_a_git_url()) as its:
        assert "brp_gable_service/demo/mgus2.csv" in ours.namelist()
        assert sorted(its.namelist()) == sorted(ours.namelist())


def test_the_first_start_says_that_it_compiles_and_answers_meanwhile(first_start, environment):
    assert "first time" in first_start.wait_for("compiling")["message"]
    assert first_start.client.get("/healthz").status_code == 200
    assert (first_start.log_path.parent / "brp-gable.db").exists()
    assert str(environment.command) in first_start.popen.cmdline()


def test_every_page_finds_its_files_in_the_wheel(client):
    for path in ("/", "/docs"):
        page = client.get(path).raise_for_status().text
        files = re.findall(r'<(?:link|script)[^>]* (?:href|src)="(?!data:)([^"]+)"', page)
        assert files
        for file in files:
            assert re.match("/[^/]", file)
            assert client.get(file).status_code == 200


def _example(described):
    examples = described["schema"].get("examples") or [None]
    return described.get("example", examples[0])


def test_every_example_of_the_docs_runs(client):
    refused, count = {}, 0
    paths = client.get("/openapi.json").json()["paths"]
    operations = [(template, *each) for template, own in paths.items() for each in own.items()]
    # Deletions come last, since other examples use what they remove.
    for template, method, operation in sorted(operations, key=lambda each: each[1] == "delete"):
        given = {"path": {}, "query": {}, "header": {}}
        for parameter in operation.get("parameters", ()):
            if parameter.get("required"):
                given[parameter["in"]][parameter["name"]] = _example(parameter)
        body = {}
        if content := operation.get("requestBody", {}).get("content"):
            media_type, described = next(iter(content.items()))
            body = {"json": _example(described), "headers": {"Content-Type": media_type}}
        path = template.format(**given["path"])
        response = client.request(method, path, params=given["query"], **body)
        count += 1
        if not response.is_success:
            refused[f"{method.upper()} {template}"] = response.json().get("code")
    assert refused == REFUSED_EXAMPLES
    assert count > len(refused)


def test_a_later_start_neither_compiles_nor_fits(client, first_start, started):
    demo = client.get("/aliases").json()
    eventually(lambda: not client.get("/models", params={"status": "running"}).json()["total"])
    assert first_start.stop() == 0

    later = started.serve(None, "--demo")
    assert later.client.get("/readyz").status_code == 200
    assert later.client.get("/aliases").json() == demo
    later.wait_for("worker_ready")
    assert not later.events("compiling")
