import re

from playwright.sync_api import expect

from tests.service.access.helpers import new_key
from tests.service.helpers import import_paper_model, queue_fit
from tests.service.processes import eventually
from tests.service.web.steps import calculate, expect_error, load_figures


def test_the_list_has_aliases_and_headline_validation(page, server):
    resource = server.client.get("/models/mgus2").json()
    page.goto(server.url)
    while page.get_by_text("mgus2", exact=True).count() == 0:
        page.get_by_role("link", name="Older").click()
        page.wait_for_load_state()
    row = page.get_by_role("row").filter(has=page.locator(".tag", has_text=re.compile("^mgus2$")))
    concordance = resource["validation"]["metrics"]["concordance"]["estimate"]
    expect(row).to_contain_text(f"C-index {concordance:.2f}")


def test_a_model_is_released_withdrawn_and_deleted(page, server):
    page.expected_statuses.add(409)
    page.on("dialog", lambda dialog: dialog.accept())
    model_id = import_paper_model(server.client)
    page.goto(f"{server.url}/ui/models/{model_id}/release")
    alias = page.get_by_label("Alias", exact=True)
    alias.fill("../ward")
    alias.press("Enter")
    expect_error(alias, "Use letters")
    alias.fill("ward-7")
    alias.press("Enter")
    expect(page.locator("h1")).to_contain_text("ward-7")
    assert server.client.get("/models/ward-7").json()["id"] == model_id

    page.get_by_role("button", name="Delete this model").click()
    expect(page.get_by_role("alert")).to_contain_text("ward-7")
    page.get_by_role("button", name="Remove ward-7").click()
    expect(page.locator("h1")).not_to_contain_text("ward-7")
    page.wait_for_load_state()
    page.get_by_role("button", name="Delete this model").click()
    expect(page.locator("h1")).to_have_text("Models")
    assert server.client.get(f"/models/{model_id}").status_code == 404


def test_the_report_shows_in_a_browser_under_its_own_policy(page, server):
    model_id = import_paper_model(server.client)
    page.goto(f"{server.url}/models/{model_id}/report")
    assert load_figures(page) == 2
    expect(page.locator("#terms")).to_have_css("background-color", "rgb(255, 255, 255)")
    assert len([url for url in page.urls if not url.startswith("data:")]) == 1


def test_cancelling_a_fit_then_signing_in_and_out(page, processes, sqlite_url):
    server = processes.serve(sqlite_url, "--no-worker")
    model_id, fit_id = import_paper_model(server.client), queue_fit(server.client)
    page.goto(f"{server.url}/ui/models/{fit_id}")
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.get_by_role("status")).to_contain_text("Waiting for a worker")
    page.get_by_role("button", name="Cancel the fit").click()
    expect(page.get_by_role("heading", name="The fit was cancelled")).to_be_visible()
    assert server.client.get(f"/models/{fit_id}").json()["status"] == "cancelled"

    page.expected_statuses.add(401)
    key = new_key(sqlite_url, "ward", "predict")
    eventually(lambda: server.client.get("/models").status_code == 401)
    calculator = f"{server.url}/ui/models/{model_id}/calculator"
    page.goto(calculator)
    field = page.get_by_label("Your key")
    field.fill("not the key")
    field.press("Enter")
    expect_error(field, "unknown")
    field.fill(key)
    field.press("Enter")
    page.wait_for_url(calculator)
    calculate(page, {"age": 73, "hgb": 11.7, "creat": 1.2, "Time horizon": 120})
    expect(page.locator("#prediction")).to_have_text("64.6%")
    assert not [url for url in page.urls if key in url]

    page.goto(f"{server.url}/sign-in?next={server.url.removeprefix('http:')}/ui/new")
    field.fill(key)
    field.press("Enter")
    page.wait_for_url(f"{server.url}/")
    expect(page.get_by_role("link", name="New model")).to_have_count(0)
    page.get_by_role("button", name="Sign out").click()
    expect(field).to_be_visible()
    page.goto(calculator)
    expect(field).to_be_visible()
