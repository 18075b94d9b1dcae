"""A service without keys. The foreign names here are only text in headers."""

import pytest
from starlette.testclient import TestClient

from tests.service.access.helpers import bearer, close
from tests.service.access.test_policy import every_route
from tests.service.helpers import problem


@pytest.mark.parametrize("host", ["localhost", "LocalHost:8000", "127.0.0.1:80", "[::1]:8000"])
def test_loopback_names_are_answered(client, host):
    assert client.get("/models", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize(
    "host",
    [
        "other.example",
        "localhost.other.example",
        "127.0.0.1.other.example:8000",
        "localhost:8000@other.example",
        "0.0.0.0:8000",
        "[::]",
        "",
    ],
)
def test_a_name_that_was_pointed_at_this_machine_is_refused(client, host):
    problem(client.get("/models", headers={"Host": host}), 403, "loopback_only")


def test_a_caller_on_another_machine_is_refused_until_there_is_a_key(client):
    remote = TestClient(client.app, base_url="http://localhost", client=("192.0.2.1", 1))
    problem(remote.get("/models"), 403, "loopback_only")
    assert remote.get("/healthz").status_code == 200
    headers = bearer(close(client)) | {"Host": "risk.hospital.example"}
    assert remote.get("/models", headers=headers).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "http://localhost:3000"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ],
)
def test_a_page_elsewhere_can_drive_no_route(client, headers):
    for method, path in every_route(client.app):
        if path not in ("/healthz", "/readyz"):
            problem(client.request(method, path, headers=headers), 403, "cross_site_request")


def test_our_own_page_and_a_followed_link_are_answered(client):
    own = {"Origin": "http://localhost", "Sec-Fetch-Site": "same-origin"}
    assert client.delete("/aliases/none", headers=own).status_code == 404
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert client.get("/", headers=link).status_code == 200
    problem(client.post("/fit", headers=link), 403, "cross_site_request")


def test_an_allowed_origin_reaches_cds_hooks_and_nothing_else(make_client):
    client = make_client(cds_origins=["https://chart.example"])
    headers = {"Origin": "https://chart.example"}
    assert client.get("/cds-services", headers=headers).status_code == 200
    problem(client.get("/models", headers=headers), 403, "cross_site_request")
