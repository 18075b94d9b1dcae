import math
import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.cohorts import DATA, REFERENCE
from tests.core.validation.test_temporal import cohort
from tests.service.web.steps import (
    calculate,
    cut_off_menus,
    expect_error,
    fits_the_screen,
    load_figures,
    open_tab,
    shown,
)

KINDS = {"survival": "Time to an event", "binary": "Yes or no", "continuous": "A number"}
COLUMNS = {"time": "Follow-up time column", "event": "Event column", "target": "Outcome column"}


def upload(page, server, file, kind=None, **outcome):
    page.goto(server.url)
    page.get_by_role("link", name="New model").click()
    page.get_by_label("File", exact=True).set_input_files(file)
    if kind:
        page.get_by_label(KINDS[kind]).check()
    for role, column in outcome.items():
        page.get_by_label(COLUMNS[role]).select_option(column)


def table(lines):
    return {"name": "ward.csv", "mimeType": "text/csv", "buffer": "\n".join(lines).encode()}


def fit(page, server):
    """The resource of the model that the form gives."""
    page.get_by_role("button", name="Fit the model").click()
    expect(page.get_by_role("heading", name="What the model says")).to_be_visible()
    return server.client.get(f"/models/{page.url.rpartition('/')[2]}").json()


def test_from_an_upload_to_the_risk_that_the_api_gives(page, server):
    upload(page, server, DATA / "mgus2.csv", "survival", time="futime", event="death")
    expect(page.locator("#outcome")).to_contain_text("Of 1,384 patients, 963 have it.")
    expect(page.locator("#remarks")).to_contain_text("leakage")
    expect(page.get_by_role("checkbox", name="id", exact=True)).not_to_be_checked()
    expect(page.get_by_role("row").filter(has_text="creat")).to_contain_text("30 of 1,384")
    for column in ("ptime", "pstat", "dxyr", "mspike"):
        page.get_by_role("checkbox", name=column).uncheck()
    page.get_by_label("Unit of time").fill("months")
    page.get_by_label("Name to show for the outcome").fill("death from any cause")
    page.get_by_label("Name to show for hgb").fill("Haemoglobin")
    page.get_by_label("Unit of hgb").fill("g/dL")
    page.get_by_label("As published").check()
    resource = fit(page, server)

    used = [
        column["name"] for column in resource["data"]["columns"] if column["role"] == "predictor"
    ]
    assert used == ["age", "sex", "hgb", "creat"]
    expect(page.locator("h2").first).to_have_text("Before you rely on this model")
    expect(page.locator("#terms")).to_contain_text(re.compile(r"Haemoglobin is above [\d.]+ g/dL"))
    open_tab(page, "Performance")
    figures = load_figures(page)
    open_tab(page, "Behaviour")
    assert figures + load_figures(page) >= 15

    page.get_by_role("link", name="Calculator").click()
    patient = {"age": 73, "sex": "F", "hgb": 11.7123, "creat": 1.2345}
    needed = server.client.get(f"/models/{resource['id']}/document").json()["features"]
    values = {feature.get("label", feature["name"]): patient[feature["name"]] for feature in needed}
    calculate(page, values | {"Time horizon": 97})
    request = {"model_id": resource["id"], "patient": patient, "horizons": [97]}
    [answer] = server.client.post("/predict", json=request).json()["predictions"]
    risk = answer["risks"][0]["risk"]
    expect(page.locator("#prediction")).to_have_text(f"{risk:.1%}")
    assert shown(page) == risk
    expect(page.locator("#headline h2")).to_have_text("Risk of “death from any cause” by 97 months")
    met = page.locator("#rules-met .id").all_text_contents()
    assert sorted(met) == sorted(rule["id"] for rule in answer["activated_rules"])
    together = float(page.locator("#moves tfoot td").get_attribute("data-value"))
    assert math.exp(together) == pytest.approx(answer["relative_hazard"])
    assert all(url.startswith(server.url) for url in page.urls)
    assert not [url for url in page.urls if "11.7123" in url or "1.2345" in url]


@pytest.mark.parametrize(
    ("cohort", "kind", "target", "key"),
    [("pima", "binary", "diabetes", "probability"), ("bodyfat", "continuous", "DEXfat", "value")],
)
def test_the_other_outcomes_on_a_tablet(page, server, cohort, kind, target, key):
    page.set_viewport_size({"width": 768, "height": 1024})
    upload(page, server, DATA / f"{cohort}.csv", kind, target=target)
    assert fits_the_screen(page)
    assert cut_off_menus(page) == []
    model_id = fit(page, server)["id"]
    assert fits_the_screen(page)
    page.get_by_role("link", name="Calculator").click()
    features = server.client.get(f"/models/{model_id}/document").json()["features"]
    patient = {feature["name"]: feature["max"] for feature in features}
    calculate(page, {re.compile(f"^{name}$"): value for name, value in patient.items()})
    answer = server.client.post("/predict", json={"model_id": model_id, "patient": patient})
    assert shown(page) == answer.json()["predictions"][0][key]
    expect(page.locator("#prediction")).to_be_in_viewport()
    assert fits_the_screen(page)


def test_each_refusal_stands_beside_the_field_that_mends_it(page, server):
    page.expected_statuses.add(422)
    rows = [f"{40 + row % 37},{row % 23 / 10},{1 + row % 19},{row % 3}" for row in range(90)]
    upload(page, server, table(["age,crp,weeks,status", "50,haemolysed,3,1", *rows]), "survival")
    button = page.get_by_role("button", name="Fit the model")
    button.click()
    expect_error(page.get_by_label("Event column"), "Choose a column.")
    expect(page.get_by_label("Follow-up time column")).to_be_focused()

    page.get_by_label("Follow-up time column").select_option("weeks")
    page.get_by_label("Event column").select_option("status")
    expect_error(page.get_by_label("Value that means the event"), "'0', '1', '2'")
    page.get_by_label("Value that means the event").select_option("2")
    codes = page.get_by_label("Codes for missing")
    expect_error(codes, "'crp' is numeric, but has text in row 2")
    codes.fill("haemolysed")
    codes.press("Enter")
    expect(page.locator("#outcome")).to_contain_text("“status” is 2. Of 91 patients, 30 have it.")

    page.get_by_label("Time horizons").fill("soon")
    button.click()
    expect_error(page.get_by_label("Time horizons"), "Enter a time")
    page.get_by_label("Use all columns").uncheck()
    button.click()
    expect_error(page.locator("#predictors"), "Tick at least one column.")


def test_a_reading_that_was_still_to_come_does_not_clear_the_errors(page, server):
    page.clock.install(time=0)
    upload(page, server, DATA / "veteran.csv")
    expect(page.locator("#read")).to_contain_text("Read 137 rows")
    page.clock.pause_at(3600)
    page.get_by_label(KINDS["survival"]).check()
    page.get_by_role("button", name="Fit the model").click()
    expect_error(page.get_by_label("Event column"), "Choose a column.")
    page.clock.run_for(1000)
    assert page.get_by_label("Event column").get_attribute("aria-invalid") == "true"


def test_a_new_outcome_column_does_not_inherit_the_event_value(page, server):
    rows = [f"{row % 31},{row % 2},{row // 30}" for row in range(60)]
    upload(page, server, table(["age,well,dead", *rows]), "binary", target="well")
    positive = page.get_by_label("Value that means the event")
    positive.select_option("0")
    page.get_by_label("Name to show for the outcome").fill("recovery")
    page.get_by_label("Outcome column").select_option("dead")
    expect(page.locator("#outcome")).to_contain_text("“dead” is 1.")
    expect(positive).to_have_value("")
    expect(page.get_by_label("Name to show for the outcome")).to_have_value("")


def test_a_file_that_is_no_table_is_refused_beside_its_field(page, server):
    page.expected_statuses.add(422)
    upload(page, server, table(["%PDF-1.7", "1 0 obj"]))
    expect_error(page.get_by_label("File", exact=True), "PDF")
    expect(page.get_by_role("button", name="Fit the model")).to_be_hidden()


def test_a_model_document_is_imported(page, server):
    page.expected_statuses.add(422)
    page.goto(f"{server.url}/ui/new")
    control = page.get_by_label("Model document")
    control.set_input_files(REFERENCE / "paper_expected.json")
    expect_error(control, "format")
    control.set_input_files(REFERENCE / "paper_model.json")
    expect(page.locator("#terms")).to_contain_text("If age is at most 73 and hgb is above 11.7")
    open_tab(page, "Behaviour")
    assert load_figures(page) == 2


def test_dates_one_endpoint_and_an_order_of_levels(page, server):
    page.expected_statuses.add(422)
    rows = [
        f"{40 + row % 37},{('mild', 'bad', 'awful')[row % 3]},01/02/2020,0{1 + row % 9}/03/2021,"
        f"{row % 5 % 2},{'OS' if row < 60 else 'PFS'}"
        for row in range(90)
    ]
    upload(page, server, table(["age,pain,seen,left,died,kind", *rows]), "survival", event="died")
    page.get_by_label("Follow-up time column").select_option("left")
    expect_error(page.get_by_label("Follow-up is recorded"), "holds dates")
    page.get_by_label("Follow-up is recorded").select_option(label="As two dates")
    page.get_by_label("Start date").select_option("seen")
    page.get_by_label("End date").select_option("left")
    expect_error(page.get_by_label("Dates are written"), "day or the month")
    page.get_by_label("Dates are written").select_option("dmy")
    page.get_by_label("Only the rows with").fill("kind=OS")
    page.get_by_label("Order of the levels of pain").fill("mild, bad, awful")
    resource = fit(page, server)
    assert (resource["outcome"]["time"], resource["data"]["rows_used"]) == ("left - seen", 60)
    assert resource["data"]["columns"][1]["levels"] == ["mild", "bad", "awful"]
    assert resource["options"]["method"] == "compact"


def test_the_limits_of_a_compact_model_are_sent_with_it_alone(page, server):
    page.expected_statuses.add(422)
    refusal = {"code": "invalid_option", "message": "Not now.", "detail": "Not now."}
    page.route("**/fit?*", lambda route: route.fulfill(status=422, json=refusal))
    page.add_init_script(
        "const { send } = XMLHttpRequest.prototype;"
        "XMLHttpRequest.prototype.send = function (body) {"
        "if (body.has('method')) window.sent = Object.fromEntries(body);"
        "return send.call(this, body); };"
    )

    def sent():
        with page.expect_response("**/fit?*"):
            page.get_by_role("button", name="Fit the model").click()
        return [page.evaluate(f"sent.{key}") for key in ("max_terms", "required", "monotone")]

    upload(page, server, DATA / "pima.csv", "binary", target="diabetes")
    page.get_by_label("Most terms").fill("4")
    page.get_by_label("Place of mass in the model").select_option("required")
    page.get_by_label("Direction of age", exact=True).select_option("increasing")
    assert sent() == ["4", '["mass"]', '{"age":"increasing"}']
    page.get_by_label("As published").check()
    expect(page.get_by_label("Direction of age", exact=True)).to_be_hidden()
    assert sent() == [None] * 3


def test_a_study_with_competing_risks_hospitals_and_weights(page, server):
    cohort = pd.read_csv(DATA / "mgus2.csv")
    cohort["ending"] = cohort.death.map({0: "alive", 1: "death"}).mask(cohort.pstat == 1, "MM")
    cohort = cohort.assign(clinic=cohort.id % 3, weight=1 + cohort.id % 2)
    lines = cohort[["ptime", "ending", "age", "clinic", "weight"]].to_csv(index=False).splitlines()
    upload(page, server, table(lines), "survival", time="ptime", event="ending")
    page.get_by_label("Value that means the event").select_option("MM")
    expect(page.locator("#remarks")).to_contain_text("tick it under “Competing events”")
    page.get_by_role("checkbox", name="death").check()
    expect(page.locator("#outcome")).to_contain_text("115 have it. It is ruled out by death.")
    page.get_by_text("Repeated patients, several hospitals").click()
    page.get_by_label("Hospital column").select_option("clinic")
    page.get_by_label("Weight column").select_option("weight")
    page.get_by_label("Risks at which you would act").fill("0.04, 0.08")
    resource = fit(page, server)
    assert resource["outcome"]["competing"] == ["death"]
    assert resource["options"]["thresholds"] == [0.04, 0.08]
    assert len(server.client.get(f"/models/{resource['id']}/validation").json()["sites"]) == 3

    page.get_by_role("link", name="Calculator").click()
    calculate(page, {"age": 85, "Time horizon": 240})
    request = {"model_id": resource["id"], "patient": {"age": 85}, "horizons": [240]}
    [risk] = server.client.post("/predict", json=request).json()["predictions"][0]["risks"]
    assert shown(page) == pytest.approx(risk["risk"])
    expect(page.locator("#competing")).to_contain_text(f"{risk['competing_risk']:.1%}")
    moved = page.locator("#moves tfoot td").get_attribute("data-value")
    assert float(moved) == pytest.approx(shown(page) - shown(page, "average"), abs=1e-7)


def test_a_column_of_dates_gives_a_validation_in_time(page, server):
    lines = cohort("effect").drop(columns=["left", "event"]).to_csv(index=False).splitlines()
    upload(page, server, table(lines), "binary", target="died")
    page.get_by_label("Validate over time by").select_option("admitted")
    expect(page.get_by_role("row").filter(has_text="admitted")).to_contain_text("The date")
    resource = fit(page, server)
    periods = server.client.get(f"/models/{resource['id']}/validation").json()["periods"]
    assert [each["period"] for each in periods] == ["2016", "2017", "2018", "2019", "2020"]
    expect(page.locator("#warnings")).to_contain_text("The predictions get worse over time.")
    open_tab(page, "Performance")
    load_figures(page)
    expect(page.get_by_alt_text("AUC in each period")).to_be_visible()
