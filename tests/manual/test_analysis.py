"""The worked analysis, against a real server. `make docs-plots` keeps the plots that it draws."""

import os
import shutil

import pytest
from matplotlib import pyplot

from tests.manual.pages import ROOT, run_examples
from tests.service.processes import Processes

PLOTS = ROOT / "docs/analysis"


def test_the_analysis_leads_from_the_cohort_to_a_served_risk(tmp_path, monkeypatch):
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "*")
    page = (ROOT / "docs/analysis.md").read_text()
    with Processes(tmp_path) as processes:
        server = processes.serve(f"sqlite:///{tmp_path}/service.db", "--no-worker")
        names = run_examples(page.replace("http://localhost:8000", server.url))
    pyplot.close("all")
    assert names["served"] == pytest.approx(names["risk"], rel=1e-12)

    drawn = list(tmp_path.glob("*.png"))
    if os.environ.get("KEEP_PLOTS"):
        for path in drawn:
            shutil.copy(path, PLOTS)
    assert {path.name for path in drawn} == {path.name for path in PLOTS.glob("*.png")}
