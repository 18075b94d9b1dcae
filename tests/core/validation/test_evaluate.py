"""A finished model on other patients, through the library."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from sksurv.util import Surv

from brp_gable import BRPGableClassifier, DataError, evaluate
from tests.cohorts import DATA, paper_model, reference
from tests.core.validation.samples import codes, estimates, message

MGUS = pd.read_csv(DATA / "mgus2_complete.csv")
DEATHS = Surv.from_dataframe("death", "futime", MGUS)


def patients(rows, seed, slope=1.0, shift=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows).clip(-2.5, 2.5)
    table = pd.DataFrame({"x": x, "ward": rng.choice(["a", "b"], rows)})
    eta = slope * (table.x + (table.ward == "b")) + shift
    return table, (rng.random(rows) < expit(eta)).to_numpy(int)


@pytest.fixture(scope="module")
def classifier():
    return BRPGableClassifier(n_bootstraps=0, penalty=0).fit(*patients(4000, seed=0))


def test_the_papers_model_has_the_figures_that_r_computes():
    result, expected = evaluate(paper_model(), MGUS, DEATHS), reference("paper_expected")
    for name in ("concordance", "calibration_slope"):
        assert estimates(result)[name] == pytest.approx(expected[name], abs=1e-6)
    assert (result.method, result.rows, result.events) == ("external", 1338, 938)
    assert "too close to the average" in message(result, "miscalibrated")
    assert 'method="compact"' in message(result, "miscalibrated")


def test_a_right_model_gets_no_warning(classifier):
    assert evaluate(classifier, *patients(2000, seed=1)).warnings == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"slope": 2}, "too close to the average"),
        ({"slope": 0.5}, "too extreme"),
        ({"shift": 0.7}, "On average they are too low"),
        ({"shift": -0.7}, "On average they are too high"),
    ],
)
def test_miscalibration_is_named_with_its_direction(classifier, change, words):
    assert words in message(evaluate(classifier, *patients(2000, 1, **change)), "miscalibrated")


@pytest.mark.parametrize(("pace", "words"), [(0.4, "too low"), (2.5, "too high")])
def test_deaths_at_another_pace_show_in_observed_over_expected(pace, words):
    deaths = Surv.from_arrays(MGUS.death == 1, MGUS.futime * pace)
    result = evaluate(paper_model(), MGUS, deaths, horizons=[60])
    assert f"At horizon 60 they are on average {words}" in message(result, "miscalibrated")


@pytest.mark.parametrize("slope", [0, -1])
def test_a_useless_or_reversed_model_is_no_better_than_chance(classifier, slope):
    assert "no_better_than_chance" in codes(evaluate(classifier, *patients(1000, 1, slope)))


def test_few_events_are_counted_in_the_warning(classifier):
    table, y = patients(300, seed=1, shift=-3)
    assert f"too few events to judge the model well: {y.sum()}," in message(
        evaluate(classifier, table, y), "few_events"
    )


def test_a_subgroup_has_the_figures_of_its_rows_alone():
    result = evaluate(paper_model(), MGUS, DEATHS, horizons=[120], subgroups=["sex", "age"])
    for column in ("sex", "age"):
        assert sum(group.rows for group in result.subgroups if group.column == column) == len(MGUS)
    men = (MGUS.sex == 1).to_numpy()
    alone = evaluate(paper_model(), MGUS[men], DEATHS[men], horizons=[120])
    (group,) = (one for one in result.subgroups if (one.column, one.group) == ("sex", "1"))
    assert (group.metrics, group.horizons) == (alone.metrics, alone.horizons)


def test_a_small_subgroup_is_neither_shown_nor_named():
    table = MGUS.assign(site=["Rare"] * 10 + [None] * 20 + ["Main"] * (len(MGUS) - 30))
    result = evaluate(paper_model(), table, DEATHS, subgroups="site")
    assert [group.group for group in result.subgroups] == ["Main", "(missing)"]
    assert "10 of the rows" in message(result, "small_subgroups")
    assert "Rare" not in result.model_dump_json()


def test_rows_that_lack_a_feature_are_left_out_or_filled_and_counted(classifier):
    table, y = patients(500, seed=2)
    table.loc[:19, "x"] = np.nan
    left_out = evaluate(classifier.model_, table, y)
    assert left_out.metrics == evaluate(classifier.model_, table[20:], y[20:]).metrics
    assert "20 of 500 rows" in message(left_out, "rows_left_out")
    filled = evaluate(classifier.model_, table, y, fill_missing=["x"])
    assert filled.rows == 500
    assert "In 20 rows" in message(filled, "filled")


@pytest.mark.filterwarnings("ignore::brp_gable.ModelWarning")
def test_an_estimator_is_scored_on_what_it_predicts(classifier):
    table, y = patients(500, seed=2)
    table.loc[:19, "x"], table.loc[20:29, "ward"] = np.nan, "new"
    auc = roc_auc_score(y, classifier.decision_function(table))
    for form in (table, table.to_numpy(), pl.DataFrame(table.to_dict("list"))):
        assert estimates(evaluate(classifier, form, y))["auc"] == pytest.approx(auc)
    with pytest.raises(DataError, match="ward"):
        evaluate(classifier.model_, table, y)


def test_a_wrong_unit_shows_as_values_out_of_range():
    result = evaluate(paper_model(), MGUS.assign(hgb=MGUS.hgb * 10), DEATHS)
    assert "In 1,338 of 1,338 rows" in message(result, "out_of_range")


def test_a_horizon_that_nobody_reached_has_no_figures():
    short = Surv.from_arrays((MGUS.death == 1) & (MGUS.futime <= 80), np.minimum(MGUS.futime, 80))
    result = evaluate(paper_model(), MGUS, short, horizons=[120, 60])
    assert [figures.horizon for figures in result.horizons] == [60]
    assert "until 120" in message(result, "horizon_past_follow_up")


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"model": "mgus2"}, "invalid_model"),
        ({"X": MGUS.to_numpy()}, "invalid_table"),
        ({"X": MGUS.assign(age=np.nan)}, "no_rows"),
        ({"y": DEATHS[1:]}, "invalid_outcome"),
        ({"y": MGUS.death}, "invalid_outcome"),
        ({"y": Surv.from_arrays(MGUS.death == 2, MGUS.futime)}, "no_events"),
        ({"horizons": [10_000]}, "invalid_horizon"),
        ({"subgroups": ["ward"]}, "unknown_column"),
    ],
)
def test_bad_arguments_are_refused(changes, code):
    with pytest.raises(DataError) as refusal:
        evaluate(**{"model": paper_model(), "X": MGUS, "y": DEATHS} | changes)
    assert refusal.value.code == code


def test_other_labels_than_the_models_are_refused(classifier):
    table, y = patients(100, seed=3)
    with pytest.raises(DataError, match="only the model's labels, 0 and 1"):
        evaluate(classifier, table, y + 1)
