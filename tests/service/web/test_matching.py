"""The menus that map a file to a model, and the summary of a scored file."""

import json

import pytest
from playwright.sync_api import expect

from tests.cohorts import DATA
from tests.service.helpers import import_document
from tests.service.web.steps import choose_file, expect_error, fits_the_screen
from tests.service.web.test_files import posted, saved

RECODED = DATA / "recoded"


def open_form(page, server, model, tab):
    document = json.loads((RECODED / f"{model}.json").read_text())
    model_id = import_document(server.client, document)
    page.goto(f"{server.url}/ui/models/{model_id}/{tab}")
    return model_id


def test_menus_mend_a_file_and_only_then_is_the_summary_green(page, server, tmp_path):
    page.expected_statuses.add(422)
    page.set_viewport_size({"width": 768, "height": 1024})
    open_form(page, server, "model", "score")
    file, rows = tmp_path / "ward.csv", ["male,70,88.4,40,34,no", "female,60,70,21,40,yes"]
    header = "gender,age,creatinine (umol/L),fio2,<i>protein,diabetes"
    file.write_text("\n".join([header, *rows, ",,,,,", "male,70", "male,99,88,40,34,no", ""]))
    button, result = page.get_by_role("button", name="Score"), page.locator("#result")
    choose_file(page, file)
    button.click()
    expect_error(page.get_by_label("File", exact=True), "sex, creatinine, albumin")
    expect(page.get_by_label("Column of sex")).to_have_value("gender")
    expect(page.get_by_label("“female” in sex")).to_have_value("F")
    expect(page.get_by_label("Unit of creatinine")).to_have_value("umol/L")
    assert fits_the_screen(page)
    page.get_by_label("Column of albumin").select_option("<i>protein")
    button.click()
    expect(result.locator("#counts td")).to_have_text(["5", "3", "1", "0", "2"])
    expect(result.locator("#why tbody tr")).to_contain_text(["fewer cells", "empty", "'age'"])
    expect(result.locator(".good")).to_have_count(0)
    assert saved(page, page.get_by_role("link", name="Save the predictions")).count(b"\n") == 6

    choose_file(page, RECODED / "control.csv")
    expect(page.get_by_label("Column of sex")).to_have_count(0)
    button.click()
    expect(result.locator("#counts td")).to_have_text(["500", "500", "0", "0", "0"])
    expect(result.locator(".good")).to_contain_text("nothing needs a look")


def test_a_scored_file_with_unknown_codes_offers_all_its_codes(page, server):
    model_id = open_form(page, server, "model_sex01", "score")
    file, button = RECODED / "sex_1_female_2_male.csv", page.get_by_role("button", name="Score")
    choose_file(page, file)
    button.click()
    expect(page.locator("#result")).to_contain_text("'sex' has '2'")
    page.get_by_label("“1” in sex").select_option("0")
    page.get_by_label("“2” in sex").select_option("1")
    button.click()
    levels = '{"sex": {"1": 0, "2": 1}}'
    expected = posted(server, f"/models/{model_id}/predict-file", file, levels=levels)
    assert expected.headers["X-Failed-Rows"] == "0"
    assert saved(page, page.get_by_role("link", name="Save the predictions")) == expected.content


def test_an_evaluation_takes_levels_and_the_unit_of_follow_up(page, server, tmp_path):
    page.expected_statuses.add(422)
    model_id, file = open_form(page, server, "model_months", "evaluate"), tmp_path / "days.csv"
    file.write_text((RECODED / "followup_in_days.csv").read_text().replace(",F,", ",female,"))
    choose_file(page, file)
    page.get_by_label("Follow-up time column").select_option("followup_days")
    page.get_by_label("Unit of follow-up").select_option("days")
    page.get_by_label("Time horizons").fill("36")
    page.get_by_role("button", name="Evaluate").click()
    expect(page.get_by_label("“female” in sex")).to_have_value("F")
    page.get_by_role("button", name="Evaluate").click()
    found = json.loads(saved(page, page.get_by_role("link", name="Save the numbers")))
    path = f"/models/{model_id}/evaluate"
    right = posted(server, path, RECODED / "control_months.csv", horizons="36").json()
    ratios = [each["horizons"][0]["metrics"]["observed_over_expected"] for each in (found, right)]
    assert ratios[0] == pytest.approx(ratios[1], abs=0.01)
