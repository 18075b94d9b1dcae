"""Callers of a real server that send nonsense in bulk, or stall."""

import http.client
import json
import resource
import socket
from contextlib import ExitStack, closing, suppress
from urllib.parse import urlsplit

import pytest

from tests.service.access.helpers import PATIENT, predict
from tests.service.bulk_json import FAULTY, MAPPING, release
from tests.service.helpers import import_paper_model, post_fit, problem
from tests.service.processes import PATIENCE, Processes, eventually

MEGABYTE = 2**20


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    """The kernel lets it grow by a fraction of what a list of every fault would take."""
    folder = tmp_path_factory.mktemp("capped")
    with Processes(folder) as started:
        server = started.serve(f"sqlite:///{folder}/service.db", "--no-worker")
        release(server.client)
        most = server.popen.memory_info().data + 400 * MEGABYTE  # Threads' stacks count too.
        server.popen.rlimit(resource.RLIMIT_DATA, (most, most))
        yield server


@pytest.mark.parametrize("case", FAULTY)
def test_json_with_a_great_many_faults_is_refused_at_the_first(capped, case):
    call, make, status, said = FAULTY[case]
    response = capped.client.request(*call.split(), json=make())
    assert (response.status_code, said in response.text) == (status, True), response.text
    assert predict(capped.client, "live").status_code == 200


def test_patients_times_horizons_are_limited(capped):
    body = {"model_id": "live", "patients": [PATIENT] * 10_000, "horizons": list(range(200))}
    refusal = problem(capped.client.post("/predict", json=body), 422, "limit_exceeded")
    assert "max_risks" in refusal["detail"]

    with_defaults = import_paper_model(capped.client, horizons=list(range(200)))
    body = {"model_id": with_defaults, "patients": body["patients"]}
    problem(capped.client.post("/predict", json=body), 422, "limit_exceeded")
    assert capped.client.post("/predict", json=body | {"horizons": list(range(20))}).is_success


def test_large_bodies_are_read_as_small_ones_are(capped):
    document = capped.client.get("/models/live/document").json()
    for method, path, body in (
        ("POST", "/predict", {"model_id": "live", "patient": PATIENT, "horizons": [60, 1.5]}),
        ("POST", "/predict", {"model_id": "live", "patient": PATIENT, "horizons": [True]}),
        ("POST", "/models/import", document | {"intercept": "1"}),
        ("POST", "/models/live/fhir-mapping/preview", {"mapping": MAPPING, "bundle": {}}),
    ):
        text = json.dumps(body)
        for sent in (text, text[:20] + "\x01"):
            small, large = (
                capped.client.request(method, path, content=sent + " " * padding)
                for padding in (0, 100_000)
            )
            assert small.json() == large.json()


def connected(server):
    address = urlsplit(server.url)
    return socket.create_connection((address.hostname, address.port), timeout=PATIENCE)


def announced(server, path, size):
    """A connection on which the server has agreed to take a body of this size."""
    caller = connected(server)
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {size}\r\n"
    caller.sendall(f"{head}Expect: 100-continue\r\n\r\n".encode())
    assert caller.recv(100).startswith(b"HTTP/1.1 100")
    return caller


def answer_on(caller):
    with closing(http.client.HTTPResponse(caller)) as response:
        response.begin()
        return response.status, json.load(response)["code"]


def test_bodies_in_flight_share_a_budget_and_tables_crowd_out_no_prediction(processes, sqlite_url):
    server = processes.serve(sqlite_url, "--no-worker", max_upload_bytes=MEGABYTE)
    client, table = server.client, b"x,y\n" + b"1,0\n2,1\n" * 20_000
    many = {"model_id": import_paper_model(client), "patients": [PATIENT] * 5000}
    with announced(server, "/fit", MEGABYTE):
        for content in (table, iter([table])):
            response = client.post("/tables/inspect", content=content)
            problem(response, 429, "too_many_bytes")
            assert response.headers["Retry-After"]
        assert client.post("/predict", json=many).status_code == 200
        with announced(server, "/predict", MEGABYTE):
            problem(client.post("/predict", json=many), 429, "too_many_bytes")
            assert predict(client, many["model_id"]).status_code == 200
    eventually(lambda: client.post("/tables/inspect", content=table).status_code == 200)

    # A fit that is waited for has given up its table.
    with announced(server, "/fit?target=y&wait=600", MEGABYTE) as caller:
        caller.sendall(table.ljust(MEGABYTE, b"\n"))
        eventually(lambda: client.get("/models?status=queued").json()["total"])
        eventually(lambda: client.post("/tables/inspect", content=table).status_code == 200)


def test_a_caller_that_stalls_is_dropped_wherever_it_stalls(processes, sqlite_url):
    server = processes.serve(sqlite_url, "--no-worker", max_silence_seconds=3)
    with ExitStack() as stack:
        silent, in_head, refused = (stack.enter_context(connected(server)) for _ in range(3))
        in_head.sendall(b"GET /healthz HTTP/1.1\r\nHo")
        refused.sendall(b"POST /none HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n")
        assert answer_on(refused) == (404, "not_found")
        refused.sendall(b"more")
        in_body = stack.enter_context(announced(server, "/fit", 2**30))
        in_body.sendall(b"1,0\n" * MEGABYTE)
        assert answer_on(in_body) == (408, "body_timeout")
        assert [caller.recv(1) for caller in (silent, in_head, refused, in_body)] == [b""] * 4

    def trickle():
        with suppress(OSError):
            caller.sendall(b"1")
        return sum(entry["status"] == 408 for entry in server.events("request")) == 2

    with announced(server, "/fit", 2**30) as caller:
        eventually(trickle)
    # A caller that waits for us is not stalling.
    assert post_fit(server.client, "pima", wait=4, target="diabetes").status_code == 202


def test_headers_without_end_are_cut_off(capped):
    with connected(capped) as caller:
        caller.sendall(b"GET /healthz HTTP/1.1\r\n")
        with pytest.raises(ConnectionError):
            caller.sendall(b"Note: " + b"x" * 32 * MEGABYTE)
