"""Delayed entry from a file to a patient's risk, through the pages and the routes."""

import io

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from brp_gable import Model
from tests.registries import TRUE_RISKS, late_registry
from tests.service.helpers import ended, post_fit, problem
from tests.service.web.steps import calculate, choose_file, evaluate, expect_error, shown

X, Y, ENTRY = late_registry(3000)
TABLE = X.assign(years=Y["time"], died=Y["event"].astype(int), joined=ENTRY)
OUTCOME = {"time": "years", "event": "died", "entry": "joined", "time_unit": "years"}
PATIENTS = [{"stage": 0, "age": 60}, {"stage": 1, "age": 60}]


def csv(table):
    return table.to_csv(index=False).encode()


def send(client, route, table, **options):
    return client.post(route, files={"file": ("table.csv", csv(table))}, data=options)


@pytest.fixture(scope="module")
def fitted(server):
    sent = post_fit(server.client, csv(TABLE), method="compact", horizons="2,5", **OUTCOME)
    model_id = ended(server.client, sent.json()["id"])["id"]
    return model_id, Model.from_json(server.client.get(f"/models/{model_id}/document").text)


def test_the_fit_gives_the_true_risks_and_predict_those_after_entry(server, fitted):
    model_id, model = fitted
    np.testing.assert_allclose(model.predict(PATIENTS, [5])[:, 0], TRUE_RISKS, atol=0.035)
    for patients in (PATIENTS, PATIENTS * 20):
        asked = {"model_id": model_id, "patients": patients, "entry": 3}
        answers = server.client.post("/predict", json=asked).json()["predictions"]
        assert answers == model.explain(patients, [5], entry=3)
    problem(server.client.post("/predict", json=asked | {"horizons": [3]}), 422, "invalid_horizon")
    assert "counted from time 0" in model.export("sql")


def test_a_monitored_alias_takes_no_entry_with_a_patients_id(server, fitted):
    client = server.client
    client.put("/aliases/registry", json={"model_id": fitted[0]}).raise_for_status()
    client.put("/aliases/registry/monitoring", json={"mode": "live"}).raise_for_status()
    asked = {"model_id": "registry", "patient": PATIENTS[0], "entry": 1}
    assert client.post("/predict", json=asked).status_code == 200
    problem(client.post("/predict", json=asked | {"patient_id": "a"}), 422, "invalid_options")
    logged = send(client, "/models/registry/predict-file", TABLE, entry="joined", log="true")
    problem(logged, 422, "invalid_options")
    client.delete("/aliases/registry/monitoring").raise_for_status()


def test_a_scored_file_gives_each_row_the_risks_after_its_entry(server, fitted):
    model_id, model = fitted
    table, route = TABLE[:4].assign(joined=[12, 36, 60, None]), f"/models/{model_id}/predict-file"
    answer = send(server.client, route, table, entry="joined", time_unit="months")
    scored = pd.read_csv(io.StringIO(answer.text))
    np.testing.assert_allclose(
        scored["risk_5"][:2], model.predict(table[:2], [5], entry=[1, 3]).ravel()
    )
    assert scored["risk_2"].notna().tolist() == [True, False, False, False]
    assert scored["error"].notna().tolist() == [False, False, True, True]
    assert "entry_not_given" in send(server.client, route, table).headers["X-Warnings"]


def test_an_evaluation_finds_the_entry_in_any_form_or_warns(server, fitted):
    def evaluated(table, **options):
        found = send(server.client, f"/models/{fitted[0]}/evaluate", table, **options).json()
        ratio = found["horizons"][-1]["metrics"]["observed_over_expected"]["estimate"]
        return pytest.approx(ratio, abs=0.002), [each["code"] for each in found["warnings"]]

    def date(years):
        return pd.Timestamp("2000-01-01") + pd.to_timedelta((years * 365.25 * 86400).round(), "s")

    ratio, warnings = evaluated(TABLE)
    assert "entry_not_given" not in warnings
    months = X.assign(died=TABLE["died"], years=12 * Y["time"], seen=12 * ENTRY)
    dated = X.assign(died=TABLE["died"], found=date(TABLE["years"] * 0 + 1e-4))
    dated = dated.assign(last=date(TABLE["years"] + 1e-4), joined=date(TABLE["joined"] + 1e-4))
    assert evaluated(months, entry="seen", time_unit="months")[0].expected == ratio
    assert evaluated(dated, start="found", end="last")[0].expected == ratio
    assert "entry_not_given" in evaluated(TABLE.drop(columns="joined"))[1]


@pytest.mark.parametrize(
    ("table", "options", "code"),
    [
        (TABLE.assign(joined=TABLE["years"]), OUTCOME, "entry_after_exit"),
        (TABLE.assign(joined=TABLE["joined"].where(X["age"] < 79)), OUTCOME, "missing_values"),
        (TABLE, OUTCOME | {"entry": "years"}, "invalid_options"),
        (TABLE, OUTCOME | {"entry": "nothing"}, "unknown_column"),
        (TABLE, {"target": "died", "entry": "joined"}, "invalid_options"),
    ],
)
def test_a_wrong_entry_is_refused_before_a_fit_is_queued(server, table, options, code):
    assert "`entry`" in problem(post_fit(server.client, csv(table), **options), 422, code)["detail"]


def test_the_pages_take_an_entry(page, server, fitted, tmp_path):
    model_id, model = fitted
    (file := tmp_path / "registry.csv").write_bytes(csv(TABLE))
    page.goto(f"{server.url}/ui/models/{model_id}/calculator")
    patient = {each.name: PATIENTS[1][each.name] for each in model.features}
    calculate(page, patient | {"Still free of the event at": 5})
    expect_error(page.locator("#entry"), "before the horizon")
    calculate(page, {"Still free of the event at": 3})
    assert shown(page) == pytest.approx(model.predict(patient, [5], entry=3).item())
    expect(page.locator("#cohort-note")).to_contain_text("still free of the event at 3 years")
    expect(page.locator("#cohort")).to_have_count(0)
    evaluate(page, file)
    expect(page.get_by_label("Entry time column")).to_have_value("joined")
    expect(page.locator("#result")).to_contain_text("allow for delayed entry")

    page.goto(f"{server.url}/ui/new")
    choose_file(page, file)
    page.get_by_label("Time to an event").check()
    for label, column in {
        "Follow-up time": "years",
        "Event": "died",
        "Entry time": "joined",
    }.items():
        page.get_by_label(f"{label} column").select_option(column)
    expect(page.locator("#columns tr", has_text="joined")).to_contain_text("The entry time")
    page.get_by_role("button", name="Fit").click()
    page.wait_for_url("**/models/*")
    assert ended(server.client, page.url.rpartition("/")[2])["outcome"]["entry"] == "joined"
