"""A reader follows the tutorial, and then each guide in its folder, with a real service."""

import csv
import json
import os
import re
import shutil
from types import SimpleNamespace

import pytest
import typer
from matplotlib import pyplot

from brp_gable import Model
from brp_gable_service import cli
from tests.manual.pages import PAGES, ROOT, assert_shows, examples, run_python, run_shell
from tests.service.processes import Processes, eventually, run_command

pytestmark = pytest.mark.skipif(not shutil.which("jq"), reason="jq is not on PATH.")
GUIDES, PICTURES = ROOT / "docs/guides", ROOT / "docs/pictures"
TESTED_APART = ("tutorial", "access", "silent-trial", "published-scores", "record-system")


def serve_in(folder, processes):
    return processes.serve(f"sqlite:///{folder}/brp-gable.db")


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    with Processes(folder) as processes:
        server = serve_in(folder, processes)
        printed = run_shell(ROOT / "docs/tutorial.md", folder, server.url)
        yield SimpleNamespace(
            folder=folder,
            client=server.client,
            printed=printed,
            follow=lambda page: run_shell(page, folder, server.url),
            saved=lambda name: json.loads((folder / name).read_text()),
        )


def test_the_tutorial_gives_one_risk_in_the_file_and_on_the_card(reader):
    model = Model.from_json((reader.folder / "model.json").read_text())
    risk = model.predict({"age": 73, "sex": "F", "hgb": 11.7, "creat": 106 / 88.4}).item()
    [card] = reader.saved("cards.json")["cards"]
    assert f"{risk:.1%} within 120 months" in card["summary"]
    first, second = csv.DictReader((reader.folder / "risks.csv").read_text().splitlines())
    assert round(float(first["risk_120"]), 3) == round(risk, 3) == 0.635
    assert (second["risk_120"], "hgb" in second["error"]) == ("", True)
    readmes_model = re.search(r"```text\n(.*?)```", PAGES[0].read_text(), re.DOTALL)[1]
    assert_shows(readmes_model, reader.printed)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page, "sh") and page.stem not in TESTED_APART],
    ids=lambda page: page.stem,
)
def test_a_pages_commands_print_what_it_shows(reader, page):
    assert reader.follow(page)


def test_the_published_scores_give_the_risks_that_the_guide_states(reader):
    lines = reader.follow(GUIDES / "published-scores.md").splitlines()
    curb, framingham = (
        next(csv.DictReader(lines[at:])) for at, line in enumerate(lines) if ",error" in line
    )
    assert (float(curb["points"]), float(curb["probability"])) == (2, 0.092)
    assert round(float(framingham["risk_10"]), 3) == 0.105


def test_the_record_systems_feedback_reaches_the_audit(reader):
    reader.follow(GUIDES / "record-system.md")
    [card] = reader.saved("cards.json")["cards"]
    eventually(lambda: card["uuid"] in reader.client.get("/audit?action=cds_feedback").text)


def test_the_silent_trial_measures_what_an_evaluation_does_and_ends_live(reader):
    reader.follow(GUIDES / "silent-trial.md")
    now = reader.client.get("/aliases/mortality/performance").json()
    assert (now["logged"], now["shown"]) == (1, 1)
    first = now["models"][0]["model_id"]
    trial = reader.client.get("/aliases/mortality/performance", params={"model_id": first}).json()
    table = (reader.folder / "flchain.csv").read_bytes()
    evaluated = reader.client.post(f"/models/{first}/evaluate", content=table).json()
    assert trial["rows"] == evaluated["rows"] == 6524
    assert trial["metrics"]["concordance"] == pytest.approx(evaluated["metrics"]["concordance"])


def test_a_key_closes_the_service(tmp_path):
    with Processes(tmp_path) as processes:
        server = serve_in(tmp_path, processes)
        assert '"name": "ops"' in run_shell(GUIDES / "access.md", tmp_path, server.url)
        eventually(lambda: server.client.get("/models").status_code == 401)


def test_the_python_guide_prints_what_it_shows_and_draws_the_pictures(reader):
    """`make docs-plots` keeps them."""
    assert [page.stem for page in PAGES if examples(page, "python")] == ["python"]
    model = run_python(GUIDES / "python.md", reader.folder)["model"]
    pyplot.close("all")
    by_command = Model.from_json((reader.folder / "model.json").read_text())
    assert [term.text for term in model.terms] == [term.text for term in by_command.terms]
    drawn = list(reader.folder.glob("*.png"))
    for path in drawn if os.environ.get("KEEP_PLOTS") else ():
        shutil.copy(path, PICTURES)
    assert {path.name for path in PICTURES.iterdir()} == {"calculator.png"} | {
        path.name for path in drawn
    }


def test_the_examples_in_the_help_run_in_their_order(tmp_path):
    definition = re.search(r"<<'END'\n(.*?)END", (GUIDES / "published-scores.md").read_text(), re.S)
    (tmp_path / "curb65.json").write_text(definition[1])
    for command in typer.main.get_command(cli.app).commands.values():
        if command.rich_help_panel == "Without a server":
            done = run_command(*command.epilog.split()[2:], cwd=tmp_path)
            assert done.returncode == 0, done.stderr
    assert (tmp_path / "curb65-model.json").exists()


def test_the_samples_overwrite_nothing(tmp_path):
    (tmp_path / "stays.csv").write_text("my own")
    done = run_command("samples", tmp_path)
    assert (done.returncode, "stays.csv exists" in done.stderr) == (1, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"stays.csv": "my own"}
