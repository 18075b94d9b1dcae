"""Behind a proxy that serves us under a path, and answers 404 beside it."""

import httpx2
import pytest
from playwright.sync_api import expect

from tests.cohorts import REFERENCE
from tests.service.access.helpers import bearer, new_key
from tests.service.helpers import import_paper_model, post_fit
from tests.service.processes import PATIENCE
from tests.service.proxies import under_a_path
from tests.service.web.steps import calculate, load_figures, open_tab

ROOT = "/tools/risk"


@pytest.fixture
def key(sqlite_url):
    return new_key(sqlite_url)


@pytest.fixture
def proxied(processes, sqlite_url, key):
    server = processes.serve(sqlite_url, "--no-worker", root_path=f"{ROOT}/")
    with (
        under_a_path(server.url, ROOT) as url,
        httpx2.Client(base_url=url, headers=bearer(key), timeout=PATIENCE, trust_env=False) as ours,
    ):
        yield url, ours


def test_every_link_and_location_stays_under_the_path(proxied, page, key):
    url, client = proxied
    queued = post_fit(client, "pima", target="diabetes")
    assert queued.headers["Location"] == f"{ROOT}/models/{queued.json()['id']}"
    assert client.get("/models/").headers["Location"] == f"{url}/models"

    overview = f"{url}/ui/models/{import_paper_model(client)}"
    page.goto(overview)
    page.get_by_label("Your key").fill(key)
    page.get_by_label("Your key").press("Enter")
    page.wait_for_url(overview)
    open_tab(page, "Behaviour")
    assert load_figures(page)
    for address in (f"{url}/", f"{url}/ui/models/{queued.json()['id']}", f"{overview}/mapping"):
        page.goto(address)
        links = page.locator("a[href]").evaluate_all("links => links.map((link) => link.href)")
        assert links
        assert all(link.startswith(f"{url}/") for link in links)

    page.goto(f"{url}/ui/new")
    page.get_by_label("Model document").set_input_files(REFERENCE / "paper_model.json")
    page.wait_for_url(f"{url}/ui/models/*")
    page.goto(f"{overview}/calculator")
    calculate(page, {"age": 73, "hgb": 11.7, "creat": 1.2, "Time horizon": 120})
    expect(page.locator("#prediction")).to_have_text("64.6%")

    page.goto(f"{url}/docs")
    operation = page.locator(".opblock", has=page.locator('[data-path="/aliases"]'))
    operation.locator(".opblock-summary-control").click()
    operation.get_by_role("button", name="Execute").click()
    expect(operation.locator(".live-responses-table .response")).to_contain_text('"items"')

    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(f"{overview}/release")
    page.get_by_role("button", name="Delete this model").click()
    page.wait_for_url(f"{url}/")
    page.get_by_role("button", name="Sign out").click()
    page.wait_for_url(f"{url}/sign-in?again=true")
