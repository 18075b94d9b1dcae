"""The second pass: fitting again, a corrected file, and finding what was made."""

import os
import re

import pytest
from playwright.sync_api import expect

from brp_gable_service.demo import mgus2_table, ward
from tests.cohorts import DATA
from tests.service.helpers import UNFITTABLE, ended, import_paper_model, post_fit, queue_fit
from tests.service.web.steps import calculate, choose_file, expect_error, open_tab, shown
from tests.service.web.test_new_model import fit, upload

OF_THE_API = {
    "time": "futime",
    "event": "death",
    "method": "compact",
    "features": "age,sex,hgb,creat",
    "time_unit": "months",
    "horizons": "60,120",
    "thresholds": "7%,0.2",
    "labels": "hgb=Haemoglobin,death=Any death",
    "units": "hgb=g/dL",
    "monotone": "age=increasing",
    "required": "creat",
    "where": "age >= 40",
    "na_values": "-99",
    "definitions": '{"ratio": {"formula": "hgb / creat"}}',
    "stability_refits": 3,
    "missing_terms": "false",
    "validation_folds": 2,
    "name": "By the API",
}


def options_of(resource):
    return {k: v for k, v in resource["options"].items() if k != "outcome_type"}


def rewritten(path, text):
    path.write_text(text)
    os.utime(path, (later := path.stat().st_mtime + 10, later))
    return path


def test_a_fit_is_repeated_with_one_change_and_back_keeps_the_choices(page, server):
    first = ended(server.client, post_fit(server.client, "mgus2", **OF_THE_API).json()["id"])
    page.goto(f"{server.url}/ui/models/{first['id']}/performance")
    expect(page.get_by_role("heading", name="Would fewer predictors do?")).to_be_visible()
    page.get_by_role("link", name="Fit again", exact=True).click()
    expect(page.locator("#kept")).to_contain_text("n_bootstraps")
    choose_file(page, DATA / "mgus2.csv")
    expect(page.locator("#outcome")).to_contain_text("have it")
    expect(page.get_by_label("Risks at which you would act")).to_have_value("7%, 20%")
    page.get_by_label("Most predictors").fill("2")
    second = fit(page, server)
    roles = [[(c["name"], c["role"]) for c in each["data"]["columns"]] for each in (first, second)]
    assert roles[0] == roles[1]
    chosen = {"features": None, "exclude": None}
    assert options_of(second) | chosen == options_of(first) | chosen | {"max_predictors": 2}

    page.go_back()
    choose_file(page, DATA / "mgus2.csv")
    expect(page.get_by_label("Most predictors")).to_have_value("2")
    expect(page.get_by_label("Event column")).to_have_value("death")


def test_a_fit_with_a_history_is_repeated(page, server, tmp_path):
    stays, results = tmp_path / "stays.csv", tmp_path / "results.csv"
    for path, content in zip((stays, results), ward.simulate(), strict=True):
        path.write_bytes(content)
    page.goto(f"{server.url}/ui/models/simulated-ward/again")
    choose_file(page, stays)
    page.get_by_label("History", exact=True).set_input_files(results)
    expect(page.locator("#outcome")).to_contain_text("Of 800 patients")
    expect(page.locator("#built")).to_contain_text("to choose from")
    again, first = fit(page, server), server.client.get("/models/simulated-ward").json()
    assert (again["data"], again["outcome"]) == (first["data"], first["outcome"])
    assert again["validation"] == first["validation"]


def test_a_corrected_file_keeps_the_choices(page, server, tmp_path):
    text = (DATA / "mgus2.csv").read_text()
    (file := tmp_path / "cohort.csv").write_text(text)
    upload(page, server, file, "survival", time="futime", event="death")
    for column in ("ptime", "pstat"):
        page.get_by_role("checkbox", name=column).uncheck()
    page.get_by_label("Name to show for hgb").fill("Haemoglobin")
    page.get_by_label("Unit of time").fill("months")
    page.get_by_label("Time horizons").fill("5 years")
    page.get_by_label("Risks at which you would act").fill("10, 20")
    expect(page.locator("#outcome")).to_contain_text("Of 1,384 patients")
    page.expected_statuses.add(422)
    page.get_by_role("button", name="Fit the model").click()
    expect_error(page.get_by_label("Risks at which you would act"), "such as 10%")
    page.get_by_label("Risks at which you would act").fill("10%, 20%")

    page.expected_errors.append("ERR_UPLOAD_FILE_CHANGED")
    rewritten(file, "\n".join(text.splitlines()[:1001]))
    page.get_by_role("button", name="Fit the model").click()
    expect_error(page.get_by_label("File", exact=True), "Choose it again")
    choose_file(page, file)
    expect(page.locator("#outcome")).to_contain_text("Of 1,000 patients")
    options = fit(page, server)["options"]
    assert (options["exclude"], options["labels"]) == (["ptime", "pstat"], {"hgb": "Haemoglobin"})
    assert (options["horizons"], options["thresholds"]) == ([60], [0.1, 0.2])


def test_the_result_of_a_file_that_has_changed_is_withdrawn(page, server, tmp_path):
    (file := tmp_path / "new.csv").write_text("age,hgb,creat\n73,11.7,1.2\n")
    page.goto(f"{server.url}/ui/models/{import_paper_model(server.client, horizons=[60])}/score")
    choose_file(page, file)
    page.get_by_role("button", name="Score the file").click()
    expect(page.get_by_role("link", name="Save the predictions")).to_be_visible()
    page.expected_errors.append("ERR_UPLOAD_FILE_CHANGED")
    rewritten(file, "age,hgb,creat\n73,11.7,1.2\n50,14,1\n")
    page.get_by_role("button", name="Score the file").click()
    expect_error(page.get_by_label("File", exact=True), "has changed")
    expect(page.get_by_role("link", name="Save the predictions")).to_have_count(0)
    choose_file(page, rewritten(file, ""))
    page.get_by_role("button", name="Score the file").click()
    expect_error(page.get_by_label("File", exact=True), "The file is empty.")


def test_a_fit_that_was_refused_is_not_kept_if_the_caller_says_so(server):
    options = {"target": "diabetes", "name": "refused at once"} | UNFITTABLE
    query = options | {"wait": 200, "keep_refused": False}
    assert (
        server.client.post(
            "/fit", params=query, content=(DATA / "pima.csv").read_bytes()
        ).status_code
        == 422
    )
    assert server.client.get("/models", params={"search": options["name"]}).json()["total"] == 0


def test_the_list_searches_renames_and_follows_a_running_fit(page, processes, sqlite_url):
    server = processes.serve(sqlite_url, "--no-worker")
    imported = import_paper_model(server.client)
    queue_fit(server.client, method="points", name="Sugar")
    page.goto(f"{server.url}/ui/models/{imported}/release")
    page.get_by_label("Name").fill("<b>Survival")
    page.get_by_role("button", name="Rename").click()
    expect(page.locator("h1")).to_contain_text("<b>Survival")
    with page.expect_download() as saved:
        page.get_by_role("link", name="Save the model document").click()
    assert saved.value.suggested_filename == f"b-survival-{imported[:8]}.json"
    page.goto(server.url)
    rows = page.locator("#models tbody tr")
    expect(rows).to_contain_text([re.compile("Points score.*Waiting", re.S), "Imported"])
    page.get_by_label("Search").fill("sugar")
    expect(rows).to_have_count(1)
    processes.worker(sqlite_url)
    expect(rows.get_by_role("link", name="Calculator")).to_be_visible()


def test_the_calculator_takes_years_and_has_every_warning_of_the_model(page, server):
    options = {"time": "time", "event": "status", "time_unit": "days", "validation_folds": 3}
    resource = ended(server.client, post_fit(server.client, "veteran", **options).json()["id"])
    assert "small_sample" in {warning["code"] for warning in resource["warnings"]}
    page.goto(f"{server.url}/ui/models/{resource['id']}/calculator")
    expect(page.locator("#answer")).to_contain_text("Riley")
    assert not re.findall(r"`|method=", page.locator("main").inner_text())
    page.goto(f"{server.url}/ui/models/mgus2-compact/calculator")
    calculate(page, {"Age": 73, "Sex": "F", "Haemoglobin": 12, "Creatinine": 1, "Time horizon": 60})
    in_months = shown(page)
    calculate(page, {"Time horizon": "5 years"})
    assert shown(page) == in_months


@pytest.mark.parametrize("horizons", [[60], [12, 60, 120]])
def test_a_score_card_prints_alone_on_one_sheet(page, server, horizons):
    document = server.client.get("/models/mgus2-points/document").json() | {"horizons": horizons}
    model_id = server.client.post("/models/import", json=document).json()["id"]
    page.goto(f"{server.url}/ui/models/{model_id}")
    expect(page.locator("#other-horizons")).to_have_count(len(horizons[2:]))
    page.evaluate("() => { window.print = () => (window.printed = true); }")
    page.get_by_role("button", name="Print the score card").click()
    page.wait_for_function("() => window.printed")
    page.emulate_media(media="print")
    expect(page.locator("#terms")).to_be_hidden()
    expect(page.locator("#score-card").get_by_text("not a cleared medical device")).to_be_visible()
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1
    page.emulate_media(media="screen")
    open_tab(page, "Report")
    with page.expect_download() as saved:
        page.get_by_role("link", name="Save the report").click()
    assert saved.value.suggested_filename.startswith("mortality-in-mgus-in-points-")


def test_the_form_repeats_competing_events(page, server):
    page.goto(f"{server.url}/ui/models/mgus2-progression/again")
    choose_file(page, {"name": "m.csv", "mimeType": "", "buffer": mgus2_table()})
    expect(page.locator("#outcome")).to_contain_text("is progression")
    expect(page.locator("#outcome")).to_contain_text("ruled out by death")
