import json

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from brp_gable import Model
from brp_gable_schemas.interpretation import SMALLEST_GROUP
from brp_gable_service.audit.trail import record
from brp_gable_service.telemetry import drift
from brp_gable_service.telemetry.drift import Drift, Tally
from tests.cohorts import DATA, paper_document_with_gaps, reference
from tests.service.access.helpers import PATIENT, predict
from tests.service.helpers import import_paper_model, post_fit

RECODED = DATA / "recoded"
DOCUMENT = reference("paper_model")
DOCUMENT["features"] = [feature | {"fill": feature["min"]} for feature in DOCUMENT["features"]]
MODEL = Model.from_json(json.dumps(DOCUMENT))


def scrape(client):
    """Each sample by its name and the values of its labels, in the order of their names."""
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {
        (sample.name.removeprefix("brp_gable_"), *dict(sorted(sample.labels.items())).values()): (
            sample.value
        )
        for family in families
        for sample in family.samples
    }


def test_requests_are_counted_by_route(client):
    model_id = import_paper_model(client)
    for age in (50, 60, None):
        predict(client, model_id, age=age)
    client.get("/models/anything")
    samples = scrape(client)
    assert samples["requests_total", "POST", "/predict", "200"] == 2
    assert samples["requests_total", "POST", "/predict", "422"] == 1
    assert samples["requests_total", "GET", "/models/{id}", "404"] == 1
    assert samples["request_seconds_bucket", "+Inf", "/predict"] == 3
    assert samples["request_seconds_sum", "/predict"] > 0
    assert samples["requests_in_progress",] == 1


def test_the_queue_and_the_fits_are_counted_from_the_database(make_client, database_url):
    client, other = (make_client(database_url=database_url) for _ in range(2))
    ids = [post_fit(client, "pima", target="diabetes").json()["id"] for _ in range(3)]
    client.post(f"/models/{ids[0]}/cancel")
    client.delete(f"/models/{ids[0]}")
    with client.app.state.engine.begin() as connection:
        for status, seconds in [("ready", 0.5), ("ready", 20), ("failed", 3)]:
            record(connection, "fit_ended", status=status, seconds=seconds)
    samples = scrape(other)
    assert (samples["models", "queued"], samples["models", "cancelled"]) == (2, 0)
    assert samples["queue_wait_seconds",] > 0
    assert (samples["workers",], samples["database_up",]) == (0, 1)
    assert [samples["fits_total", end] for end in ("ready", "failed", "cancelled")] == [2, 1, 1]
    assert [samples["fit_seconds_bucket", le] for le in ("1.0", "15.0", "60.0")] == [1, 1, 2]
    assert samples["fit_seconds_sum",] == 20.5


def test_drift_shows_only_groups_of_patients(client):
    model_id = import_paper_model(client)
    met = predict(client, model_id, hgb=135).json()["predictions"][0]["activated_rules"]
    alone = scrape(client)
    counters = [key for key in alone if key[0].startswith("drift") and key[0].endswith("_total")]
    assert {alone[key] for key in counters} == {0}

    old = PATIENT | {"age": 90, "creat": 2}
    answers = client.post(
        "/predict", json={"model_id": model_id, "patients": [old] * (SMALLEST_GROUP - 1)}
    )
    met += [rule for one in answers.json()["predictions"] for rule in one["activated_rules"]]
    samples = scrape(client)
    assert samples["drift_patients_total", model_id] == SMALLEST_GROUP
    assert samples["drift_out_of_range_total", "hgb", model_id] == 1
    assert samples["drift_out_of_range_total", "age", model_id] == 0
    for rule in MODEL.scorer.rules:
        count = sum(one["id"] == rule.id for one in met)
        assert samples["drift_rule_activations_total", model_id, rule.id] == count
        assert samples["drift_rule_support", model_id, rule.id] == rule.support


def test_a_change_of_unit_shows_once_enough_patients_have_it_and_then_passes(client):
    document = json.loads((RECODED / "model.json").read_text())
    model_id = client.post("/models/import", json=document).json()["id"]

    def send(name, rows, at_once):
        for part in pl.read_csv(RECODED / name)[:rows].iter_slices(at_once):
            client.post("/predict", json={"model_id": model_id, "patients": part.to_dicts()})
        return shifted(client)

    assert send("creatinine_umol.csv", drift.JUDGED_TOGETHER - 20, at_once=20) == []
    assert send("creatinine_umol.csv", 20, at_once=20) == ["creatinine"]
    assert send("control.csv", 500, at_once=500) == []
    file = {"file": (RECODED / "albumin_minus_one.csv").read_bytes()}
    answer = client.post(f"/models/{model_id}/predict-file", files=file)
    assert "predictor_shifted" in answer.headers["X-Warnings"]
    assert shifted(client) == ["albumin"]


def test_refused_codes_put_the_accepted_ones_in_doubt(client):
    document = json.loads((RECODED / "model_sex01.json").read_text())
    model_id = client.post("/models/import", json=document).json()["id"]
    patients = pl.read_csv(RECODED / "sex_1_female_2_male.csv")[: drift.JUDGED_TOGETHER]
    for part in patients.iter_slices(40):
        for alike in part.partition_by("sex"):
            client.post("/predict", json={"model_id": model_id, "patients": alike.to_dicts()})
    assert shifted(client) == ["sex"]


def shifted(client):
    return [key[1] for key, is_so in scrape(client).items() if is_so and "shifted" in key[0]]


cells = st.floats(0, 120) | st.none() | st.just("word")


@settings(max_examples=30)
@given(st.lists(st.fixed_dictionaries(dict.fromkeys(PATIENT, cells)), min_size=1, max_size=15))
def test_a_file_and_its_usable_rows_sent_as_json_drift_alike(patients):
    usable = [one for one in patients if "word" not in one.values() and one["age"] is not None]
    counted = Tally()
    counted.count(MODEL.scorer.explain(usable, [120], ["hgb", "creat"]))
    assert Tally.of_inputs(MODEL, MODEL.scorer.read(patients, ["hgb", "creat"])) == counted


def test_only_the_models_used_last_are_watched(monkeypatch):
    monkeypatch.setattr(drift, "MOST_MODELS", 2)
    watched = Drift()
    for model_id in "abac":
        watched.count(model_id, MODEL, [])
    patients = next(watched.collect())
    assert [sample.labels["model_id"] for sample in patients.samples] == ["a", "c"]


def test_gaps_are_counted_beside_their_share_in_training(client):
    model_id = client.post("/models/import", json=paper_document_with_gaps()).json()["id"]
    patients = [PATIENT] * SMALLEST_GROUP + [PATIENT | {"hgb": None}] * 3
    client.post("/predict", json={"model_id": model_id, "patients": patients, "fill_missing": True})
    samples = scrape(client)
    assert samples["drift_gaps_total", "hgb", model_id] == 3
    assert samples["drift_filled_total", "hgb", model_id] == 0
    assert samples["drift_gap_share", "hgb", model_id] == 0.25
