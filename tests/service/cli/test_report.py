import json
import shutil

from tests.cohorts import DATA, REFERENCE, reference
from tests.core.report.reading import Report
from tests.service.processes import run_command


def test_a_report_on_a_file_says_where_its_figures_come_from(tmp_path):
    document = reference("paper_model")
    document["terms"] = document["terms"][:2]
    (tmp_path / "model.json").write_text(json.dumps(document))
    shutil.copy(DATA / "mgus2.csv", tmp_path / "ward <7>.csv")
    (tmp_path / "card.json").write_text(json.dumps({"model_id": "x", "funding": "<A> grant"}))
    options = ("--horizons", "120", "--subgroups", "sex", "--card", "card.json", "-o", "out.html")
    done = run_command("report", "model.json", "ward <7>.csv", *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    report = Report((tmp_path / "out.html").read_text("utf-8"))
    assert "from the file ward <7>.csv, not from cross-validation" in report.sections["header"]
    assert "On ward <7>.csv: The risks are miscalibrated" in report.sections["warnings"]
    assert "1,371 of the table\u2019s 1,384 rows were used" in report.sections["patients"]
    assert "sex: M" in report.sections["validation"]
    assert "Funding <A> grant" in report.sections["card"]
    assert {"Calibration curve at 120 months", "Net benefit curve for sex: F"} <= set(
        report.figures
    )


def test_a_file_without_the_outcome_leaves_the_last_report_alone(tmp_path):
    output = tmp_path / "out.html"
    output.write_text("the last report")
    done = run_command("report", REFERENCE / "paper_model.json", DATA / "pima.csv", "-o", output)
    assert done.returncode != 0
    assert "futime" in done.stderr
    assert "Traceback" not in done.stderr
    assert output.read_text() == "the last report"
