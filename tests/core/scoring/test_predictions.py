import math
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brp_gable import DataError, Model, ModelWarning
from tests.cohorts import REFERENCE, paper_model, reference
from tests.core.scoring.models import OUTCOMES, PATIENT, document, model

EXPECTED = reference("paper_expected")


@pytest.mark.parametrize("case", EXPECTED["predictions"])
@pytest.mark.filterwarnings("ignore::brp_gable.ModelWarning")
def test_the_papers_model_predicts_what_r_does(case):
    paper, patient, horizons = paper_model(), case["patient"], case["horizons"]
    (answer,) = paper.explain(patient, horizons)
    assert [rule["id"] for rule in answer["activated_rules"]] == case["activated_rules"]
    for eta in (answer["linear_predictor"], paper.linear_predictor(patient)[0]):
        assert eta == pytest.approx(case["linear_predictor"], abs=1e-9)
    for risks in ([risk["risk"] for risk in answer["risks"]], paper.predict(patient, horizons)[0]):
        np.testing.assert_allclose(risks, case["risks"], atol=1e-9)


def test_the_papers_importance_is_what_r_gives():
    terms = paper_model().importance()["terms"]
    found = {term["id"]: term["relative_importance"] for term in terms}
    assert found == pytest.approx(EXPECTED["relative_importance"], abs=1e-6)
    assert list(found.values()) == sorted(found.values(), reverse=True)


def test_each_outcome_has_its_link():
    assert model("continuous").predict(PATIENT) == pytest.approx([-0.5])
    assert model("binary").predict(PATIENT) == pytest.approx([1 / (1 + math.exp(0.5))])
    risks = model("survival").predict(PATIENT, [0, 5.99, 6, 12, 24])
    np.testing.assert_allclose(risks, -np.expm1([[0, 0, -0.1, -0.3, -0.3]]))


@pytest.mark.parametrize(
    "change",
    [
        {"age": "60"},
        {"age": " 6e1 "},
        {"sex": "m "},
        {"smoker": True},
        {"smoker": "1.0"},
        {"creat": np.float32(1.2)},
        {"note": object()},
    ],
)
def test_other_spellings_of_a_value_give_the_same_answer(change):
    assert model().explain(PATIENT | change) == model().explain(PATIENT)
    assert model().predict(PATIENT | change) == model().predict(PATIENT)


@pytest.mark.parametrize(
    "narrow",
    [
        lambda table: pd.DataFrame(table).astype({"creat": "float32"}),
        lambda table: pd.DataFrame(table).astype({"creat": "Float32"}),
        lambda table: pd.DataFrame(table).astype({"creat": "float32"}).convert_dtypes(),
        lambda table: pl.DataFrame(table).cast({"creat": pl.Float32}),
        lambda table: {**pd.DataFrame(table), "creat": np.array([1.2], dtype=np.float32)},
    ],
)
def test_a_32_bit_value_at_a_cutoff_meets_it(narrow):
    assert model("continuous").predict(narrow([PATIENT])) == pytest.approx([-0.5])


@pytest.mark.parametrize(
    ("change", "code", "says"),
    [
        ({"sex": "secret"}, "unknown_level", '"F", "M"'),
        ({"age": math.inf}, "not_a_number", "'age'"),
        ({"age": "secret"}, "not_a_number", "'age'"),
        ({"age": "6,0"}, "not_a_number", "'age'"),
        ({"age": None}, "missing_feature", "fill_missing"),
        ({"age": math.nan}, "missing_feature", "fill_missing"),
        ({"creat": 999}, "missing_feature", "no value to assume"),
    ],
)
@pytest.mark.parametrize("method", ["predict", "explain"])
def test_an_unusable_value_is_refused_without_being_repeated(method, change, code, says):
    with pytest.raises(DataError, match="index 1") as refusal:
        getattr(model(), method)([PATIENT, PATIENT | change])
    assert refusal.value.code == code
    assert says in str(refusal.value)
    assert "secret" not in str(refusal.value)


def test_only_what_was_asked_for_is_filled():
    patient = {"creat": 1.2, "sex": "M"}
    (answer,) = model().explain(patient, fill_missing=True)
    assert answer["filled"] == {"age": 70, "smoker": 0}
    assert answer["linear_predictor"] == pytest.approx(-0.5)
    with pytest.raises(DataError, match="smoker"):
        model().predict(patient, fill_missing=["age"])


def test_a_value_outside_the_training_range_is_predicted_with_a_warning():
    with pytest.warns(ModelWarning, match="'creat' is outside the training range, 0.4 to 9"):
        assert model("continuous").predict(PATIENT | {"creat": 106}) == pytest.approx([0.75])


@pytest.mark.parametrize("horizons", [[-1], [24.5], [math.nan], ["12"], None])
def test_a_horizon_outside_follow_up_is_refused(horizons):
    with pytest.raises(DataError, match="horizon"):
        model("survival").predict(PATIENT, horizons)


def test_a_bare_array_is_refused():
    with pytest.raises(DataError, match="by name"):
        model().predict(np.ones((1, 4)))


PATIENTS = st.fixed_dictionaries(
    {
        "age": st.floats(-1e6, 1e6) | st.sampled_from([None, "73", ">90", "NA"]),
        "creat": st.sampled_from([1.2, math.nextafter(1.2, 2), 0.4, "1.2", "<0.5", 30]),
        "sex": st.sampled_from(["F", "M", " m", None]),
        "smoker": st.sampled_from([0, 1, True, "0", None]),
    }
)


@given(st.sampled_from(list(OUTCOMES)), st.lists(PATIENTS, min_size=1, max_size=6))
def test_a_patient_alone_gets_what_a_batch_gives_her(kind, patients):
    scored, horizons = model(kind), [12] if kind == "survival" else None
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        together = scored.predict(pd.DataFrame(patients).iloc[:, ::-1], horizons, fill_missing=True)
    for patient, expected in zip(patients, together.ravel(), strict=True):
        (answer,) = scored.explain(patient, horizons, fill_missing=True)
        alone = answer["risks"][0]["risk"] if horizons else answer[scored.scorer.link.name]
        assert alone == pytest.approx(expected, abs=1e-14)
        assert sum(answer["contributions"].values()) == pytest.approx(answer["linear_predictor"])


@pytest.mark.parametrize("kind", OUTCOMES)
def test_a_model_without_terms_predicts_and_prints(kind):
    fields = model(kind).document.model_copy(update={"terms": [], "features": []})
    empty, horizons = Model(fields), [12] if kind == "survival" else None
    assert len(set(empty.predict(pd.DataFrame([PATIENT, {}]), horizons).ravel())) == 1
    assert empty.explain({}, horizons)[0]["activated_rules"] == []
    assert empty.importance() == {"terms": [], "features": []}
    assert "No terms" in repr(empty)


def test_names_stay_text_in_a_terminal_and_a_notebook():
    name = "<script>\\u001b[2J"
    awkward = Model.from_json(model().to_json().replace('"age"', f'"{name}"'))
    assert "\x1b" not in repr(awkward)
    assert "<script>" not in awkward._repr_html_()
    assert "&lt;script&gt;" in awkward._repr_html_()


def test_a_pickled_model_is_only_its_document():
    assert pickle.loads(pickle.dumps(model())) == model()
    assert model().document.model_dump() == document()


def test_predicting_loads_no_heavy_library():
    script = (
        "import sys, pathlib, brp_gable\n"
        "model = brp_gable.Model.from_json(pathlib.Path(sys.argv[1]).read_text())\n"
        "model.predict({'age': 73, 'hgb': 11.7, 'creat': 1.2}, [120])\n"
        "print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, REFERENCE / "paper_model.json"]
    loaded = set(subprocess.check_output(command, text=True).split())
    assert "brp_gable.model" in loaded
    assert not loaded & {
        "numba",
        "sklearn",
        "matplotlib",
        "sqlalchemy",
        "scipy",
        "polars",
        "pandas",
    }


def test_filling_a_whole_misnamed_column_warns():
    table = pd.DataFrame([PATIENT]).rename(columns={"age": "AGE"})
    with pytest.warns(ModelWarning, match="No column is named 'age'"):
        model().predict(table, fill_missing=True)


def test_a_bound_is_a_value_even_where_its_number_means_missing():
    (answer,) = model().explain(PATIENT | {"creat": ">999"})
    assert "R3" in answer["contributions"]
    with pytest.raises(DataError, match="'creat' is missing"):
        model().explain(PATIENT | {"creat": "999"})


@pytest.mark.parametrize("unit", ["ns", "s"])
def test_a_duration_is_not_taken_for_a_number(unit):
    table = pd.DataFrame([PATIENT]).assign(age=np.array([60], dtype=f"timedelta64[{unit}]"))
    with pytest.raises(DataError, match="'age' must be a finite number"):
        model().predict(table)
