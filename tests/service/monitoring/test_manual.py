"""The commands of docs/monitoring.md, against a real service."""

import json
import shutil

import pytest

from tests.cohorts import DATA
from tests.service.cds.test_manual import run_page


@pytest.mark.skipif(not shutil.which("jq"), reason="jq is not on PATH.")
def test_the_page_leads_from_an_import_to_a_live_card(processes, sqlite_url, tmp_path):
    server = processes.serve(sqlite_url, "--no-worker")
    (tmp_path / "tests").symlink_to(DATA.parent)
    printed = run_page("monitoring.md", server, tmp_path)
    silent, trial, new, updated, live = (
        json.loads((tmp_path / f"{name}.json").read_text())
        for name in ("silent", "performance", "new", "recalibrated", "live")
    )
    assert silent == {"cards": []}
    assert '"unknown": 0' in printed
    with (tmp_path / "patients.csv").open("rb") as table:
        evaluated = server.client.post(
            f"/models/{trial['model_id']}/evaluate", content=table
        ).json()
    assert trial["rows"] == evaluated["rows"] > 6000
    assert trial["metrics"]["concordance"] == pytest.approx(evaluated["metrics"]["concordance"])
    assert trial["metrics"]["concordance"]["low"] > 0.7

    before, after = (each["horizons"][-1]["metrics"] for each in (trial, updated))
    assert before["observed_over_expected"]["high"] < 0.7
    assert after["observed_over_expected"]["low"] < 1 < after["observed_over_expected"]["high"]
    [card] = live["cards"]
    assert "% within 60 months" in card["summary"]
    now = server.client.get("/aliases/mortality/performance").json()
    assert (now["model_id"], now["logged"], now["shown"]) == (new["model_id"], 1, 1)
