import random

import pytest

from brp_gable_schemas.api import PredictResponse
from brp_gable_service.http.examples import DOCUMENT
from tests.cohorts import paper_model, reference
from tests.service.helpers import import_document, import_paper_model, problem

PATIENT = {"age": 73, "hgb": 11.7, "creat": 1.2}


@pytest.fixture
def predict(client):
    model_id = import_paper_model(client)
    return lambda **body: client.post("/predict", json={"model_id": model_id, **body})


def test_the_papers_patient(predict):
    response = predict(patient=PATIENT | {"unused": "ignored"}, horizons=[120])
    answer = PredictResponse.model_validate_json(response.content)
    assert answer.outcome.time_unit == "months"
    assert [notice.code for notice in answer.model_warnings] == ["not_validated"]
    (prediction,) = answer.predictions
    assert prediction.risks[0].risk == pytest.approx(0.6456, abs=5e-5)
    assert prediction.relative_hazard == pytest.approx(1.1246, abs=5e-5)
    assert [rule.id for rule in prediction.activated_rules] == ["R2", "R5"]
    assert sum(prediction.contributions.values()) == pytest.approx(prediction.linear_predictor)


@pytest.mark.parametrize("count", [0, 1, 32, 33, 401])
def test_any_number_of_patients_get_exactly_the_librarys_answers(predict, count):
    draw = random.Random(count)
    patients = [
        {"age": draw.randint(20, 99), "hgb": draw.randint(80, 170) / 10, "creat": draw.random() * 3}
        for _ in range(count)
    ]
    answers = predict(patients=patients, horizons=[60, 120.5]).json()["predictions"]
    assert answers == paper_model().explain(patients, [60, 120.5])


def test_a_fault_late_in_a_large_call_has_its_own_index(predict):
    patients = [PATIENT] * 70 + [PATIENT | {"hgb": "low"}] + [PATIENT] * 9
    errors = predict(patients=patients, horizons=[120]).json()["errors"]
    assert [(error["index"], error["feature"]) for error in errors] == [(70, "hgb")]


def test_a_binary_model_answers_a_probability_and_takes_no_horizons(client):
    body = {"model_id": import_document(client, DOCUMENT), "patient": {"age": "71"}}
    (prediction,) = client.post("/predict", json=body).json()["predictions"]
    assert prediction["probability"] == pytest.approx(0.249740, abs=1e-6)
    assert "risks" not in prediction
    problem(client.post("/predict", json=body | {"horizons": [1]}), 422, "invalid_horizon")


def test_without_any_horizon_there_is_a_warning(predict):
    (prediction,) = predict(patient=PATIENT).json()["predictions"]
    assert (prediction["risks"], prediction["warnings"][0]["code"]) == ([], "no_horizons")


def test_one_bad_patient_fails_all_and_no_value_is_repeated(predict):
    response = predict(patients=[PATIENT, PATIENT | {"hgb": "SECRET"}, PATIENT | {"age": None}])
    errors = problem(response, 422, "not_a_number")["errors"]
    assert [(error["index"], error["feature"]) for error in errors] == [(1, "hgb"), (2, "age")]
    assert "SECRET" not in response.text


def test_filling_must_be_asked_for_and_is_shown(client):
    document = reference("paper_model")
    document["features"][1]["fill"] = 13.5
    body = {"model_id": import_document(client, document), "patient": {"age": 73, "creat": 1}}
    for refused in (False, ["age"]):
        problem(
            client.post("/predict", json=body | {"fill_missing": refused}), 422, "missing_feature"
        )
    for allowed in (True, ["hgb"]):
        answer = client.post("/predict", json=body | {"fill_missing": allowed}).json()
        assert answer["predictions"][0]["filled"] == {"hgb": 13.5}


@pytest.mark.parametrize(
    ("body", "code", "words"),
    [
        ({}, "invalid_request", "either patient or patients"),
        ({"patient": PATIENT, "patients": []}, "invalid_request", "either patient or patients"),
        ({"patient": PATIENT, "horizon": 120}, "invalid_request", "horizon: unknown key"),
        ({"patient": "SECRET"}, "invalid_request", "patient"),
        ({"patient": PATIENT, "horizons": ["SECRET"]}, "invalid_request", "horizons.0"),
        ({"patient": PATIENT, "horizons": [-1]}, "invalid_horizon", "follow-up"),
        ({"patient": PATIENT, "horizons": [1e6]}, "invalid_horizon", "follow-up"),
        ({"patient": PATIENT | {"age": [73]}}, "not_a_number", "age"),
        ({"patient": PATIENT | {"age": 10**400}}, "not_a_number", "age"),
    ],
)
def test_a_bad_request_names_its_cause(predict, body, code, words):
    response = predict(**body)
    assert words in problem(response, 422, code)["detail"]
    assert "SECRET" not in response.text


@pytest.mark.parametrize(
    "body", [b"", b'{"patient": SECRET', b"\xff\xfe", b'{"model_id": "\\ud800"}']
)
def test_a_body_that_is_not_json(client, body):
    response = client.post("/predict", content=body)
    problem(response, 422, "invalid_json")
    assert "SECRET" not in response.text
