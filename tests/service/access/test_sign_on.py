import base64
import json
import time

import jwt
import pytest

from brp_gable.errors import DataError
from tests.service.access.helpers import bearer, close, let_copies_expire, predict
from tests.service.access.provider import Provider
from tests.service.helpers import import_paper_model, problem

HTML = {"Accept": "text/html"}


@pytest.fixture(scope="module")
def provider():
    with Provider() as started:
        yield started


@pytest.fixture
def client(make_client, provider):
    return make_client(**provider.settings)


def way_back(client, provider, subject, next="/ui/new"):
    start = client.get("/sign-in/start", params={"next": next}, follow_redirects=False)
    return provider.authorize(start.headers["location"], subject)


def test_an_issuer_closes_the_service_and_keys_keep_working(client):
    problem(client.get("/models"), 401, "unauthorized")
    assert client.get("/models", headers=bearer(close(client))).status_code == 200


def test_roles_give_scopes_and_the_audit_names_the_person(client, provider):
    admin, ward = (bearer(provider.token(subject)) for subject in ("admin-1", "ward-1"))
    client.headers.update(admin)
    model_id = import_paper_model(client)
    assert predict(client, model_id, ward).status_code == 200
    problem(client.delete(f"/models/{model_id}", headers=ward), 403, "insufficient_scope")
    problem(predict(client, model_id, bearer(provider.token("visitor-1"))), 403, "no_role")
    [entry] = client.get("/audit", params={"actor": "oidc:admin-1"}).json()["items"]
    assert entry["action"] == "import"


def test_the_roles_may_lie_in_a_nested_claim(make_client, provider):
    client = make_client(**provider.settings, oidc_roles_claim="realm.roles")
    assert (
        client.get("/session", headers=bearer(provider.token("nested-1"))).json()["scope"] == "fit"
    )
    problem(client.get("/session", headers=bearer(provider.token("admin-1"))), 403, "no_role")


def test_only_the_providers_own_token_for_this_api_is_taken(make_client, client, provider):
    token = provider.token("ward-1")
    header, _, signature = token.split(".")
    claims = jwt.decode(token, options={"verify_signature": False}) | {"roles": "risk-admins"}
    raised = base64.urlsafe_b64encode(json.dumps(claims).encode()).decode().rstrip("=")
    with Provider() as other:
        of_another = other.token("admin-1")
    wrong = [
        f"{header}.{raised}.{signature}",
        jwt.encode(claims, None, "none"),
        jwt.encode(claims, "a shared secret of thirty-two bytes", "HS256"),
        provider.token("admin-1", audience="another-api"),
        of_another,
        "not.a.token",
    ]
    for each in wrong:
        problem(client.get("/models", headers=bearer(each)), 401, "unauthorized")
    keys_only = make_client(**provider.settings | {"oidc_audience": None})
    problem(keys_only.get("/models", headers=bearer(token)), 401, "unauthorized")


def test_a_new_signing_key_works_at_once_and_ends_the_old_one(make_client, monkeypatch):
    with Provider() as provider:
        client, old = make_client(**provider.settings), bearer(provider.token("ward-1"))
        assert client.get("/models", headers=old).status_code == 200
        provider.stop()
        assert client.get("/models", headers=old).status_code == 200
        provider.start()
        new = bearer(provider.token("ward-1"))
        assert client.get("/models", headers=new).status_code == 200
        problem(client.get("/models", headers=old), 401, "unauthorized")

        provider.stop()
        monkeypatch.setattr("brp_gable_service.access.provider.KEYS_TRUSTED_SECONDS", 0)
        problem(client.get("/models", headers=new), 503, "sign_on_unavailable")
        page = client.get("/sign-in/start", headers=HTML)
        assert (page.status_code, "does not answer" in page.text) == (503, True)
        assert client.get("/models", headers=bearer(close(client))).status_code == 200

        provider.start(token_seconds=1)
        brief = bearer(provider.token("ward-1"))
        time.sleep(1)
        assert (
            "expired"
            in problem(client.get("/models", headers=brief), 401, "unauthorized")["detail"]
        )


def test_a_sign_on_may_end_in_another_process_and_its_session_expires(
    make_client, database_url, provider
):
    settings = provider.settings | {"database_url": database_url}
    first, second = make_client(**settings), make_client(**settings, session_hours=2 / 3600)
    back = way_back(first, provider, "admin-1")
    second.cookies = first.cookies
    assert 'url=/ui/new"' in second.get(back).text
    assert second.get("/session").json() == {"name": "Admin <One>", "scope": "admin"}
    time.sleep(2)
    let_copies_expire()
    problem(second.get("/session"), 401, "unauthorized")


def test_the_way_back_serves_only_its_own_browser_and_only_once(make_client, client, provider):
    back, other = way_back(client, provider, "admin-1"), make_client(**provider.settings)
    cookies = dict(client.cookies)
    assert other.get(back).status_code == 401
    own = way_back(other, provider, "ward-1")
    with_stolen_code = f"{back.partition('&')[0]}&{own.partition('&')[2]}"
    assert other.get(with_stolen_code).status_code == 401
    problem(other.get("/session"), 401, "unauthorized")
    assert client.get(back).status_code == 200
    client.cookies = cookies
    assert client.get(back).status_code == 401


@pytest.mark.parametrize("next", ["//elsewhere.example", "https://elsewhere.example", "/ui/../x"])
def test_a_sign_on_leads_only_to_our_own_pages(client, provider, next):
    assert 'url=/"' in client.get(way_back(client, provider, "ward-1", next)).text


def test_a_proxys_path_is_in_the_way_back_and_not_in_the_way_there(make_client, provider):
    client = make_client(**provider.settings, root_path="/risk")
    there = client.get("/sign-in/start", follow_redirects=False).headers["location"]
    assert there.startswith(f"{provider.url}/oauth2/authorize?")
    assert provider.authorize(there, "ward-1").startswith("http://localhost/risk/sign-in/callback?")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"oidc_issuer": None}, "need oidc_issuer"),
        ({"oidc_issuer": "http://login.example"}, "https://"),
        ({"oidc_roles": {}}, "oidc_roles"),
        ({"oidc_client_id": None, "oidc_audience": None}, "oidc_client_id"),
    ],
)
def test_half_a_configuration_is_refused(make_client, provider, change, cause):
    with pytest.raises(DataError, match=cause):
        make_client(**provider.settings | change)
