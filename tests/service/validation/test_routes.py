import pandas as pd
import pytest
from sksurv.util import Surv

from brp_gable import evaluate
from tests.cohorts import DATA, paper_model, reference
from tests.service.helpers import import_document, import_paper_model, post_fit, problem

MGUS = pd.read_csv(DATA / "mgus2_complete.csv")


@pytest.fixture(scope="module")
def paper(server):
    return import_paper_model(server.client)


def post(client, model_id, table=MGUS, **options):
    content = table if isinstance(table, bytes) else table.to_csv(index=False)
    return client.post(
        f"/models/{model_id}/evaluate", files={"file": ("table.csv", content)}, data=options
    )


def test_a_fit_stores_its_validation_and_predictions_carry_the_warning(server):
    patient = {"age": 73, "sex": "M", "dxyr": 1985, "hgb": 11.7, "creat": 1.2, "mspike": 1}
    for alias, expected in (("mgus2", ["miscalibrated"]), ("mgus2-compact", [])):
        result = server.client.get(f"/models/{alias}/validation").json()
        assert (result["method"], result["folds"], result["rows"]) == ("cross_validation", 5, 1384)
        assert [figures["horizon"] for figures in result["horizons"]] == [60, 120]
        assert result["comparison"]["name"] == "Cox model with splines"
        document = server.client.get(f"/models/{alias}/document").json()
        assert document["validation"]["metrics"] == result["metrics"]
        rules = [term["text"] for term in document["terms"] if term["kind"] == "rule"]
        assert [found["text"] for found in result["recurrence"]] == rules
        answer = server.client.post("/predict", json={"model_id": alias, "patient": patient})
        assert [warning["code"] for warning in answer.json()["model_warnings"]] == expected


def test_an_imported_model_has_no_stored_validation(server, paper):
    body = problem(server.client.get(f"/models/{paper}/validation"), 404, "not_validated")
    assert "evaluate" in body["detail"]


def test_the_route_gives_what_the_library_and_r_give(server, paper):
    result = post(server.client, paper, horizons="60,120", subgroups="sex,age").json()
    for name in ("concordance", "calibration_slope"):
        expected = reference("paper_expected")[name]
        assert result["metrics"][name]["estimate"] == pytest.approx(expected, abs=1e-6)
    y = Surv.from_dataframe("death", "futime", MGUS)
    same = evaluate(paper_model(), MGUS, y, horizons=[60, 120], subgroups=["sex", "age"])
    assert result == same.model_dump(mode="json")


def test_the_route_takes_a_studys_design_as_the_library_does(server, paper):
    rows = MGUS.index
    table = MGUS.assign(person=rows // 2, centre=rows % 3, share=1 + rows % 5)
    columns = {"groups": "person", "site": "centre", "weights": "share"}
    result = post(
        server.client, paper, table, horizons="60", thresholds="0.2,0.35", **columns
    ).json()
    design = {"groups": table.person, "site": table.centre, "sample_weight": table.share}
    y = Surv.from_dataframe("death", "futime", MGUS)
    same = evaluate(paper_model(), MGUS, y, horizons=[60], thresholds=[0.2, 0.35], **design)
    assert (result["patients"], result["weighted"]) == (669, True)
    assert [site["site"] for site in result["sites"]] == ["0", "1", "2"]
    assert result["metrics"]["concordance"] == pytest.approx(dict(same.metrics["concordance"]))
    assert [at["threshold"] for at in result["horizons"][0]["net_benefit"]] == [0.2, 0.35]


def test_a_fit_by_site_with_competing_risks_has_its_page_and_its_forest_plot(server):
    table = pd.read_csv(DATA / "mgus2.csv")
    table = table[["age", "mspike", "ptime"]].assign(
        state=table.pstat.where(table.pstat == 1, 2 * table.death), centre=table.id % 3
    )
    options = {"time": "ptime", "event": "state", "positive": 1, "competing": 2, "site": "centre"}
    options |= {"method": "gable", "horizons": 120, "thresholds": 0.05, "validation_folds": 5}
    content = table.to_csv(index=False).encode()
    model = post_fit(server.client, content, wait=60, **options).json()["id"]
    result = server.client.get(f"/models/{model}/validation").json()
    [figures] = result["horizons"]
    assert figures["metrics"]["observed_over_expected"]["estimate"] == pytest.approx(1, abs=0.1)
    assert (len(result["sites"]), len(figures["net_benefit"])) == (3, 1)
    tabs = ("", "/performance", "/patients")
    page = "".join(server.client.get(f"/ui/models/{model}{tab}").text for tab in tabs)
    assert all(words in page for words in ("A new site", "The competing events", "What it assumes"))
    assert "Average site" in server.client.get(f"/models/{model}/figures/sites-1").text
    assert post(server.client, model, table).json()["events"] == 115


def test_a_site_without_events_is_refused_before_the_fit_is_queued(server):
    content = MGUS.assign(centre=MGUS.death).to_csv(index=False).encode()
    response = post_fit(server.client, content, time="futime", event="death", site="centre")
    assert "The site '0'" in problem(response, 422, "site_without_events")["detail"]


def test_another_hospital_may_name_and_code_the_outcome_otherwise(server, paper):
    table = MGUS.rename(columns={"futime": "months"}).iloc[:, ::-1]
    table["status"] = table.pop("death").map({0: "A", 1: "B"})
    names = {"time": "months", "event": "status"}
    assert "`positive`" in post(server.client, paper, table, **names).json()["detail"]
    rows = {"rows": table.to_dict("records"), "positive": "B", **names}
    result = server.client.post(f"/models/{paper}/evaluate", json=rows).json()
    assert result["metrics"] == post(server.client, paper).json()["metrics"]


def test_missing_values_cost_their_rows_unless_they_may_be_filled(server):
    table = (DATA / "mgus2.csv").read_bytes()
    complete = pd.read_csv(DATA / "mgus2.csv").dropna(subset=["hgb", "creat"])
    left_out = post(server.client, "mgus2-compact", table).json()
    assert left_out["rows"] == len(complete)
    assert "rows_left_out" in [warning["code"] for warning in left_out["warnings"]]
    assert post(server.client, "mgus2-compact", table, fill_missing="true").json()["rows"] == 1384


def test_a_model_without_terms_is_no_better_than_chance(server):
    empty = import_document(server.client, reference("paper_model") | {"terms": [], "features": []})
    result = post(server.client, empty).json()
    assert result["metrics"]["concordance"]["estimate"] == 0.5
    assert "no_better_than_chance" in [warning["code"] for warning in result["warnings"]]


@pytest.mark.parametrize(
    ("table", "options", "named"),
    [
        (MGUS.drop(columns="hgb"), {}, "hgb"),
        (MGUS.drop(columns="death"), {}, "death"),
        (MGUS.assign(death=0), {}, "death"),
        (MGUS.assign(age=["Seventy-three", *MGUS.age[1:]]), {}, "age"),
        (MGUS, {"subgroups": "ward"}, "ward"),
        (MGUS, {"horizons": "9999"}, "follow-up"),
        (MGUS, {"folds": "5"}, "folds"),
        (MGUS, {"prevalence": "0.1"}, "binary"),
        (MGUS.assign(centre=MGUS.death), {"site": "centre"}, "no events"),
    ],
)
def test_a_refusal_names_its_cause_and_no_value(server, paper, table, options, named):
    response = post(server.client, paper, table, **options)
    assert response.status_code == 422
    assert named in response.json()["detail"]
    assert "Seventy" not in response.text + server.log()


def test_no_row_is_stored_or_logged(server, paper):
    table = MGUS.assign(site=["Marker-Ward", "Other"] * (len(MGUS) // 2))
    assert "Marker-Ward" in post(server.client, paper, table, subgroups="site").text
    files = [path for path in server.log_path.parent.iterdir() if path.is_file()]
    assert any(path.suffix == ".db" for path in files)
    assert not any(b"Marker-Ward" in path.read_bytes() for path in files)
