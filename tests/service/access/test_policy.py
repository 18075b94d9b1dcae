"""Walks the routes that the app really has, so that a new one cannot be left open."""

import re

import pytest
from fastapi.routing import iter_route_contexts
from starlette.routing import Mount
from starlette.websockets import WebSocketDisconnect

from brp_gable_schemas.access import Scope
from brp_gable_service.access.policy import NEEDS, UNLISTED, Gate, rule_for
from tests.service.access.helpers import bearer, close
from tests.service.helpers import problem

# Written out again here, so that opening a route takes two deliberate changes.
OPEN = re.compile(
    r"GET /(healthz|readyz|sign-in(/start|/callback)?|static/.*)|(POST|DELETE) /session"
)
ADMIN_ONLY = re.compile(r"(PUT|PATCH|DELETE) /(models|aliases)/.*|GET /audit.*")


def every_route(app):
    found = []
    for route in iter_route_contexts(app.routes):
        path = re.sub(r"{[^}]*}", "x", route.path)
        if isinstance(route.original_route, Mount):
            found.append(("GET", f"{path}/x"))
        else:
            found += [(method, path) for method in sorted(route.methods - {"HEAD"})]
    assert len(found) > 30
    return found


def guarded_routes(app):
    return [route for route in every_route(app) if not OPEN.fullmatch(" ".join(route))]


def test_every_route_is_listed_and_every_listed_route_exists(client):
    rules = {route: rule_for(*route) for route in every_route(client.app)}
    assert [route for route, rule in rules.items() if rule is UNLISTED] == []
    listed = {route for routes in NEEDS.values() for route in routes}
    assert listed == {f"{method} {rule.route}" for (method, _), rule in rules.items()}


@pytest.mark.parametrize(
    "headers",
    [{}, bearer("brpg_wrong"), {"Authorization": "Basic YTpi"}, {"Authorization": "Bearer"}],
)
def test_without_a_right_key_every_route_but_the_open_ones_refuses(make_client, headers):
    client = make_client(sign_in_rate_limit=0)
    close(client)
    for method, path in guarded_routes(client.app):
        response = client.request(method, path, headers=headers)
        problem(response, 401, "unauthorized")
        assert response.headers["www-authenticate"] == "Bearer"


def test_the_open_routes_need_no_key(client):
    close(client)
    for path in ("/healthz", "/readyz", "/sign-in"):
        assert client.get(path).status_code == 200
    assert client.get("/static/no-such-file.js").status_code == 404


@pytest.mark.parametrize("scope", list(Scope))
def test_a_key_reaches_the_routes_of_its_scope_and_of_those_below(client, scope):
    headers = bearer(close(client, "someone", scope))
    within = list(Scope)[: list(Scope).index(scope) + 1]
    for method, path in guarded_routes(client.app):
        status = client.request(method, path, headers=headers).status_code
        need = rule_for(method, path).need
        if need is Gate.RECORD_SYSTEM:
            assert status == 401, "A key does not stand in for a record system's token"
        elif need in within:
            assert status not in (401, 403, 500), (method, path)
        else:
            assert status == 403, (method, path)


def test_releases_deletions_and_the_audit_are_for_admins(client):
    for route in every_route(client.app):
        assert (rule_for(*route).need is Scope.ADMIN) == bool(ADMIN_ONLY.fullmatch(" ".join(route)))


def test_a_route_that_nobody_listed_needs_admin(client):
    client.app.get("/added/later")(lambda: "here")
    admin, fitter = close(client), close(client, "analyst", "fit")
    problem(client.get("/added/later"), 401, "unauthorized")
    problem(client.get("/added/later", headers=bearer(fitter)), 403, "insufficient_scope")
    assert client.get("/added/later", headers=bearer(admin)).json() == "here"


@pytest.mark.parametrize(
    ("method", "path"),
    [
        ("GET", "/models/"),
        ("GET", "/healthz/"),
        ("GET", "/healthz%0A"),
        ("GET", "/%6Dodels"),
        ("GET", "/static/%2E%2E/models"),
        ("GET", "/static/..%2Fmodels"),
        ("HEAD", "/models"),
        ("OPTIONS", "/models"),
        ("POST", "/healthz"),
    ],
)
def test_other_spellings_and_methods_open_nothing(client, method, path):
    close(client)
    assert client.request(method, path, follow_redirects=False).status_code in (401, 404)


def test_a_key_in_the_query_does_not_count(client):
    problem(client.get("/models", params={"key": close(client)}), 401, "unauthorized")


def test_websockets_are_refused(client):
    @client.app.websocket("/socket")
    async def accept(websocket):
        await websocket.accept()

    with pytest.raises(WebSocketDisconnect), client.websocket_connect("/socket"):
        pass
