import pytest

from tests.service.helpers import problem


def test_the_frameworks_own_errors_are_problems(client):
    assert "/docs" in problem(client.get("/nowhere"), 404, "not_found")["detail"]
    response = client.put("/models/any")
    problem(response, 405, "method_not_allowed")
    assert response.headers["Allow"] == "GET, PATCH, DELETE"
    assert client.get("/predict").headers["Allow"] == "POST"


@pytest.mark.parametrize("path", ["/healthz", "/readyz"])
def test_a_load_balancer_may_probe_with_head(client, path):
    assert client.head(path).status_code == 200


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (b'{"model_id": SECRET', "invalid_json"),
        (b'{"model_id": ["SECRET"]}', "invalid_request"),
        (b'{"model_id": "a", "\\ud800": 1}', "invalid_request"),
    ],
)
def test_no_error_repeats_the_input(client, body, code):
    response = client.put("/aliases/a", content=body, headers={"Content-Type": "application/json"})
    problem(response, 422, code)
    assert "SECRET" not in response.text


@pytest.mark.parametrize("path", ["/predict", "/models/import", "/aliases/a"])
@pytest.mark.parametrize("length_is_declared", [True, False])
def test_a_body_past_the_limit_is_refused(make_client, path, length_is_declared):
    body = b" " * 101
    response = make_client(max_body_bytes=100).request(
        "PUT" if "aliases" in path else "POST",
        path,
        content=body if length_is_declared else iter([body]),
    )
    assert "max_body_bytes" in problem(response, 413, "too_large")["detail"]
