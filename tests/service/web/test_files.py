"""The tabs that take a table: to score it, to evaluate on it, and to recalibrate to it."""

import json

import pandas as pd
from playwright.sync_api import expect

from brp_gable.export.sql.dialects import DIALECTS
from tests.cohorts import DATA
from tests.service.helpers import import_paper_model
from tests.service.web.steps import (
    choose_file,
    expect_error,
    fits_the_screen,
    load_figures,
    open_tab,
    recalibrate,
)


def saved(page, control):
    with page.expect_download() as download:
        control.click()
    return download.value.path().read_bytes()


def posted(server, path, file, **options):
    answer = server.client.post(path, files={"file": file.read_bytes()}, data=options)
    return answer.raise_for_status()


def test_a_file_is_scored_as_the_api_scores_it(page, server):
    page.expected_statuses.add(422)
    model_id, file = import_paper_model(server.client), DATA / "mgus2.csv"
    page.goto(f"{server.url}/ui/models/{model_id}/score")
    button, horizons = page.get_by_role("button", name="Score"), page.get_by_label("Time horizons")
    button.click()
    expect_error(page.get_by_label("File", exact=True), "Choose a file")
    choose_file(page, DATA / "pima.csv")
    button.click()
    expect_error(page.get_by_label("File", exact=True), "hgb")
    choose_file(page, file)
    horizons.fill("500")
    button.click()
    expect_error(horizons, "424")
    horizons.fill("12, 97")
    button.click()

    failed = pd.read_csv(file)[["age", "hgb", "creat"]].isna().any(axis=1).sum()
    expect(page.locator("#result")).to_contain_text(f"{failed} rows have no prediction")
    expected = posted(server, f"/models/{model_id}/predict-file", file, horizons="12,97")
    assert saved(page, page.get_by_role("link", name="Save the predictions")) == expected.content
    horizons.fill("60")
    expect(page.locator("#result")).to_be_hidden()


def test_an_evaluation_beside_a_column_has_the_apis_numbers(page, server, tmp_path):
    page.expected_statuses.add(422)
    table, file = pd.read_csv(DATA / "mgus2.csv"), tmp_path / "ward <b>.csv"
    table["<i>status"] = table.pop("death").map({1: "gone", 0: "here"})
    # A column that is named as an alias is still the column.
    table.assign(mgus2=table["age"]).to_csv(file, index=False)
    model_id = import_paper_model(server.client)
    page.set_viewport_size({"width": 768, "height": 1024})
    page.goto(f"{server.url}/ui/models/{model_id}/evaluate")
    choose_file(page, file)
    button = page.get_by_role("button", name="Evaluate")
    button.click()
    expect_error(page.get_by_label("Event column"), "Choose a column")
    page.get_by_label("Event column").select_option("<i>status")
    button.click()
    expect_error(page.get_by_label("Value that means the event"), "Choose the value")
    page.get_by_label("Value that means the event").select_option("gone")
    page.get_by_label("Time horizons").fill("120")
    page.get_by_label("Risks at which you would act").fill("0.4")
    page.get_by_label("Compare with").select_option("mgus2")
    subgroups = page.get_by_role("group", name="Subgroups")
    expect(subgroups.get_by_label("futime")).to_have_count(0)
    subgroups.get_by_label("sex").check()
    button.click()

    result = page.locator("#result")
    expect(result.get_by_role("heading").first).to_have_text("The result on ward <b>.csv")
    options = {"event": "<i>status", "positive": "gone", "horizons": "120", "thresholds": "0.4"}
    options |= {"against": "mgus2", "against_type": "score", "subgroups": "sex"}
    expected = posted(server, f"/models/{model_id}/evaluate", file, **options).json()
    assert json.loads(saved(page, page.get_by_role("link", name="Save the numbers"))) == expected
    expect(result).to_contain_text(expected["comparison"]["verdict"])
    assert load_figures(page) == 4
    report = saved(page, page.get_by_role("button", name="Save the report")).decode()
    assert "Net benefit curve for sex: F" in report
    expect(page.locator("main :is(b, i)")).to_have_count(0)
    assert fits_the_screen(page)


def test_the_sql_is_saved_as_the_api_writes_it(page, server):
    page.expected_statuses.add(422)
    model_id = import_paper_model(server.client)
    page.goto(f"{server.url}/ui/models/{model_id}/release")
    button, table = page.get_by_role("button", name="Save the SQL"), page.get_by_label("Table")
    database, horizons = page.get_by_label("Database"), page.get_by_label("Time horizons")
    offered = database.locator("option").evaluate_all("all => all.map(({ value }) => value)")
    assert offered == list(DIALECTS)
    horizons.fill("500")
    button.click()
    expect_error(horizons, "424")
    horizons.fill("12, 97")
    table.fill("a.b.c.d")
    button.click()
    expect_error(table, "SCHEMA")
    table.fill("ward.a&b")
    database.select_option(label="DuckDB")
    page.get_by_label("Rows with a missing predictor").select_option("true")
    options = {"dialect": "duckdb", "table": "ward.a&b", "horizons": "12,97", "fill_missing": True}
    expected = server.client.get(f"/models/{model_id}/export", params=options).raise_for_status()
    assert saved(page, button) == expected.content


def test_a_card_is_written_and_a_recalibration_leads_to_a_model_that_can_take_it_over(page, server):
    page.expected_statuses.add(422)
    parent = import_paper_model(server.client, name="<b>Theirs")
    text = "</textarea><b>Triage</b>\nat diagnosis"
    page.goto(f"{server.url}/ui/models/{parent}/card")
    page.get_by_role("button", name="Write the card").press("Enter")
    expect(page.get_by_label("Intended use", exact=True)).to_be_focused()
    page.keyboard.insert_text(text)
    page.get_by_label("Funding").fill("x" * 4001)
    page.get_by_role("button", name="Save the card").click()
    expect_error(page.get_by_label("Funding"), "4000")
    page.get_by_label("Funding").fill("")
    page.get_by_role("button", name="Save the card").click()
    expect(page.locator("#card dd").first).to_have_text(text)
    expect(page.locator("#card").get_by_text("Not written")).to_have_count(9)

    model_id = recalibrate(page, DATA / "mgus2.csv")
    update = server.client.get(f"/models/{model_id}/document").json()["recalibration"]
    expect(page.locator("#origin")).to_contain_text(f"multiplied by {update['slope']:.3g}")
    link = page.locator("#origin").get_by_role("link", name="<b>Theirs")
    expect(link).to_have_attribute("href", f"/ui/models/{parent}")
    open_tab(page, "Model card")
    page.get_by_role("button", name="Write the card").click()
    page.get_by_role("button", name="from the parent").click()
    expect(page.get_by_label("Intended use", exact=True)).to_have_value(text)

    server.client.delete(f"/models/{parent}").raise_for_status()
    open_tab(page, "Overview")
    expect(page.locator("#origin")).to_contain_text("<b>Theirs")
    expect(page.locator("#origin a, main b")).to_have_count(0)


def test_a_table_in_another_unit_is_recalibrated_only_when_the_user_insists(page, server):
    page.expected_statuses.add(422)
    document = json.loads((DATA / "recoded" / "model.json").read_text())
    parent = server.client.post("/models/import", json=document).json()["id"]
    page.goto(f"{server.url}/ui/models/{parent}/recalibrate")
    choose_file(page, DATA / "recoded" / "creatinine_umol.csv")
    page.get_by_role("button", name="Recalibrate").click()
    choice = page.get_by_label("If the table seems coded otherwise")
    expect_error(choice, "as if it were in umol/L")
    choice.select_option("true")
    page.get_by_role("button", name="Recalibrate").click()
    expect(page.locator("#origin")).to_be_visible()
    expect(page.get_by_text("recalibrated on a table with this warning").first).to_be_visible()
