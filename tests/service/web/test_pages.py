import re

import pytest

from tests.service.helpers import import_paper_model, problem, queue_fit

HTML = {"Accept": "text/html"}


def tabs_of(client, model_id):
    tabs = re.findall(r'href="(/ui/models/[^"]+)"', client.get(f"/ui/models/{model_id}").text)
    assert len(tabs) == 12
    return tabs


def test_every_tab_is_marked_as_the_current_one_and_has_the_trust_warnings(client):
    model_id = import_paper_model(client)
    for path in tabs_of(client, model_id):
        page = client.get(path).text
        assert re.findall(r'href="([^"]+)" aria-current', page) == [path]
        assert re.search(r'class="notice warning"><span[^>]*>[^<]*has not been validated', page)
    problem(client.get(f"/ui/models/{model_id}/nothing"), 404, "not_found")


def test_every_page_is_under_a_strict_policy_and_needs_no_exception_to_it(client):
    model_id = import_paper_model(client)
    tabs = tabs_of(client, model_id)
    for path in ("/", "/sign-in", "/ui/new", f"/ui/models/{queue_fit(client)}", *tabs):
        response = client.get(path, headers=HTML)
        policy = response.headers["content-security-policy"]
        assert response.status_code == 200
        assert "default-src 'none'" in policy
        assert "form-action 'none'" in policy
        assert not re.search(r"unsafe|https?:|\*", policy)
        assert not re.search(r'\sstyle=|\son\w+=|(src|href)="(\w+:|//)', response.text)
        for file in re.findall(r'"(/static/[^"]+)"', response.text):
            assert client.get(file).status_code == 200


@pytest.mark.parametrize("file", ["nothing.js", "..%2Froutes.py", "templates/page.html", ""])
def test_only_the_static_files_are_served(client, file):
    problem(client.get(f"/static/{file}"), 404, "not_found")


def test_a_missing_model_is_a_page_for_a_browser_and_a_problem_for_a_program(client):
    response = client.get("/ui/models/gone", headers=HTML)
    assert response.status_code == 404
    assert "No model has this id or alias." in response.text
    problem(client.get("/ui/models/gone"), 404, "model_not_found")


def test_the_list_is_paged(client, monkeypatch):
    monkeypatch.setattr("brp_gable_service.web.routes.MODELS_A_PAGE", 2)
    assert "There are no models yet" in client.get("/").text
    ids = [import_paper_model(client) for _ in range(3)]
    first, second = (client.get("/", params={"page": page}).text for page in (1, 2))
    assert [(one in first, one in second) for one in ids].count((True, False)) == 2
    assert sum(one in second for one in ids) == 1
    assert ("Older" in first, "Older" in second, "Newer" in second) == (True, False, True)


def test_the_average_patient_has_no_risk_past_the_follow_up(client):
    path = f"/ui/models/{import_paper_model(client)}/average"
    assert client.get(path, params={"horizons": 120}).json()["relative_hazard"] == 1
    for horizon in (425, "nan"):
        problem(client.get(path, params={"horizons": horizon}), 422, "invalid_horizon")
