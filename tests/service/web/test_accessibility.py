"""Every page of every kind of outcome, by axe-core, on a desk and on a phone."""

from importlib.resources import files

import pytest
from playwright.sync_api import expect

from tests.service.helpers import ended, post_fit
from tests.service.web.steps import fits_the_screen

AXE = (files("axe_playwright_python") / "axe.min.js").read_text()
DESK, PHONE = {"width": 1150, "height": 900}, {"width": 390, "height": 800}
FITS = {"binary": ("pima", "diabetes"), "continuous": ("bodyfat", "DEXfat")}
RUN_AXE = """async () => (await axe.run({rules: {"target-size": {enabled: true}}})).violations
    .map(({id, nodes}) => `${id}: ${nodes[0].html.slice(0, 150)}`)"""
CUT_OFF = """() => [...document.querySelectorAll(":is(#terms, #models, #reasons) td, .figure *")]
    .filter((cell) => cell.getBoundingClientRect().right > innerWidth - 12)
    .map((cell) => cell.textContent)"""


def faults_of(page):
    page.wait_for_load_state()
    expect(page.locator("#editor:empty")).to_have_count(0)
    page.evaluate(AXE)
    found = []
    for size in (DESK, PHONE):
        page.set_viewport_size(size)
        found += page.evaluate(RUN_AXE) + page.evaluate(CUT_OFF)
        found += [] if fits_the_screen(page) else ["too wide"]
    return [f"{page.url.rpartition('/')[2]}: {fault}" for fault in dict.fromkeys(found)]


@pytest.mark.parametrize("model", [*FITS, "mgus2-points", "mgus2-progression", "simulated-ward"])
def test_every_tab_is_accessible_and_fits_a_phone(page, server, model):
    if model in FITS:
        cohort, target = FITS[model]
        queued = post_fit(
            server.client, cohort, target=target, method="compact", validation_folds=3
        )
        model = ended(server.client, queued.json()["id"])["id"]
    page.goto(f"{server.url}/ui/models/{model}")
    faults = []
    for address in page.locator(".tabs a").evaluate_all("links => links.map((link) => link.href)"):
        page.goto(address)
        faults += faults_of(page)
    assert faults == []


def test_the_other_pages_are_accessible_and_fit_a_phone(page, server):
    faults = []
    for path in ("/", "/sign-in", "/ui/define"):
        page.goto(server.url + path)
        faults += faults_of(page)
    page.goto(f"{server.url}/ui/models/mgus2/calculator")
    for control in page.locator("#patient input[id^=feature]").all():
        control.fill(control.locator("..").locator(".hint").last.inner_text().split()[4])
    for menu in page.locator("#patient select").all():
        menu.select_option(index=1)
    page.get_by_role("button", name="Calculate").click()
    expect(page.locator("#prediction")).to_be_visible()
    assert faults + faults_of(page) == []
