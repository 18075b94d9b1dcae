import pytest

from brp_gable_service.access import keys
from tests.service.access.helpers import bearer, close, let_copies_expire
from tests.service.helpers import problem

OWN_PAGE = {"Origin": "http://localhost"}


def sign_in(client, key):
    response = client.post("/session", json={"key": key}, headers=OWN_PAGE)
    assert response.status_code == 200, response.text
    return response


def test_without_keys_everybody_is_admin(client):
    assert client.get("/session").json() == {"name": None, "scope": "admin"}


def test_a_session_has_the_scope_of_its_key_in_every_process(make_client, database_url):
    client, other = (make_client(database_url=database_url) for _ in range(2))
    key = close(other, "ward", "predict")
    response = sign_in(client, f" {key}\n")
    assert response.json() == {"name": "ward", "scope": "predict"}
    cookie = response.headers["set-cookie"]
    assert {"HttpOnly", "SameSite=strict"} <= set(cookie.split("; "))
    assert key not in cookie
    other.cookies = client.cookies
    assert other.get("/models").status_code == 200
    problem(other.get("/audit"), 403, "insufficient_scope")


def test_over_https_the_cookie_is_bound_to_it_and_to_the_host(client):
    response = client.post("https://localhost/session", json={"key": close(client)})
    cookie = response.headers["set-cookie"]
    assert cookie.startswith("__Host-")
    assert "Secure" in cookie.split("; ")
    assert client.get("https://localhost/models").status_code == 200


def test_a_wrong_key_gets_no_cookie_and_is_not_repeated(client):
    close(client)
    response = client.post("/session", json={"key": "brpg_mistyped"})
    problem(response, 401, "unauthorized")
    assert "set-cookie" not in response.headers
    assert "mistyped" not in response.text


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        (OWN_PAGE, 404),
        # Behind a proxy that rewrites Host.
        ({"Sec-Fetch-Site": "same-origin", "Origin": "https://risk.hospital.example"}, 404),
        ({}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://localhost:3000"}, 403),
        ({"Sec-Fetch-Site": "same-site", **OWN_PAGE}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_a_cookie_changes_things_only_from_our_own_page(client, headers, status):
    sign_in(client, close(client))
    assert client.delete("/aliases/none", headers=headers).status_code == status


def test_another_site_can_sign_nobody_in_or_out(client):
    key, foreign = close(client), {"Origin": "https://other.example"}
    problem(client.post("/session", json={"key": key}, headers=foreign), 403, "cross_site_request")
    sign_in(client, key)
    problem(client.delete("/session", headers=foreign), 403, "cross_site_request")
    assert client.get("/models").status_code == 200


def test_signing_out_ends_a_copied_cookie_too(client):
    key = close(client)
    copied = {"Cookie": sign_in(client, key).headers["set-cookie"].partition(";")[0]}
    assert client.delete("/session", headers=OWN_PAGE).status_code == 204
    assert not client.cookies
    problem(client.get("/models", headers=copied), 401, "unauthorized")
    entries = client.get("/audit", params={"actor": "key:admin"}, headers=bearer(key)).json()
    assert [entry["action"] for entry in entries["items"]] == ["sign_out", "sign_in"]


def test_a_session_ends_with_its_time_and_with_its_key(make_client):
    brief, revoked = make_client(session_hours=1e-6), make_client()
    sign_in(brief, close(brief, "brief"))
    sign_in(revoked, close(revoked, "revoked"))
    keys.revoke_key(revoked.app.state.engine, "revoked")
    let_copies_expire()
    for client in (brief, revoked):
        problem(client.get("/models"), 401, "unauthorized")


def test_the_oldest_of_too_many_sessions_ends(make_client, database_url, monkeypatch):
    monkeypatch.setattr(keys, "MOST_SESSIONS_OF_A_KEY", 2)
    client = make_client(database_url=database_url)
    key = close(client)
    cookies = [sign_in(client, key).headers["set-cookie"].partition(";")[0] for _ in range(3)]
    statuses = [client.get("/models", headers={"Cookie": one}).status_code for one in cookies]
    assert statuses == [401, 200, 200]


def test_a_browser_is_sent_to_sign_in_and_a_program_is_not(client):
    close(client)
    page = client.get("/docs", headers={"Accept": "text/html"}, follow_redirects=False)
    assert (page.status_code, page.headers["location"]) == (303, "/sign-in?next=%2Fdocs")
    problem(client.get("/docs"), 401, "unauthorized")
