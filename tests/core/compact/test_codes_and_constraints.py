"""Sets of levels, rare findings, the clinician's options, and terms that read well."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest

from brp_gable import DataError, render_report
from brp_gable.fitting.methods.compact import sampling
from tests.core.estimators.samples import ESTIMATORS, cohort, fitted, outcome

pytestmark = pytest.mark.filterwarnings("ignore::brp_gable.ModelWarning")
STAGES = ["none", "mild", "moderate", "severe", "grave"]


def compact(kind, X, y, **options):
    return fitted(kind, X, y, method="compact", **options).model_


def conditions_on(model, name):
    return [test for rule in model.scorer.rules for test in rule.conditions if test.feature == name]


def test_hundreds_of_codes_become_a_set_that_follows_their_chapters():
    rng = np.random.default_rng(0)
    codes = np.array([f"{letter}{number}" for letter in "CEIJKN" for number in range(10, 70)])
    X = pd.DataFrame({"icd": rng.choice(codes, 3000), "age": rng.normal(60, 10, 3000)})
    y = outcome("binary", 1.5 * X["icd"].str.startswith("C").to_numpy() - 1.5, rng)
    model = compact("binary", X, y)
    assert set(conditions_on(model, "icd")[0].values) == set(codes[:60])
    assert "icd in {C10 to C69}" in repr(model)
    assert ", ".join(codes[:60]) in render_report(model)


def test_a_mix_of_numbers_and_codes_is_levels():
    X, y = cohort("binary")
    X["icd"] = np.where(
        X.pop("stage") == "III", "428", np.resize(["250", "401", "V57", "E849"], 500)
    )
    assert conditions_on(compact("binary", X, y), "icd")[0].values == ("428",)


@pytest.mark.parametrize("method", ["brp_gable", "gable", "compact"])
def test_ordered_levels_are_cut_along_their_order(method):
    rng = np.random.default_rng(1)
    rank = rng.integers(5, size=1500)
    X = pd.DataFrame({"stage": np.array(STAGES)[rank], "noise": rng.normal(size=1500)})
    y = outcome("continuous", np.array([0, 0, 2, 0.5, 3])[rank], rng)
    model = fitted("continuous", X, y, method=method, ordered={"stage": STAGES}).model_
    ends = [tuple(part) for k in range(1, 5) for part in (STAGES[:k], STAGES[k:])]
    assert conditions_on(model, "stage")
    assert all(test.values in ends for test in conditions_on(model, "stage"))
    X["stage"] = pd.Categorical(X["stage"], STAGES, ordered=True)
    assert fitted("continuous", X, y, method=method).model_ == model


@pytest.mark.parametrize("as_dose", [False, True])
def test_a_rare_finding_enters_with_enough_patients(as_dose):
    rng = np.random.default_rng(2)
    shock = np.arange(5000) < 60
    X = pd.DataFrame(
        {"shock": shock * (1 + as_dose * rng.random(5000)), "age": rng.normal(size=5000)}
    )
    model = compact("binary", X, outcome("binary", 3 * shock + X["age"].to_numpy() - 3, rng))
    well, ill = model.linear_predictor({"shock": [0, X["shock"].max()], "age": [0, 0]})
    assert ill - well == pytest.approx(3, abs=0.8)


def awkward(kind, seed):
    """Against the options: `x` bends back, `stage` zigzags, and `idle` does nothing."""
    rng = np.random.default_rng(seed)
    x, z, idle = rng.normal(size=(3, 900)).round(2)
    rank = rng.integers(5, size=900)
    eta = x - 1.5 * np.maximum(x - 0.5, 0) - z + 1.5 * (x <= 0) * (z > 0) + rank / 3 + rank % 2
    X = pd.DataFrame({"x": x, "z": z, "idle": idle, "twin": z + rng.normal(size=900) / 4})
    X["stage"], X["x"] = np.array(STAGES)[rank], X["x"].mask(rng.random(900) < 0.2 * (seed % 2))
    return X, outcome(kind, eta - eta.mean(), rng)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_the_options_hold_for_every_patient_and_the_terms_read_well(kind, seed, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", [600, 900][seed // 2])
    X, y = awkward(kind, seed)
    monotone, budget = {"x": "increasing", "z": "decreasing", "stage": "increasing"}, 4 + 4 * seed
    options = {"monotone": monotone, "required": ["idle", "x"], "max_terms": budget}
    model = compact(kind, X, y, ordered={"stage": STAGES}, **options)
    assert 3 < len(model.terms) <= budget
    assert {"idle", "x"} <= {feature.name for feature in model.features}

    rng = np.random.default_rng(seed)
    patients = pd.DataFrame(rng.uniform(-4, 4, (4000, 4)), columns=X.columns[:4])
    patients["stage"] = rng.choice(STAGES, 4000)
    later = patients["stage"].map(dict(zip(STAGES, [*STAGES[1:], STAGES[-1]], strict=True)))
    steps = rng.exponential(0.3, 4000)
    before = model.linear_predictor(patients)
    for change in ({"x": patients["x"] + steps}, {"z": patients["z"] - steps}, {"stage": later}):
        assert (model.linear_predictor(patients.assign(**change)) >= before - 1e-12).all()

    linear = [(at, term) for at, term in enumerate(model.terms) if term.kind == "linear"]
    for (at, one), (then, other) in pairwise(sorted(linear, key=lambda pair: pair[1].feature)):
        assert one.feature != other.feature or (then == at + 1 and one.upper <= other.lower)
    values = model.scorer.read(X, fill_missing=True).values
    for one, other in combinations((model.scorer.contribution(t, values) for t in model.terms), 2):
        assert np.var(one + other) > 0.08 * (one.var() + other.var())


def test_a_larger_budget_is_used_as_far_as_it_helps():
    X, y = awkward("continuous", 0)
    counts = [len(compact("continuous", X, y, max_terms=most).terms) for most in (2, None, 60)]
    assert counts[0] == 2 < counts[1] < counts[2] < 60


@pytest.mark.parametrize(("truth", "expected"), [(49.98, "x > 50"), (47.0, "x > 47")])
def test_a_cutoff_is_round_where_that_costs_next_to_nothing(truth, expected):
    rng = np.random.default_rng(3)
    x = rng.uniform(0, 100, 2000).round(2)
    y = 2 * (x > truth) + rng.normal(size=2000)
    model = compact("continuous", pd.DataFrame({"x": x}), y, cutoff_spacing=0.01, max_terms=1)
    assert model.terms[0].text.replace("<=", ">") == expected


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ({"method": "brp_gable", "max_terms": 3}, "invalid_option", "needs method=compact"),
        ({"max_terms": 1, "required": ["age", "hgb"]}, "invalid_option", "a term for each"),
        ({"required": ["Age"]}, "unknown_column", "Did you mean 'age'"),
        ({"required": ["constant"]}, "unmet_requirement", "'constant'"),
        ({"required": ["age"], "monotone": {"age": "decreasing"}}, "unmet_requirement", "'age'"),
        ({"monotone": {"stage": "increasing"}}, "invalid_option", "no order"),
        ({"ordered": {"stage": ["I", "II"]}}, "invalid_option", "each level of 'stage'"),
    ],
)
def test_an_option_that_cannot_hold_is_refused(options, code, words):
    X, y = cohort("continuous")
    with pytest.raises(DataError, match=words) as refusal:
        fitted("continuous", X.assign(constant=1.0), y, **{"method": "compact"} | options)
    assert refusal.value.code == code
