import json
import math

import pytest
from playwright.sync_api import expect
from sksurv.nonparametric import kaplan_meier_estimator

from brp_gable import Model
from tests.cohorts import paper_document_with_gaps, paper_model, reference
from tests.core.interpretation.cases import AWKWARD, KINDS, case
from tests.service.cds.test_cohort import FOUR_YEARS, at, recalibrated
from tests.service.helpers import import_paper_model
from tests.service.web.steps import (
    calculate,
    expect_error,
    load_figures,
    open_calculator,
    open_tab,
    shown,
)

PATIENT = {"age": 73, "hgb": 11.7, "creat": 1.2, "Time horizon": 120}
RISK = reference("paper_expected")["predictions"][0]["risks"][-1]


@pytest.fixture
def calculator(page, server):
    open_calculator(page, server, reference("paper_model"))
    return page


def test_the_keyboard_alone_gives_the_papers_risk(calculator):
    page = calculator
    for key in ("Tab", "Enter", "Tab"):  # The first link skips the tabs.
        page.keyboard.press(key)
    page.keyboard.type("73")
    for text in ("11,7", "1.2", "120"):
        page.keyboard.press("Tab")
        page.keyboard.type(text)
    page.keyboard.press("Enter")
    assert shown(page) == pytest.approx(RISK, abs=1e-9)
    hazard = paper_model().document.baseline.at(120)
    assert shown(page, "average") == pytest.approx(1 - math.exp(-hazard))
    assert page.locator("#rules-met .id").all_text_contents() == ["R2", "R5"]
    expect(page.locator("#answer")).to_contain_text("has not been validated")
    assert "?" not in page.url


@pytest.mark.parametrize(
    ("label", "text", "message"),
    [
        ("hgb", "", "Enter a value."),
        ("hgb", "11.7 g/dL", "Enter a number"),
        ("creat", "1,200", "thousands"),
        ("Time horizon", "425", "up to 424"),
    ],
)
def test_a_bad_value_gives_an_error_beside_it_and_no_risk(calculator, label, text, message):
    calculate(calculator, PATIENT | {label: text})
    control = calculator.locator("#patient").get_by_label(label)
    expect_error(control, message)
    expect(control).to_be_focused()
    expect(calculator.locator("#prediction")).to_have_count(0)


def test_the_services_own_refusal_stands_beside_the_field(calculator):
    calculator.expected_statuses.add(422)
    calculate(calculator, PATIENT | {"creat": "1e999"})
    expect_error(calculator.get_by_label("creat"), "finite")


def test_a_value_just_outside_the_range_is_warned_of_beside_its_field(calculator):
    calculate(calculator, PATIENT | {"hgb": 19.5})
    expect(calculator.locator("#feature-1-message")).to_contain_text("5.7 to 18.9")
    expect(calculator.locator("#headline")).to_contain_text("outside the training range")


@pytest.mark.parametrize(("label", "value"), [("hgb", 117), ("age", -5), ("creat", -0.5)])
def test_a_value_far_beyond_any_seen_gives_no_risk_until_it_is_confirmed(calculator, label, value):
    page, box = calculator, calculator.get_by_label("This value is right")
    calculate(page, PATIENT | {label: value})
    expect_error(page.locator("#patient").get_by_label(label), "far beyond")
    expect(page.locator("#prediction")).to_have_count(0)
    box.check()
    calculate(page, {})
    expect(page.locator("#headline")).to_contain_text("outside the training range")
    calculate(page, {label: value * 2})
    expect_error(page.locator("#patient").get_by_label(label), "far beyond")
    expect(box).not_to_be_checked()


def test_a_value_typed_with_another_unit_is_converted(page, server):
    document, units = reference("paper_model"), {"hgb": "g/dL", "creat": "mg/dL"}
    features = [each | {"unit": units.get(each["name"])} for each in document["features"]]
    open_calculator(page, server, document | {"features": features})
    # Both values lie on a cutoff.
    calculate(page, PATIENT | {"hgb": "117 g/L", "creat": "106,08µmol/l"})
    assert shown(page) == pytest.approx(RISK, abs=1e-9)
    expect(page.locator("#feature-1-message")).to_have_text("Taken as 11.7 g/dL.")
    for text, message in {
        "7.3 mmol/L": "cannot be converted",
        "11.7 g/L": "far beyond",
        "1,170 g/L": "thousands",
    }.items():
        calculate(page, {"hgb": text})
        expect_error(page.locator("#patient").get_by_label("hgb"), message)
        expect(page.locator("#prediction")).to_have_count(0)


def test_a_laboratorys_bound_is_taken_with_a_warning(calculator):
    calculate(calculator, PATIENT | {"creat": "<1.2"})
    assert shown(calculator) == pytest.approx(RISK, abs=1e-9)
    expect(calculator.locator("#feature-2-message")).to_contain_text("bound")


def test_a_risk_never_stands_beside_other_values_than_its_own(calculator):
    page = calculator
    calculate(page, PATIENT)
    expect(page.locator("#prediction")).to_be_visible()
    page.get_by_label("hgb").fill("9")
    expect(page.locator("#prediction")).to_have_count(0)

    held = []
    page.route("**/predict", lambda route: held.append(route))
    with page.expect_request("**/predict"):
        calculate(page, {})
    page.get_by_label("hgb").fill("15")
    held[0].continue_()
    expect(page.get_by_role("button", name="Calculate")).not_to_have_attribute("aria-busy", "true")
    expect(page.locator("#prediction")).to_have_count(0)


def test_back_does_not_bring_the_last_patient_to_the_screen(calculator):
    calculate(calculator, PATIENT)
    expect(calculator.locator("#prediction")).to_be_visible()
    calculator.get_by_role("link", name="Models").click()
    calculator.go_back()
    expect(calculator.get_by_label("hgb")).to_have_value("")


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_names_stay_text_and_assumed_values_are_named(page, server, kind):
    model = case(kind, 24, AWKWARD).model
    open_calculator(page, server, json.loads(model.to_json()) | {"name": "</title><img src=x>"})
    page.get_by_label("Assume typical values").check()
    page.locator("#feature-3").select_option(label="<b>II</b>")
    calculate(page, {"cost in $": 71})
    patient = {AWKWARD[0]: 71, "__proto__": "<b>II</b>"}
    expected = model.predict(patient, fill_missing=True).ravel()[-1]
    assert shown(page) == pytest.approx(expected, abs=1e-12)
    expect(page.locator("#headline")).to_contain_text(f"own. {AWKWARD[1]}: 60")
    cells = page.locator("#moves td[data-value]").all()
    *moves, together = (float(cell.get_attribute("data-value")) for cell in cells)
    assert len(moves) == 9
    assert sum(moves) == pytest.approx(together)
    expect(page.locator("h1")).to_have_text("</title><img src=x>")
    expect(page.locator("main :is(b, i, img)")).to_have_count(0)
    if kind == "binary":
        open_tab(page, "Behaviour")
        assert load_figures(page) == 2


def test_the_risk_stands_beside_the_cohorts_rate_where_that_was_measured(page, server):
    parent = import_paper_model(server.client)
    new = recalibrated(server.client, parent, FOUR_YEARS.to_csv(index=False), horizons="12,36")
    page.goto(f"{server.url}/ui/models/{new}/calculator")
    calculate(page, PATIENT | {"Time horizon": 36})
    died = 1 - at(36, *kaplan_meier_estimator(FOUR_YEARS.death > 0, FOUR_YEARS.futime))
    assert shown(page, "cohort") == pytest.approx(died)
    expect(page.locator("#headline")).not_to_contain_text("average patient")
    expect(page.locator(".curve .cohort")).to_have_count(2)
    calculate(page, PATIENT | {"Time horizon": 24})
    expect(page.locator("#cohort-note")).to_contain_text("only by 12 months and by 36 months")
    expect(page.locator("#cohort")).to_have_count(0)


def test_a_model_without_terms_gives_its_baseline_risk(page, server):
    open_calculator(page, server, json.loads(case("survival", 0).model.to_json()))
    calculate(page, {})
    assert shown(page) == pytest.approx(1 - math.exp(-60 / 50))


def test_a_value_that_was_not_measured_counts_as_a_gap(page, server):
    document = paper_document_with_gaps()
    open_calculator(page, server, document)
    page.get_by_label("Fields left empty were not measured").check()
    calculate(page, {"age": 73, "creat": 1.2, "Time horizon": 120})
    model = Model.from_json(json.dumps(document))
    expected = model.predict({"age": 73, "creat": 1.2}, [120], fill_missing=True)[0, 0]
    assert shown(page) == pytest.approx(expected, abs=1e-12)
    expect(page.locator("#headline")).to_contain_text("25% of training patients")
    expect(page.locator("#rules-met")).to_contain_text("hgb is missing")
