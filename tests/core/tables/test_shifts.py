"""Noticing that a table is not coded as the model's own was."""

import numpy as np
import polars as pl
import pytest

from brp_gable import BRPGableRegressor, DataError, ModelWarning, evaluate, recalibrate
from brp_gable.scoring.shift import shifts
from brp_gable.tables import prepare_table, read_table
from brp_gable.workflows.reanalysis import Reanalysis
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.tables import TableLimits
from brp_gable_schemas.validation import RecalibrateOptions
from tests.core.tables.files import predicted
from tests.core.tables.test_matching import CONTROL, RECODED, content, evaluated, load, summary

pytestmark = pytest.mark.usefixtures("in_process")
CODES = {"predictor_shifted", "time_scale_differs", "missing_code"}
MONTHS = pl.read_csv(RECODED / "control_months.csv")
STAMPS = {"start": "admit", "end": "out", "event": "death", "time_unit": "hours"}
CASES = [
    ("model_lymphocytes", "lymphocytes_as_count", "lymphocytes", "10 times too small"),
    ("model_sex01", "sex_1_female_2_male", "sex", "coded otherwise"),
    ("model_sex01", "sex_codes_swapped", "sex", "is 1 in 36% of the rows, and was in 64%"),
    ("model", "creatinine_umol", "creatinine", "in 100% of the rows, as if it were in umol/L"),
    ("model", "albumin_minus_one", "albumin", "-1 in 23% of its values, which looks like a code"),
]
CONTROLS = [
    ("model", "control"),
    ("model_lymphocytes", "control_lymphocytes"),
    ("model_sex01", "control_sex01"),
    ("model_months", "control_months"),
]


def noticed(warnings):
    return [warning for warning in warnings if warning.code in CODES]


def recalibrated(table, model, **options):
    asked = RecalibrateOptions(**options)
    return Reanalysis(model, content(table), asked, TableLimits()).recalibration().model


def prepared(table, **options):
    asked = FitOptions(**options)
    return prepare_table(read_table(content(table), asked), asked)


@pytest.mark.parametrize(("model", "table", "column", "cause"), CASES)
def test_a_scored_file_names_the_column_and_the_cause(model, table, column, cause):
    [warning] = noticed(summary(table, load(model)).warnings)
    assert (warning.code, warning.feature) == ("predictor_shifted", column)
    assert cause in warning.message
    for row in predicted(load(model), content(table)):
        is_in_doubt = column != "albumin" or row["albumin"] == "-1"
        assert bool(row["error"] or cause in (row["warnings"] or "")) == is_in_doubt


@pytest.mark.parametrize(("model", "table"), CONTROLS)
def test_a_control_is_scored_without_a_word_whole_or_20_rows_at_a_time(model, table):
    model, table = load(model), pl.read_csv(RECODED / f"{table}.csv")
    assert not noticed(summary(table, model).warnings)
    for part in table.iter_slices(20):
        assert not shifts(model.scorer, model.scorer.read(part))


@pytest.mark.parametrize("who", ["age > 75", "age < 55", "sex = 'F'", "creatinine > 1.2"])
def test_another_case_mix_is_no_fault(who):
    assert not noticed(summary(CONTROL.filter(pl.sql_expr(who))).warnings)


def test_codes_1_and_2_are_noticed_in_a_few_rows():
    few = pl.read_csv(RECODED / "sex_1_female_2_male.csv").unique("sex")
    assert [each.feature for each in noticed(summary(few, load("model_sex01")).warnings)] == ["sex"]


def test_a_column_that_is_empty_and_filled():
    table = CONTROL.with_columns(albumin=None)
    [warning] = noticed(summary(table, fill_missing=True).warnings)
    assert "'albumin' is missing in 100%" in warning.message


@pytest.mark.parametrize(("model", "table", "column", "cause"), [CASES[0], *CASES[2:]])
def test_an_evaluation_names_the_column_and_the_cause(model, table, column, cause):
    [warning] = noticed(evaluated(table, load(model)).warnings)
    assert warning.feature == column
    assert cause in warning.message


@pytest.mark.parametrize(("model", "table"), CONTROLS)
def test_a_control_is_evaluated_and_recalibrated_without_a_word(model, table):
    assert not noticed(evaluated(table, load(model)).warnings)
    assert not noticed(recalibrated(table, load(model)).document.warnings)


@pytest.mark.parametrize(("model", "table", "column", "cause"), [CASES[0], *CASES[3:]])
def test_a_gross_mismatch_is_recalibrated_only_by_force(model, table, column, cause):
    with pytest.raises(DataError, match=f"'{column}'.*{cause}.*`force`") as refusal:
        recalibrated(table, load(model))
    assert refusal.value.code == "predictor_shifted"
    forced = recalibrated(table, load(model), force=True)
    [carried] = noticed(summary(dict(CONTROLS)[model], forced).model_warnings)
    assert cause in carried.message


def test_a_doubt_that_case_mix_could_explain_is_carried_without_force():
    new = recalibrated("sex_codes_swapped", load("model_sex01"))
    assert [warning.feature for warning in noticed(new.trust_warnings)] == ["sex"]


def test_follow_up_in_days_is_refused_for_a_model_in_months():
    model, days = load("model_months"), {"table": "followup_in_days", "time": "followup_days"}
    with pytest.raises(DataError, match=r"unit of time.* in days and not in months") as refusal:
        recalibrated(model=model, **days)
    assert refusal.value.code == "time_scale_differs"
    forced = recalibrated(model=model, force=True, **days)
    assert [each.code for each in noticed(forced.trust_warnings)] == ["time_scale_differs"]
    assert not noticed(recalibrated(model=model, time_unit="days", **days).trust_warnings)


@pytest.mark.parametrize(("unit", "factor"), [("years", 1 / 12), ("weeks", 4.35), ("hours", 730)])
def test_an_evaluation_names_the_unit_of_time(unit, factor):
    table = MONTHS.with_columns(pl.col("time") * factor)
    [warning] = noticed(evaluated(table, load("model_months")).warnings)
    assert f"in {unit} and not in months" in warning.message


def test_a_short_follow_up_or_a_healthier_cohort_is_no_other_unit():
    short = MONTHS.with_columns(
        time=pl.col("time").clip(0, 8), death=pl.col("death") * (pl.col("time") <= 8)
    )
    healthier = MONTHS.with_columns(death=pl.col("death") * (pl.int_range(pl.len()) % 4 == 0))
    for table in (short, healthier):
        assert not noticed(evaluated(table, load("model_months")).warnings)


def test_a_code_for_missing_in_the_score_to_compare_with():
    [warning] = noticed(evaluated("score_minus_one", against="risk").warnings)
    assert (warning.code, warning.feature) == ("missing_code", "risk")
    assert "has -1 in" in warning.message
    assert not noticed(evaluated("score_minus_one", against="risk", na_values=["-1"]).warnings)


def test_the_library_notices_too():
    model, table = load("model_lymphocytes"), pl.read_csv(RECODED / "lymphocytes_as_count.csv")
    with pytest.warns(ModelWarning, match="'lymphocytes'.*10 times too small"):
        model.predict(table)
    assert noticed(evaluate(model, table, table["died"]).warnings)
    with pytest.raises(DataError, match="`force`"):
        recalibrate(model, table, table["died"])
    with pytest.warns(ModelWarning, match="recalibrated on a table with this warning"):
        recalibrate(model, table, table["died"], force=True)


def test_asking_what_if_all_had_one_value_is_no_shift():
    assert np.isfinite(load().predict(CONTROL.with_columns(age=21, diabetes=pl.lit("yes")))).all()


def test_a_zone_in_one_column_only_is_refused_until_the_other_is_named():
    with pytest.raises(DataError, match="'admit' has times without a zone") as refusal:
        prepared("zone_in_one_column", **STAMPS)
    assert refusal.value.code == "mixed_time_zones"
    control = prepared("control_stamps", **STAMPS)
    named = prepared("zone_in_one_column", **STAMPS, time_zone="Etc/GMT+5")
    assert named.dataset.outcome.follow_up == pytest.approx(control.dataset.outcome.follow_up)
    assert "midnight_times" not in {warning.code for warning in control.warnings}


def test_a_death_without_a_time_of_day():
    with pytest.raises(DataError, match=r"'out' is before 'admit'.*no time of day"):
        prepared("death_date_without_time", **STAMPS)
    table = pl.read_csv(RECODED / "death_date_without_time.csv")
    later = table.filter(pl.col("out") > pl.col("admit"))
    warnings = prepared(later, **STAMPS).warnings
    assert [each.feature for each in warnings if each.code == "midnight_times"] == ["out"]


def test_ages_that_were_shifted_to_hide_them():
    age, hidden = pl.col("age"), 300.2 + pl.int_range(pl.len()) * 10.8 / pl.len()
    table = CONTROL.with_columns(age=pl.when(age > 89).then(hidden).otherwise(age))
    [warning] = noticed(prepared(table, target="died").warnings)
    assert (warning.code, warning.feature) == ("missing_code", "age")
    assert not noticed(prepared(CONTROL, target="died").warnings)


@pytest.mark.parametrize(
    ("of_others", "dose", "leaks"), [(0, 1, True), (0, 0, True), (8, 1, False)]
)
def test_a_drug_that_most_cases_took_and_no_control(of_others, dose, leaks):
    row = pl.int_range(pl.len())
    takes = row % 100 < pl.when(pl.col("died") == 1).then(93).otherwise(of_others)
    table = CONTROL.with_columns(drug=takes * (dose or 1 + row % 7))
    found = [w.feature for w in prepared(table, target="died").warnings if w.code == "leakage"]
    assert found == ["drug"] * leaks


@pytest.mark.parametrize("highest", [6, 1000])
def test_a_scale_or_a_count_that_is_fitted_as_an_amount(highest):
    rng = np.random.default_rng(0)
    X = pl.DataFrame(rng.normal(size=(400, 2)), ["a", "b"])
    y = np.minimum(rng.poisson(np.exp(0.5 + 0.7 * (X["a"] + X["b"]).to_numpy())), highest)
    with pytest.warns(ModelWarning, match="a count or a short scale"):
        model = BRPGableRegressor(method="compact", random_state=0).fit(X, y).model_
    assert "discrete_outcome" in {warning.code for warning in model.document.warnings}
    assert (model.document.outcome_range, model.document.format_version) == ((0, y.max()), 4)
    with pytest.warns(ModelWarning, match="outside the range that the outcome had"):
        values = model.predict(X)
    impossible = ((values < 0) | (values > y.max())).tolist()
    assert [bool(answer["warnings"]) for answer in model.explain(X)] == impossible
    assert [bool(row["warnings"]) for row in predicted(model, content(X))] == impossible
    assert recalibrate(model, X, y + 1).document.outcome_range == (0, y.max() + 1)


def test_an_amount_that_no_prediction_can_leave_keeps_its_format():
    rng = np.random.default_rng(0)
    X = pl.DataFrame({"a": rng.normal(size=300)})
    y = np.round(120 + 5 * X["a"].to_numpy() + rng.normal(0, 15, 300))
    document = BRPGableRegressor(method="compact", random_state=0).fit(X, y).model_.document
    assert (document.outcome_range, document.format_version) == (None, 1)
    assert "discrete_outcome" not in {warning.code for warning in document.warnings}
