"""From a typed score to a card, and a fitted model beside it, in a browser."""

import json

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from brp_gable import BRPGableClassifier
from tests.core.fhir import records
from tests.core.formulas.test_fits import ward
from tests.core.scoring.test_published import CURB_65, FRAMINGHAM, WOMAN
from tests.service.cds.record_system import RecordSystem
from tests.service.helpers import import_document
from tests.service.web.steps import (
    calculate,
    choose_file,
    expect_error,
    fits_the_screen,
    open_tab,
    shown,
)

PATIENT = {"confused": 0, "urea": 8, "rr": 22, "sbp": 120, "dbp": 75, "age": 70}
# Each input's LOINC code and unit.
RESULTS = {
    "urea": ("22664-7", "mmol/L"),
    "rr": ("9279-1", "/min"),
    "sbp": ("8480-6", "mm[Hg]"),
    "dbp": ("8462-4", "mm[Hg]"),
}


@pytest.fixture
def server(processes, sqlite_url):
    return processes.serve(sqlite_url, "--no-worker")


def type_in(page, fields, within="#score"):
    for label, value in fields.items():
        control = page.locator(within).get_by_label(label, exact=within == "#score")
        if control.evaluate("control => control.tagName") == "SELECT":
            control.select_option(label=str(value))
        else:
            control.fill(str(value))


def pneumonia(seed, rows=500):
    rng = np.random.default_rng(seed)
    usual = {"urea": (8, 2), "rr": (25, 6), "sbp": (120, 20), "dbp": (70, 12), "age": (66, 12)}
    table = {name: rng.normal(*each, rows).round() for name, each in usual.items()}
    table["confused"] = rng.integers(2, size=rows)
    eta = (table["age"] - 80) / 8 + (table["urea"] - 8) / 2 + table["confused"]
    return pl.DataFrame(table | {"died": (rng.logistic(size=rows) < eta).astype(int)})


def test_a_typed_score_becomes_a_card_and_is_compared_with_a_fitted_model(page, server, tmp_path):
    page.expected_statuses.add(422)
    page.goto(server.url)
    page.get_by_role("link", name="Enter a published score").click()
    inputs = [f"{name}: {unit}" for name, (_, unit) in RESULTS.items()]
    items = "\n".join(f"{test}: {points}" for test, points in CURB_65["points"].items())
    type_in(page, {"Name": "CURB-65 <b>typed", "Source": CURB_65["source"], "Outcome": "died"})
    type_in(page, {"Inputs": "\n".join(["confused: 0 or 1", *inputs, "age: years, 16 to 110"])})
    type_in(page, {"Items": items.replace("urea", "ura"), "Risks": "0-1: 1.5%\n2: 2.9%\n3-5: 22%"})
    expect_error(page.get_by_label("Items"), "Did you mean 'urea'?")
    type_in(page, {"Items": items})
    type_in(page, PATIENT | {"The paper\u2019s answer": "9.2%"}, "#trial")
    expect(page.locator("#total")).to_have_text("2 points")
    expect(page.locator("#differs")).to_be_visible()
    type_in(page, {"Risks": "0-1: 1.5%\n2: 9.2%\n3-5: 22%"})
    expect(page.locator("#agrees")).to_be_visible()
    page.get_by_role("button", name="Save the score").click()

    expect(page.locator("#score-card")).to_contain_text("sbp < 90 or dbp <= 60")
    expect(page.locator("#source")).to_contain_text("Thorax 2003")
    model_id = page.url.rpartition("/")[2]
    open_tab(page, "Calculator")
    calculate(page, PATIENT)
    assert shown(page) == 0.092

    open_tab(page, "Record mapping")
    page.get_by_label("Patients who get a card").select_option("all")
    for name, (code, _) in RESULTS.items():
        part = page.get_by_role("region", name=name, exact=True)
        part.get_by_label("Found in").select_option("measured")
        part.get_by_label("LOINC codes").fill(code)
        part.get_by_label("Oldest result, in days").fill("2")
    part = page.get_by_role("region", name="confused", exact=True)
    part.get_by_label("Found in").select_option("condition")
    part.get_by_label("ICD-10 codes").fill("R41.0")
    part.get_by_label("No such diagnosis on record means no").check()
    page.get_by_role("button", name="Save mapping").click()
    expect(page.get_by_text("Saved as revision 1.")).to_be_visible()
    open_tab(page, "Release")
    page.get_by_label("Alias", exact=True).fill("curb")
    page.get_by_role("button", name="Point the alias here").click()
    expect(page.locator("h1 .tag")).to_have_text("curb")
    record = [records.patient(birthDate="1950-01-01")] + [
        records.observation(code, PATIENT[name], unit, records.days_ago(1))
        for name, (code, unit) in RESULTS.items()
    ]
    request = RecordSystem(server.client, record).request("curb")
    [card] = server.client.post("/cds-services/curb", json=request).json()["cards"]
    assert card["summary"].startswith("CURB-65 <b>typed: 2 points, 9.2%")
    assert "urea > 7 (1 point)" in card["detail"]

    training = pneumonia(0)
    fit = BRPGableClassifier(method="compact", random_state=0)
    fit.fit(training.drop("died"), training["died"])
    fitted = import_document(server.client, json.loads(fit.model_.to_json()))
    pneumonia(1).write_csv(tmp_path / "ward.csv")
    page.goto(f"{server.url}/ui/models/{fitted}/evaluate")
    choose_file(page, tmp_path / "ward.csv")
    page.get_by_label("Compare with").select_option(model_id)
    page.get_by_role("button", name="Evaluate").click()
    expect(page.locator("#result")).to_contain_text("does better than \u201cCURB-65 <b>typed\u201d")


def test_a_typed_equation_is_checked_against_its_papers_example(page, server):
    page.expected_statuses.add(422)
    page.goto(f"{server.url}/ui/define")
    type_in(page, {"It predicts": "When something happens", "It is given as": "An equation"})
    type_in(page, {"Outcome": "cvd", "Follow-up time": "years", "Unit of time": "years"})
    flags = "treated: 0 or 1\nsmoker: 0 or 1\ndiabetes: 0 or 1"
    type_in(page, {"Inputs": f"age: 30 to 74\nchol: mg/dL\nhdl\nsbp\n{flags}"})
    equation = FRAMINGHAM["linear_predictor"].replace(" + ", "\n+ ")
    type_in(page, {"Linear predictor": equation, "Baseline survival": "10: 0.95012"})
    type_in(page, WOMAN | {"hdl": 0, "The paper\u2019s answer": "10.5%"}, "#trial")
    expect(page.locator("#trial")).to_contain_text("cannot be computed")
    type_in(page, {"hdl": 47}, "#trial")
    expect(page.locator("#agrees")).to_be_visible()
    page.set_viewport_size({"width": 360, "height": 700})
    assert fits_the_screen(page)
    page.get_by_role("button", name="Save the score").click()
    open_tab(page, "Calculator")
    calculate(page, WOMAN)
    assert round(shown(page), 4) == 0.1048
    expect(page.locator("#reasons")).to_contain_text("What the equation adds up")


def test_a_derived_predictor_is_typed_mended_fitted_and_saved_as_pmml(
    page, server, processes, sqlite_url
):
    processes.worker(sqlite_url)
    page.expected_statuses.add(422)
    page.goto(f"{server.url}/ui/new")
    choose_file(page, {"name": "w.csv", "mimeType": "", "buffer": ward().write_csv().encode()})
    page.get_by_label("Outcome column").select_option("died")
    page.get_by_text("Derived predictors").click()
    formulas = page.get_by_label("Formulas")
    formulas.fill("ratio = hr / spb")
    formulas.blur()
    expect_error(formulas, "Did you mean 'sbp'")
    formulas.fill("ratio = hr / sbp")
    formulas.blur()
    page.get_by_label("Unit of ratio").fill("1")
    formulas.fill("shock index = hr / sbp\n\nsbp <= 90")
    page.get_by_role("button", name="Fit the model").click()
    expect(page.locator("#terms")).to_contain_text("shock index")
    open_tab(page, "Release")
    with page.expect_download() as saved:
        page.get_by_role("button", name="Save as PMML").click()
    assert '<DataField optype="continuous" dataType="double" name="sbp"' in (
        saved.value.path().read_text()
    )
