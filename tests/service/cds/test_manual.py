"""The commands of docs/hospital.md and docs/sql.md, against `serve --demo`."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.service.processes import COMMAND, PATIENCE, eventually

DOCS = Path(__file__).parents[3] / "docs"
MODEL = "/models/mgus2-compact"


def run_page(page, server, folder):
    script = "".join(re.findall(r"```sh\n(.*?)```", (DOCS / page).read_text(), re.DOTALL))
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script.replace("localhost:8000", server.url)],
        cwd=folder,
        env={"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.skipif(not shutil.which("jq"), reason="jq is not on PATH.")
def test_the_hospital_page_leads_to_a_card(server, tmp_path):
    client = server.client
    before = client.get(f"{MODEL}/fhir-mapping").json()
    try:
        printed = run_page("hospital.md", server, tmp_path)
    finally:
        client.put(f"{MODEL}/fhir-mapping", json=before)

    [card] = json.loads((tmp_path / "cards.json").read_text())["cards"]
    age = int(re.search(r"\(age\): (\d+) years", card["detail"])[1])
    patient = {"age": age, "sex": "F", "hgb": 11.7, "creat": 97 / 88.4}
    asked = {"model_id": "mgus2-compact", "patient": patient, "horizons": [120]}
    risk = client.post("/predict", json=asked).json()["predictions"][0]["risks"][0]["risk"]
    assert f"{risk:.1%} within 120 months" in card["summary"]
    assert card["indicator"] == "warning"
    percent = float(re.search(r'"probabilityDecimal": ([\d.]+)', printed)[1])
    assert percent == pytest.approx(100 * risk)
    eventually(lambda: card["uuid"] in client.get("/audit?action=cds_feedback").text)


def test_the_sql_page_gives_the_same_select_both_ways(server, tmp_path):
    (tmp_path / "model.json").write_bytes(server.client.get("/models/mgus2/document").content)
    printed = run_page("sql.md", server, tmp_path)
    assert '"warehouse"."patients"' in printed
    # Only the service knows the model's id.
    heading = f"  /* Its id is {server.client.get('/models/mgus2').json()['id']} */\n"
    assert heading in printed
    assert printed.replace(heading, "") == (tmp_path / "risk.sql").read_text()
