import csv
import io
import json

import pytest

from tests.cohorts import DATA, REFERENCE, paper_model
from tests.core.tables.files import cohort
from tests.service.processes import run_command

MODEL = REFERENCE / "paper_model.json"


def test_inspect_prints_the_columns_and_the_warnings_and_stores_nothing(tmp_path):
    done = run_command("inspect", DATA / "lung.csv", "--time=time", "--event=status", cwd=tmp_path)
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert "Outcome: survival, where 2 is the event" in lines
    assert "meal.cal predictor numeric 47 96 to 2600" in lines
    assert any(line.startswith("Warning: 'status' is coded 1/2") for line in lines)
    assert list(tmp_path.iterdir()) == []


def test_inspect_prints_the_apis_json(api):
    done = run_command("inspect", DATA / "mgus2.csv", "--json")
    answer = api.post("/tables/inspect", content=(DATA / "mgus2.csv").read_bytes())
    assert json.loads(done.stdout) == answer.json()


def test_predict_writes_each_row_and_counts_the_failures(tmp_path):
    output = tmp_path / "out.csv"
    done = run_command("predict", MODEL, DATA / "mgus2.csv", "--horizons", "120", "-o", output)
    assert (done.returncode, done.stdout) == (0, "")
    rows = list(csv.DictReader(io.StringIO(output.read_text())))
    frame = cohort("mgus2")
    complete = frame.drop_nulls(["hgb", "creat"])
    assert [int(row["id"]) for row in rows] == frame["id"].to_list()
    risks = [float(row["risk_120"]) for row in rows if not row["error"]]
    assert risks == paper_model().predict(complete, [120])[:, 0].tolist()
    assert f"{frame.height - complete.height} of 1,384 rows have no prediction" in done.stderr


def test_predict_never_writes_over_its_input(tmp_path):
    path = tmp_path / "patients.csv"
    path.write_text("age,hgb,creat\n73,11.7,1.2\n")
    assert run_command("predict", MODEL, path, "-o", path).returncode == 1
    assert run_command("predict", MODEL, path).stdout.splitlines()[1].startswith("73,11.7,1.2,1.29")


@pytest.mark.parametrize("command", [["inspect"], ["predict", MODEL]])
def test_a_limit_is_a_setting_and_its_refusal_one_line(command):
    done = run_command(*command, DATA / "mgus2.csv", max_rows=100)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "BRP_GABLE_MAX_ROWS" in done.stderr


def test_two_times_rows_and_an_order_as_flags_and_in_a_query(api, tmp_path):
    rows = [
        f"{'ABC'[k % 3]},{('I', 'X', 'V')[k // 3 % 3]},{k % 2}," + (f"{k % 7}," if k % 2 else ",9")
        for k in range(60)
    ]
    (file := tmp_path / "ward.csv").write_text("\n".join(["arm,stage,died,dead,seen", *rows]))
    flags = ["--time=dead", "--time=seen", "--event=died", "--where=arm=A,B"]
    done = run_command("inspect", file, *flags, "--ordered=stage=X,V,I")
    assert all(
        part in done.stdout for part in ("40 used", "Follow-up: dead, seen", '"X" < "V" < "I"')
    )
    query = {"time": "dead,seen", "event": "died", "where": '{"arm": "A"}'}
    found = api.post("/tables/inspect", params=query, content=file.read_bytes()).json()
    assert (found["rows_used"], found["columns"][0]["reason"]) == (20, "in_where")
