"""Schemathesis sends valid and invalid requests to every operation that the service describes."""

import os
import re

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance

from brp_gable_schemas.table_options import TableOptions
from tests.core.tables.files import cohort
from tests.service.helpers import QUICK
from tests.service.processes import demo_server

EXAMPLES = int(os.environ.get("SCHEMATHESIS_EXAMPLES", 6))
ROWS = cohort("mgus2").drop("id", "ptime", "pstat").gather_every(25).to_dicts()
QUICK_FIT = {"time": "futime", "event": "death"} | QUICK


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Not the shared server, since the requests change what it holds."""
    with demo_server(tmp_path_factory.mktemp("fuzzed")) as server:
        yield server


def make_plausible(case):
    """A random id or table is refused at once. With real ones, the rest of a request is read."""
    if case.method != "DELETE":
        case.path_parameters |= dict.fromkeys({"id", "alias"} & {*case.path_parameters}, "mgus2")
    if isinstance(case.body, dict) and case.media_type == "application/json":
        real = {"rows": ROWS, "model_id": "mgus2", "patient": ROWS[0]}
        case.body = case.body | {key: real[key] for key in real.keys() & case.body.keys()}
        if case.path in ("/fit", "/tables/inspect"):
            random_names = TableOptions.model_fields
            case.body = {k: v for k, v in case.body.items() if k not in random_names} | QUICK_FIT


def fuzz(operation, mode, url, sent):
    @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=HealthCheck)
    @given(operation.as_strategy(generation_mode=mode), st.booleans())
    def run(case, as_generated):
        if not as_generated:
            make_plausible(case)
        if (request := case.as_curl_command()) not in sent:
            sent.add(request)
            response = case.call(base_url=url, allow_redirects=False, timeout=300)
            case.validate_response(response, [not_a_server_error, response_schema_conformance])

    run()


def test_no_request_gets_a_server_error_or_an_undescribed_answer(demo):
    description = demo.client.get("/openapi.json").json()
    schema = schemathesis.openapi.from_dict(description)
    schema.config.update(base_url=demo.url)
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) == sum(map(len, description["paths"].values()))
    for operation in operations:
        sent = set()
        fuzz(operation, schemathesis.GenerationMode.POSITIVE, demo.url, sent)
        if operation.body or operation.query:  # Any text is a valid id.
            fuzz(operation, schemathesis.GenerationMode.NEGATIVE, demo.url, sent)
        assert sent, operation.label
    levels = set(re.findall(r'"level": ?"(\w+)"', demo.log()))
    assert {"info"} <= levels <= {"info", "warning"}
