import json
import logging
import subprocess
import sys
import uuid

import pytest

from brp_gable_service.telemetry.logs import JsonLines
from tests.service.helpers import problem

# Every way that we know for a value to slip into a process's output.
SPILLS = """
import logging, threading, traceback, warnings
import sqlalchemy as sa, structlog
from brp_gable_service.telemetry.logs import configure_logging

configure_logging()
value = "".join(["MAR", "KER"])
log, library = structlog.get_logger(), logging.getLogger("dbos")
try:
    try:
        sa.create_engine("sqlite://").connect().execute(sa.text("SELECT no(:v)"), {"v": value})
    except Exception as cause:
        raise ValueError(f"line one\\n{value}") from cause
except ValueError as error:
    log.exception("own", model_id="abc")
    log.warning("as_field", error=error)
    library.exception("attached")
    library.error(f"pasted: {error!r}")
    library.error(f"printed:\\n{traceback.format_exc()}")
    kept = KeyError(value)
library.error("argument: %s", kept)
library.error("%d", value)
logging.getLogger("python_multipart.multipart").warning(f"Unexpected {value}")
logging.getLogger("sqlalchemy.engine").info(value)
log.debug("too_fine")
log.info("text", name='a\\n{"event": "forged"}')
warnings.warn(value)
thread = threading.Thread(target=float, args=[value])
thread.start()
thread.join()
float(value)
"""


@pytest.fixture(scope="module")
def output():
    ran = subprocess.run([sys.executable, "-c", SPILLS], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout) == (1, "")
    return ran.stderr


def test_no_exception_or_warning_brings_its_text_into_the_log(output):
    assert "MARKER" not in output
    assert [json.loads(line)["event"] for line in output.splitlines()] == [
        "own",
        "as_field",
        "attached",
        "pasted: ValueError",
        "printed:",
        "argument: KeyError",
        "text",
        "python_warning",
        "uncaught_exception",
        "uncaught_exception",
    ]


def test_an_exception_keeps_its_type_code_and_place(output):
    entry = json.loads(output.splitlines()[0])
    assert (entry["level"], entry["model_id"]) == ("error", "abc")
    assert [(cause["type"], cause["code"]) for cause in entry["exception"]] == [
        ("builtins.ValueError", None),
        ("sqlalchemy.exc.OperationalError", None),
        ("sqlite3.OperationalError", "SQLITE_ERROR"),
    ]
    assert entry["exception"][0]["frames"] == ["<string>:13 <module>"]


def test_a_callers_request_id_is_kept_only_if_it_cannot_name_a_patient(client):
    def answered(sent):
        return client.get("/healthz", headers={"X-Request-ID": sent}).headers["x-request-id"]

    for sent in (str(uuid.uuid4()), uuid.uuid4().hex):
        assert answered(sent) == sent
    made = {answered("MRN-0012345") for _ in range(3)}
    assert len(made) == 3
    assert all(uuid.UUID(request_id) for request_id in made)


def test_a_fault_of_ours_is_a_problem_that_points_to_the_log(client):
    client.app.get("/faulty")(lambda: float("MARKER"))
    response = client.get("/faulty")
    detail = problem(response, 500, "internal_error")["detail"]
    assert response.headers["x-request-id"] in detail
    assert "MARKER" not in response.text


def test_a_request_is_logged_by_its_route_and_never_by_what_was_sent(client, caplog):
    caplog.set_level(logging.INFO, "brp_gable.requests")
    caplog.handler.setFormatter(JsonLines())
    response = client.get("/models/MARKER/rules?name=MARKER")
    client.request("MARKER", "/MARKER")
    client.app.state.request_log.flush()
    found, unknown = map(json.loads, caplog.text.splitlines())
    assert found.pop("ms") > 0
    assert found.pop("time").endswith("Z")
    assert found == {
        "level": "info",
        "event": "request",
        "method": "GET",
        "route": "/models/{id}/rules",
        "status": 404,
        "actor": "local",
        "request_id": response.headers["x-request-id"],
    }
    assert (unknown["method"], unknown["route"]) == ("other", "other")
