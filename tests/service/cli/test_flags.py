"""Flags that several commands share."""

import json

import pytest
from typer.testing import CliRunner

from brp_gable_service.cli import app
from tests.cohorts import DATA, reference

FILES = ["model.json", str(DATA / "mgus2.csv")]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives what a command prints."""
    document = reference("paper_model") | {"horizons": [120]}
    document["features"] = [feature | {"fill": feature["min"]} for feature in document["features"]]
    (tmp_path / "model.json").write_text(json.dumps(document))
    monkeypatch.chdir(tmp_path)

    def run(*words):
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return run


@pytest.mark.parametrize("command", ["predict", "evaluate", "recalibrate", "export"])
def test_fill_missing_may_stand_alone_or_name_features(run, command):
    files = FILES[:1] if command == "export" else FILES
    of_all = run(command, *files, "--fill-missing", "true")
    assert run(command, *files, "--fill-missing") == of_all
    assert run(command, "--fill-missing", *files) == of_all
    assert run(command, "--fill-missing", "--horizons", "120", *files) == of_all
    of_one = run(command, "--fill-missing", "hgb", *files)
    assert len({of_all, of_one, run(command, *files)}) == 3
    if command in ("predict", "export"):
        assert run(command, *files, "--fill", "hgb") == of_one


def test_evaluate_prints_the_subgroups_and_thresholds_that_it_was_asked_for(run, tmp_path):
    printed = run("evaluate", *FILES, "--subgroups", "sex", "--thresholds", "0.2", "-o", "all.json")
    found = json.loads((tmp_path / "all.json").read_text())
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    assert [part["group"] for part in found["subgroups"]] == ["F", "M"]
    for part in found["subgroups"]:
        title = f"sex {part['group']}: {part['rows']} rows with {part['events']} events"
        concordance = part["metrics"]["concordance"]["estimate"]
        assert lines[lines.index(title) + 2].startswith(f"concordance {concordance:.3f}")
    (point,) = (at for at in found["horizons"][0]["net_benefit"] if at["threshold"] == 0.2)
    model, treat_all = lines[lines.index("Net benefit at 120") + 2 :][:2]
    assert model.startswith(f"model, threshold 0.2 {point['model']['estimate']:.3f}")
    assert treat_all == f"treat all, threshold 0.2 {point['treat_all']:.3f}"
    (alert,) = found["horizons"][0]["alerts"]
    shares = [f"{alert[name]['estimate']:.1%}" for name in ("alert_rate", "sensitivity")]
    assert any(line.startswith(" ".join(["All, by 120 months 20%", *shares])) for line in lines)
    assert "Net benefit" not in run("evaluate", *FILES)
    assert "model, threshold 0.2" in run("recalibrate", *FILES, "--thresholds", "0.2")
