"""Signing on, and two people at once."""

import re

import pytest
from playwright.sync_api import expect

from brp_gable_service.fhir.examples import MAPPING
from tests.service.access.helpers import bearer, new_key
from tests.service.access.provider import Provider
from tests.service.helpers import import_paper_model
from tests.service.processes import eventually
from tests.service.web.steps import answer_dialogs, calculate, expect_error, open_tab

PATIENT = {"age": 73, "hgb": 11.7, "creat": 1.2, "Time horizon": 120}


@pytest.fixture
def server(processes, sqlite_url):
    server = processes.serve(sqlite_url, "--no-worker")
    model_id = import_paper_model(server.client, name="First")
    server.client.put("/aliases/ward", json={"model_id": model_id}).raise_for_status()
    server.client.put("/models/ward/fhir-mapping", json=MAPPING).raise_for_status()
    return server


@pytest.fixture
def other(browser, page):
    context = browser.new_context()
    yield context.new_page()
    context.close()


def both_open(server, path, *pages):
    for page in pages:
        page.expected_statuses = getattr(page, "expected_statuses", set()) | {412}
        page.goto(server.url + path)


def sign_on(page, subject):
    page.get_by_role("link", name="Sign in with your hospital account").click()
    page.get_by_placeholder("sub").fill(subject)
    page.get_by_role("button", name="Authorize").click()


def test_a_person_signs_on_and_loses_nothing_when_the_session_ends(page, processes, sqlite_url):
    page.expected_statuses |= {401, 403}
    # The provider's own page would load its styles from elsewhere.
    page.context.route(re.compile("^https:"), lambda route: route.fulfill(body=""))
    with Provider() as provider:
        server = processes.serve(sqlite_url, "--no-worker", **provider.variables)
        server.client.headers.update(bearer(provider.token("admin-1")))
        card = f"{server.url}/ui/models/{import_paper_model(server.client)}/card"
        page.goto(card)
        sign_on(page, "visitor-1")
        expect(page.get_by_role("alert")).to_contain_text("no role")
        sign_on(page, "admin-1")
        page.wait_for_url(card)
        expect(page.get_by_role("banner")).to_contain_text("Admin <One>")

        page.get_by_role("button", name="Write the card").click()
        page.get_by_label("Intended use", exact=True).fill("At the first visit.")
        page.context.clear_cookies()
        page.get_by_role("button", name="Save the card").click()
        with page.expect_popup() as opened:
            page.get_by_role("link", name="sign in again in a new tab").click()
        sign_on(opened.value, "admin-1")
        opened.value.wait_for_url(f"{server.url}/")
        page.get_by_role("button", name="Save the card").click()
        expect(page.locator("#card")).to_contain_text("At the first visit.")
        [entry] = server.client.get("/audit?action=card_set").json()["items"]
        assert entry["actor"] == "oidc:admin-1"

        page.get_by_role("button", name="Sign out").click()
        page.get_by_role("link", name="Sign in with your hospital account").click()
        page.wait_for_url(re.compile("prompt=login"))
        page.get_by_role("button", name="Deny").click()
        expect(page.get_by_role("alert")).to_contain_text("did not sign you on")


def test_two_admins_cards_are_merged(page, other, server):
    both_open(server, "/ui/models/ward/card", page, other)
    typed = {
        other: {"Funding": "None.", "Developer": "Hers"},
        page: {"Intended users": "GPs", "Developer": "Mine"},
    }
    for writer, fields in typed.items():
        writer.get_by_role("button", name="Write the card").click()
        for label, text in fields.items():
            writer.get_by_label(label).fill(text)
        writer.get_by_role("button", name="Save the card").click()
        expect(other.locator("#card")).to_contain_text("Hers")
    expect_error(page.get_by_label("Developer"), "Hers")
    assert server.client.get("/models/ward/card").json()["developer"] == "Hers"
    page.get_by_role("button", name="Save the card").click()
    expect(page.locator("#card")).to_contain_text("Mine")
    card = server.client.get("/models/ward/card").json()
    assert (card["funding"], card["intended_users"]) == ("None.", "GPs")


def test_a_second_mapping_replaces_the_first_only_on_purpose(page, other, server):
    both_open(server, "/ui/models/ward/mapping", page, other)
    for writer, title in ((page, "Mine"), (other, "Hers")):
        writer.get_by_label("Title").fill(title)
    other.get_by_role("button", name="Save mapping").click()
    expect(other.get_by_text("Saved as revision 2")).to_be_visible()
    page.get_by_role("button", name="Save mapping").click()
    expect(page.get_by_role("alert")).to_contain_text("Someone else saved revision 2")
    assert server.client.get("/models/ward/fhir-mapping").json()["title"] == "Hers"
    page.get_by_role("button", name="Replace revision 2 with mine").click()
    expect(page.get_by_text("Saved as revision 3")).to_be_visible()


def test_an_old_page_cannot_turn_a_silent_trial_live(page, other, server):
    asked = answer_dialogs(other)
    both_open(server, "/ui/aliases/ward/monitoring", other)
    other.get_by_role("button", name="Start the log").click()
    expect(other.locator("#state")).to_contain_text("Silent")
    assert "no longer see this model" in asked[0]
    server.client.put("/aliases/ward/monitoring", json={"mode": "live"})
    both_open(server, "/ui/aliases/ward/monitoring", page, other)
    other.get_by_label("Mode", exact=True).select_option("silent")
    other.get_by_role("button", name="Save").click()
    expect(other.locator("#state")).to_contain_text("Silent")
    page.get_by_label("Days to keep").fill("20 years")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("alert")).to_contain_text("Reload the page")
    page.reload()
    page.get_by_label("Days to keep").fill("20 years")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#state")).to_contain_text("7,305 days")
    assert server.client.get("/aliases/ward/monitoring").json()["mode"] == "silent"


def test_an_alias_moves_after_its_differences_are_shown_and_goes_back(page, server):
    first = server.client.get("/aliases/ward").json()["model_id"]
    second = import_paper_model(server.client, name="Second", horizons=[12])
    page.goto(f"{server.url}/ui/models/{second}/release")
    page.get_by_label("Alias", exact=True).fill("ward")
    with page.expect_event("dialog", lambda dialog: not dialog.dismiss()):
        page.get_by_role("button", name="Point the alias here").click()
    assert server.client.get("/aliases/ward").json()["model_id"] == first
    asked = answer_dialogs(page)
    page.get_by_role("button", name="Point the alias here").click()
    page.wait_for_url("**/ui/models/ward/release")
    assert "“First”" in asked[0]
    assert "default horizons change" in asked[0]
    assert "no confirmed FHIR mapping" in asked[0]
    assert "force" not in asked[0]
    page.get_by_role("button", name="Go back to the previous model").click()
    expect(page.locator("h1")).to_contain_text("First")
    open_tab(page, "Calculator")
    assert page.url.endswith("/ui/models/ward/calculator")


def test_a_tab_does_not_take_typed_text_away_unasked(page, server):
    page.goto(f"{server.url}/ui/models/ward/mapping")
    page.get_by_label("Title").press_sequentially("Typed")
    with page.expect_event("dialog", lambda dialog: not dialog.dismiss()) as asked:
        page.get_by_role("link", name="Overview").click(no_wait_after=True)
    assert asked.value.type == "beforeunload"
    expect(page.get_by_label("Title")).to_have_value(re.compile("Typed"))


def test_a_predict_key_reads_the_mapping_and_cannot_edit_it(page, server, sqlite_url):
    key = new_key(sqlite_url, "ward", "predict")
    eventually(lambda: server.client.get("/models").status_code == 401)
    page.set_extra_http_headers(bearer(key))
    page.goto(f"{server.url}/ui/models/ward/mapping")
    expect(page.get_by_label("Title")).to_be_disabled()
    expect(page.get_by_label("FHIR Bundle")).to_be_enabled()
    expect(page.get_by_role("button", name="Save mapping")).to_have_count(0)


def test_a_mappings_threshold_is_in_percent_all_the_way(page, server):
    page.expected_statuses.add(422)
    page.goto(f"{server.url}/ui/models/ward/mapping")
    critical = page.get_by_label("Critical from this risk")
    critical.fill("130")
    page.get_by_role("button", name="Save mapping").click()
    expect_error(critical, "from 0 to 100%")
    critical.fill("90%")
    page.get_by_label("Horizons").fill("5, 10 years")
    page.get_by_role("button", name="Save mapping").click()
    expect(page.get_by_text("Saved as revision 2")).to_be_visible()
    stored = server.client.get("/models/ward/fhir-mapping").json()
    assert (stored["thresholds"]["critical"], stored["horizons"]) == (0.9, [60, 120])


def test_a_stalled_prediction_says_so_and_frees_the_calculator(page, server):
    page.goto(f"{server.url}/ui/models/ward/calculator")
    stalled = []
    page.route("**/predict", lambda route: stalled.append(route))
    calculate(page, PATIENT)
    expect(page.locator("#working")).to_contain_text("Waiting")
    expect(page.get_by_role("alert")).to_contain_text("did not answer in time")
    stalled[0].abort()
    page.unroute("**/predict")
    calculate(page, PATIENT)
    expect(page.locator("#prediction")).to_have_text("64.6%")
