import pytest

from brp_gable import Model
from brp_gable_schemas.options import FitOptions
from tests.cohorts import DATA
from tests.service.helpers import post_fit
from tests.service.processes import run_command

PIMA = DATA / "pima.csv"


def test_fit_prints_the_terms_and_writes_the_services_model_and_a_report(tmp_path, server):
    done = run_command(
        *("fit", DATA / "mgus2.csv", "--time", "futime", "--event", "death"),
        *("--features", "age,sex", "--features", "hgb", "--units", '{"hgb": "g/dL"}'),
        *("--no-linear-terms", "--n-bootstraps", 5, "--validation-folds", 2),
        *("-o", "model.json", "--report", "report.html"),
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    model = Model.from_json((tmp_path / "model.json").read_text())
    assert done.stdout.startswith(repr(model))
    assert "concordance: 0.6" in done.stdout
    assert "100%" in done.stderr
    assert all(notice.message in done.stderr for notice in model.document.warnings)
    page = (tmp_path / "report.html").read_text()
    assert "<svg" in page or "data:image" in page
    assert {path.name for path in tmp_path.iterdir()} == {"model.json", "report.html"}

    options = {"time": "futime", "event": "death", "features": "age,sex,hgb"}
    options |= {"units": '{"hgb": "g/dL"}', "linear_terms": "false", "validation_folds": 2}
    fitted = post_fit(server.client, "mgus2", wait=300, **options).json()
    assert Model.from_json(server.client.get(f"/models/{fitted['id']}/document").text) == model


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--target", "diabetis"], "diabetes"),
        (["--target", "diabetes", "--max-degree", "0"], "max_degree"),
        (["--target", "diabetes", "-o", "absent/model.json"], "cannot be written"),
        (["--target", "diabetes", "-o", "same", "--report", "./same"], "already"),
    ],
)
def test_a_refusal_is_one_line_that_names_the_cause(tmp_path, flags, words):
    done = run_command("fit", PIMA, *flags, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1), done.stderr
    assert words in done.stderr


def test_every_option_is_a_flag():
    listed = run_command("fit", "--help").stdout
    for name in FitOptions.model_fields:
        assert f"--{name.replace('_', '-')}"[:14] in listed
