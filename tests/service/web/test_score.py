import re

import pytest
from playwright.sync_api import expect

from tests.cohorts import DATA
from tests.core.fhir.records import bundle
from tests.service.cds.charts import CHART
from tests.service.cds.record_system import RecordSystem
from tests.service.web.steps import calculate, shown
from tests.service.web.test_new_model import fit, upload


def test_the_demos_score_prints_on_one_sheet_and_every_answer_has_its_total(page, server):
    patient = {"age": 73, "sex": "F", "hgb": 11.7, "creat": 1.2}
    request = {"model_id": "mgus2-points", "patient": patient}
    [answer] = server.client.post("/predict", json=request).json()["predictions"]
    rules = server.client.get("/models/mgus2-points/rules").json()
    [line] = [row for row in rules["points_table"] if row["total"] == answer["points"]]
    assert line["risk"] == pytest.approx(answer["risks"][0]["risk"])

    [card] = RecordSystem(server.client, CHART).cards("mgus2-points")
    assert f"{answer['points']} points" in card["summary"]
    assessed = server.client.post("/models/mgus2-points/fhir/predict", json=bundle(*CHART))
    assert f"Total: {answer['points']} points" in assessed.json()["prediction"][0]["rationale"]

    page.goto(f"{server.url}/models/mgus2-points/report")
    total = page.locator("#score-card").get_by_role(
        "rowheader", name=str(line["total"]), exact=True
    )
    expect(total.locator("..")).to_contain_text(f"{line['risk']:.0%}")
    expect(page.locator("#score-card")).to_contain_text("steps and whole points cost")
    page.evaluate("document.body.replaceChildren(document.getElementById('score-card'))")
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) == 1


def test_the_calculator_shows_a_scores_total_and_its_range(page, server):
    upload(page, server, DATA / "pima.csv", "binary", target="diabetes")
    for column in ("pregnant", "pressure", "triceps", "insulin", "mass", "pedigree", "age"):
        page.get_by_role("checkbox", name=column, exact=True).uncheck()
    page.get_by_label("Points score").check()
    page.get_by_label("A range around each prediction").select_option("20")
    request = {"model_id": fit(page, server)["id"], "patient": {"glucose": 148}}
    [answer] = server.client.post("/predict", json=request).json()["predictions"]
    page.get_by_role("link", name="Calculator").click()
    calculate(page, {"glucose": 148})
    assert shown(page) == pytest.approx(answer["probability"])
    expect(page.locator("#points")).to_contain_text(f"{abs(answer['points'])} point")
    expect(page.locator("#range")).to_contain_text(f"{answer['low']:.1%} to {answer['high']:.1%}")
    expect(page.locator("#headline")).to_contain_text("held the true risk for 96% of patients")
