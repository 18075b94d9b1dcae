"""Fetching what a prefetch lacks, from servers of the tests' own on loopback."""

import json
import threading

import httpx2
import pytest

from brp_gable import DataError
from brp_gable_service.cds.addresses import address_of, lies_under
from tests.core.fhir.records import MGUS, bundle, condition, creat, days_ago, remark
from tests.service.cds.charts import AGED_73, ALIAS, CHART, PATH, RESULTS, release
from tests.service.cds.fhir_server import TOKEN, FhirServer
from tests.service.cds.record_system import RecordSystem, Signer, trust
from tests.service.helpers import problem
from tests.service.processes import eventually

SIGNER, OTHER_SIGNER = Signer("ES384"), Signer("ES384", "https://second.example")
OTHERS = [condition(MGUS | {"code": "I10"}, id=f"other-{at}") for at in range(5)]
# The diagnosis is on the third page, and the newest creatinine on the second.
NEWEST = creat(3.4, days_ago(1), loinc="38483-4")
LONG_CHART = [AGED_73, *OTHERS, condition(), *RESULTS, creat(0.9, days_ago(50)), NEWEST]


@pytest.fixture(scope="module")
def servers():
    with FhirServer() as named, FhirServer() as unnamed:
        yield named, unnamed


@pytest.fixture
def fhir(servers):
    for each in servers:
        each.reset(LONG_CHART)
    yield servers[0]
    assert servers[1].requests == []


@pytest.fixture
def connect(make_client, tmp_path, fhir):
    def make(**settings):
        usual = trust(tmp_path, SIGNER, OTHER_SIGNER)
        usual["cds_fhir_servers"] = {SIGNER.issuer: fhir.base}
        client = make_client(**usual | settings)
        release(client)
        return RecordSystem(client, fhir.resources, SIGNER)

    return make


def first_pages(system, fhir):
    templates = system.services()[ALIAS]["prefetch"]
    prefetch = {
        key: fhir.page(template.replace("{{context.patientId}}", "p1"))
        for key, template in templates.items()
    }
    granted = {"access_token": TOKEN, "token_type": "Bearer", "expires_in": 300}
    given = {"fhirServer": fhir.base, "fhirAuthorization": granted, "prefetch": prefetch}
    return system.request(ALIAS) | given


def refusal(system, request):
    response = system.send("POST", PATH, request)
    assert TOKEN not in response.text
    return problem(response, 412, "prefetch_missing")["detail"]


def test_further_pages_and_absent_keys_give_the_card_of_the_whole_record(connect, fhir, caplog):
    system = connect()
    [whole], request = system.cards(ALIAS), first_pages(system, fhir)
    assert "creat: 3.4 mg/dL" in whole["detail"]
    failed = request["prefetch"] | {"conditions": remark("timeout", "error")}
    for prefetch, pages in [(request["prefetch"], 3), (None, 7), (failed, 4)]:
        fhir.requests.clear()
        [card] = system.cards(ALIAS, request | {"prefetch": prefetch})
        assert (card["detail"], len(fhir.requests)) == (whole["detail"], pages)

    def audited():
        entries = system.client.get("/audit?action=predict").json()["items"]
        return len(entries) == 4 and entries

    entries = eventually(audited)
    assert [entry["detail"].get("pages_fetched") for entry in entries] == [4, 7, 3, None]
    assert TOKEN not in json.dumps(entries) + caplog.text


def test_nothing_is_fetched_that_was_sent_or_that_cannot_matter(connect, fhir):
    system = connect()
    fhir.reset([*CHART, *OTHERS])
    request = first_pages(system, fhir)
    assert "64.6%" in system.cards(ALIAS, request)[0]["summary"]
    request["prefetch"]["loinc_718_7"] = None
    assert "missing: hgb" in system.cards(ALIAS, request)[0]["summary"]
    assert fhir.requests == []
    fhir.reset([AGED_73, *RESULTS])
    assert system.cards(ALIAS, request | {"prefetch": {}}) == []
    assert not any("Observation" in path for path in fhir.requests)


def test_a_remark_on_a_later_page_is_read(connect, fhir):
    system = connect()
    request = first_pages(system, fhir)
    for said, status in [(remark("suppressed"), 200), (remark("exception", "error"), 412)]:
        page = (200, bundle(NEWEST, said), {})
        fhir.meddle = lambda path, page=page: page if "Observation" in path else None
        response = system.send("POST", PATH, request)
        assert (response.status_code, "withheld" in response.text) == (status, status == 200)


def test_nothing_is_called_without_the_issuers_base_and_a_token(connect, fhir, servers):
    system = connect()
    request = first_pages(system, fhir) | {"prefetch": {}}
    for changes, why in [
        ({"fhirServer": servers[1].base}, "fhirServer"),
        ({"fhirServer": f"{fhir.base}x"}, "fhirServer"),
        ({"fhirServer": None}, "fhirServer"),
        ({"fhirAuthorization": None}, "fhirAuthorization"),
        ({"fhirAuthorization": {"access_token": "a\r\nb"}}, "fhirAuthorization"),
        ({"context": {"patientId": ".."}}, "patientId"),
        ({"context": {"patientId": "p1&patient=p2"}}, "patientId"),
    ]:
        assert why in refusal(system, request | changes)
    system.signer = OTHER_SIGNER
    assert "fetches nothing" in refusal(system, request)
    assert "fetches nothing" in refusal(connect(cds_fhir_servers={}), request)
    assert fhir.requests == []


def test_a_link_or_a_redirect_that_leaves_the_base_is_not_followed(connect, fhir, servers):
    system = connect()
    request = first_pages(system, fhir)
    link = request["prefetch"]["conditions"]["link"][0]
    for url in (f"{servers[1].base}/Condition", f"{fhir.base}x/Condition", f"{fhir.base}/../admin"):
        link["url"] = url
        assert "leaves the base" in refusal(system, request)
    assert fhir.requests == []
    for location in (f"{servers[1].base}/Condition", f"{fhir.base}/Condition?patient=p1"):
        fhir.reset(LONG_CHART)
        fhir.meddle = lambda path, to=location: (302, b"", {"Location": to})
        assert "answered 302" in refusal(system, first_pages(system, fhir))
        assert len(fhir.requests) == 1


def test_a_proxy_in_the_environment_is_not_used(connect, fhir, servers, monkeypatch):
    system = connect()
    monkeypatch.setenv("HTTP_PROXY", servers[1].origin)
    for name in ("NO_PROXY", "no_proxy", "http_proxy"):
        monkeypatch.delenv(name, raising=False)
    assert system.cards(ALIAS, first_pages(system, fhir))


def test_a_search_that_cannot_be_finished_is_a_412(connect, fhir):
    system = connect(cds_fetch_pages=9, cds_fetch_bytes=20_000)
    request = first_pages(system, fhir)
    expired = request | {"fhirAuthorization": {"access_token": "expired"}}
    assert "answered 401" in refusal(system, expired)
    for answer, why in [
        ((200, request["prefetch"]["conditions"], {}), "cds_fetch_pages"),
        ((200, b" " * 20_001, {}), "cds_fetch_bytes"),
        ((200, b"<html>Sign in</html>", {}), "no Bundle"),
        ((200, bundle(), {}), "more than it sent"),
        ((200, b"{", {"Content-Length": 9}), "not reached"),
        ((500, b"", {}), "answered 500"),
    ]:
        fhir.meddle = lambda path, answer=answer: answer
        assert why in refusal(system, request)


def test_a_slow_server_is_a_412(connect, fhir):
    system, given_up = connect(cds_fetch_seconds=0.05), threading.Event()
    fhir.meddle = lambda path: given_up.wait(60) and None
    try:
        assert "cds_fetch_seconds" in refusal(system, first_pages(system, fhir))
    finally:
        given_up.set()


@pytest.mark.parametrize(
    ("link", "is_under"),
    [
        ("https://ehr.example/r4/Condition?page=2", True),
        ("https://EHR.example:443/r4?_getpages=a%2Fb/../c", True),
        ("Condition?page=2", True),
        ("http://ehr.example/r4/Condition", False),
        ("https://ehr.example:8443/r4/Condition", False),
        ("https://ehr.example.other.example/r4/Condition", False),
        ("https://ehr.example@other.example/r4/Condition", False),
        ("https://user@ehr.example/r4/Condition", False),
        ("//other.example/r4/Condition", False),
        ("https://ehr.example/r45", False),
        ("../admin", False),
        ("https://ehr.example/r4/%2e%2e/admin", False),
        ("https://ehr.example/r4/%252e%252e/admin", False),
        ("https://ehr.example/r4/..%2fadmin", False),
        ("https://ehr.example/r4/..;/admin", False),
        ("https://ehr.example/r4/..\\admin", False),
        ("https://[", False),
    ],
)
def test_what_lies_under_a_base(link, is_under):
    url = address_of(link, httpx2.URL("https://ehr.example/r4/"))
    assert bool(url and lies_under(url, httpx2.URL("https://ehr.example/r4"))) == is_under


@pytest.mark.parametrize(
    "named",
    [{"https://untrusted.example": "https://ehr.example/r4"}, {SIGNER.issuer: "ehr.example/r4"}],
)
def test_an_unusable_base_stops_the_start(connect, named):
    with pytest.raises(DataError, match="CDS_FHIR_SERVERS"):
        connect(cds_fhir_servers=named)
