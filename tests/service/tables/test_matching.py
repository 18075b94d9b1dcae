"""Mapping a file to a model, and the summary of a scored file, in the API and the command."""

import json

from tests.cohorts import DATA
from tests.service.helpers import import_document
from tests.service.processes import run_command

RECODED = DATA / "recoded"
MODEL = RECODED / "model.json"


def post(api, route, file, **options):
    model_id = import_document(api, json.loads(MODEL.read_text()))
    files = {"file": (RECODED / f"{file}.csv").read_bytes()}
    return api.post(f"/models/{model_id}/{route}", files=files, data=options)


def test_a_refusal_lists_what_the_option_then_takes(api):
    refusal = post(api, "interpret", "columns_renamed")
    assert (refusal.status_code, refusal.json()["code"]) == (422, "unknown_column")
    columns = {each["feature"]: each["suggestion"] for each in refusal.json()["mismatches"]}
    mended = post(api, "interpret", "columns_renamed", columns=json.dumps(columns))
    assert mended.raise_for_status().json() == post(api, "interpret", "control").json()


def test_the_summary_comes_beside_the_same_csv(api):
    plain = post(api, "predict-file", "columns_renamed", fill_missing="true")
    both = post(api, "predict-file", "columns_renamed", fill_missing="true", summary="true")
    assert both.headers["Content-Type"] == "application/json"
    assert both.json()["csv"] == plain.text
    summary = both.json()["summary"]
    assert [summary[key] for key in ("rows", "scored", "filled", "refused")] == [500, 500, 500, 0]
    assert [plain.headers[f"X-{key}-Rows"] for key in ("Scored", "Filled")] == ["500", "500"]
    assert "absent_column" in plain.headers["X-Warnings"]
    assert [each["suggestion"] for each in summary["mismatches"]] == ["gender", "creat"]


def test_levels_are_json_and_are_given_once(api):
    assert "JSON" in post(api, "predict-file", "control", levels="sex=F").json()["detail"]
    twice = ['{"sex": {"female": "F"}}', '{"sex": {"male": "M"}}']
    assert "twice" in post(api, "predict-file", "sex_as_words", levels=twice).json()["detail"]


def test_the_command_ends_with_the_summary_and_exits_with_0():
    flags = ["--columns", "sex=gender", "--fill", "creatinine"]
    done = run_command("predict", MODEL, RECODED / "columns_renamed.csv", *flags)
    assert (done.returncode, len(done.stdout.splitlines())) == (0, 501)
    assert "Warning: 'creatinine' counts as missing in every row" in done.stderr
    assert "500 read, 500 scored (0 with a warning, 500 filled), 0 refused." in done.stderr
    assert "500 filled: 'creatinine' is missing, and 1.11 was assumed." in done.stderr
