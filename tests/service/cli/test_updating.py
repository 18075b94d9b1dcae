import json

from tests.core.report.reading import Report
from tests.core.validation.models import as_csv, model_for, patients
from tests.service.processes import run_command


def test_the_commands_recalibrate_and_compare(tmp_path):
    document = json.loads(model_for("binary").to_json())
    (tmp_path / "old.json").write_text(json.dumps(document | {"terms": document["terms"][:1]}))
    (tmp_path / "here.csv").write_bytes(as_csv(*patients("binary", 600, shift=-2)))
    written = "-o", "new.json", "--report", "new.html"
    done = run_command("recalibrate", "old.json", "here.csv", *written, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Its risks are more accurate" in done.stdout
    report = Report((tmp_path / "new.html").read_text("utf-8"))
    assert "a recalibration of another on 600 rows" in report.sections["validation"]
    asked = "--against", "old.json", "-o", "found.json"
    done = run_command("evaluate", "new.json", "here.csv", *asked, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "found.json").read_text())["comparison"]["verdict"] in done.stdout
