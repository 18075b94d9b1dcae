import json

import pytest

from brp_gable import Model
from brp_gable.scoring.average import average_patient
from brp_gable.text import values
from brp_gable.text.model import ModelText
from brp_gable_schemas.display import percent
from tests.cohorts import paper_model
from tests.core.interpretation.cases import KINDS, case

MINUS, TIMES = values.MINUS, values.TIMES


def test_the_papers_model_in_words():
    model = paper_model()
    said = ModelText(model.document)
    lines = {term.id: (said.sentence(term), said.effect(term)) for term in model.terms}
    assert lines["L1"] == ("age: each rise of 10, between 43 and 90", f"hazard {TIMES} 1.22")
    assert lines["R1"] == ("age is at most 73 and hgb is above 11.7", f"hazard {TIMES} 0.86")
    assert lines["R7"][1] == f"hazard {TIMES} 0.998"


def test_a_sentence_never_rounds_a_cutoff():
    document = json.loads(paper_model().to_json())
    rule = document["terms"][1]
    rule["conditions"][1]["value"] = 11.7000001
    rule["text"] = "age <= 73 AND hgb > 11.7000001"
    model = Model.from_json(json.dumps(document))
    assert ModelText(model.document).sentence(model.terms[1]).endswith("above 11.7000001")


@pytest.mark.parametrize(
    ("share", "text"), [(0, "0%"), (0.004, "<1%"), (0.5, "50%"), (0.996, ">99%"), (1, "100%")]
)
def test_a_share_is_never_rounded_to_none_or_all(share, text):
    assert percent(share) == text


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (100, "100"), (-0.012345, f"{MINUS}0.0123"), (123456.7, "123,457"), (2e15, "2e+15")],
)
def test_numbers(value, text):
    assert values.number(value) == text


@pytest.mark.parametrize(
    ("end", "times"), [(424, [0, 100, 200, 300, 400]), (0.35, [0, 0.1, 0.2, 0.3]), (0, [0])]
)
def test_round_times(end, times):
    assert values.round_times(end, 6).tolist() == times


@pytest.mark.parametrize("kind", KINDS)
def test_the_average_patient_has_the_mean_score_of_the_fit(kind):
    made = case(kind)
    average = average_patient(made.model.document)
    assert average.linear_predictor == pytest.approx(made.model.linear_predictor(made.X).mean())
    assert average.name == "the average patient"


def test_without_a_linear_terms_mean_only_a_baseline_tells_the_average():
    def without_mean(kind):
        document = json.loads(case(kind).model.to_json())
        mean = document["terms"][0].pop("mean")
        return average_patient(Model.from_json(json.dumps(document)).document), mean

    average, mean = without_mean("survival")
    assert (average.contributions["L1"], average.exact) == (pytest.approx(0.03 * mean), True)
    assert without_mean("binary")[0].name == "a mid-range patient"
