"""A file that is named, coded or measured otherwise than the model's own table."""

import json
import pickle

import polars as pl
import pytest

from brp_gable import DataError, Model
from brp_gable.tables import predict_file
from brp_gable.workflows.reanalysis import Reanalysis
from brp_gable.workflows.suggestions import likeliest_levels, split_unit
from brp_gable_schemas.tables import PredictFileOptions, TableLimits
from brp_gable_schemas.validation import EvaluateOptions, RecalibrateOptions
from tests.cohorts import DATA
from tests.core.tables.files import predicted, statistical

pytestmark = pytest.mark.usefixtures("in_process")
RECODED = DATA / "recoded"
CONTROL = pl.read_csv(RECODED / "control.csv")
LABELS = {"age": "Age at admission", "creatinine": "Serum creatinine", "fio2": "Oxygen"}


def load(name="model", **changes):
    """`changes` are to the features, by key and name."""
    document = json.loads((RECODED / f"{name}.json").read_text())
    for key, values in changes.items():
        for feature in document["features"]:
            feature[key] = values.get(feature["name"], feature.get(key))
    return Model.from_json(json.dumps(document))


MODEL = load()


def content(table):
    if isinstance(table, str):
        return (RECODED / f"{table}.csv").read_bytes()
    return table if isinstance(table, bytes) else table.write_csv().encode()


def etas(table, model=MODEL, **options):
    return [float(row["linear_predictor"]) for row in predicted(model, content(table), **options)]


def summary(table, model=MODEL, **options):
    return predict_file(model, content(table), PredictFileOptions(**options)).summary


def evaluated(table, model=MODEL, other=None, **options):
    chosen = EvaluateOptions(**options)
    return Reanalysis(model, content(table), chosen, TableLimits(), other=other).validation()


def recalibrated(table, model=MODEL, **options):
    chosen = RecalibrateOptions(**options)
    return Reanalysis(model, content(table), chosen, TableLimits()).recalibration().model


def refusal(work, *arguments, **options):
    with pytest.raises(DataError) as raised:
        work(*arguments, **options)
    return pickle.loads(pickle.dumps(raised.value))  # As it leaves the service's task pool.


def suggested(mismatches):
    options = {}
    for each in mismatches:
        options.setdefault(each.option, {})[each.feature] = each.suggestion
    return options


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("sex_as_words", {"levels": {"sex": {"female": "F", "male": "M"}}}),
        ("flag_as_0_1", {"levels": {"diabetes": {"0": "no", "1": "yes"}}}),
        ("columns_renamed", {"columns": {"sex": "gender", "creatinine": "creat"}}),
    ],
)
def test_the_suggestions_of_a_refusal_give_the_controls_results(file, options):
    assert suggested(refusal(evaluated, file).mismatches) == options
    assert evaluated(file, **options) == evaluated("control")
    assert evaluated(file, **options).metrics["auc"].estimate == pytest.approx(0.773, abs=5e-4)
    assert etas(file, **options) == etas("control")
    assert recalibrated(file, **options).terms == recalibrated("control").terms


@pytest.mark.parametrize(
    ("file", "codes"),
    [("sex_1_female_2_male", {"1": 0, "2": 1}), ("sex_codes_swapped", {"0": 1, "1": "0"})],
)
def test_levels_mend_other_codes(file, codes):
    model, options = load("model_sex01"), {"levels": {"sex": codes}}
    assert etas(file, model, **options) == etas("control_sex01", model)
    assert evaluated(file, model, **options) == evaluated("control_sex01", model)
    assert summary(file, model, **options) == summary("control_sex01", model)


def test_codes_that_tell_nothing_are_all_offered_and_none_is_suggested():
    [found] = summary("sex_1_female_2_male", load("model_sex01")).mismatches
    assert (found.values, found.choices, found.suggestion) == (["1", "2"], [0, 1], None)


def test_units_mend_creatinine_to_within_the_files_rounding():
    options = {"units": {"creatinine": "µmol/L"}}
    assert etas("creatinine_umol", **options) == pytest.approx(etas("control"), abs=0.02)
    assert summary("creatinine_umol", **options).warnings == []
    new, right = recalibrated("creatinine_umol", **options), recalibrated("control")
    assert etas("control", new) == pytest.approx(etas("control", right), abs=0.02)
    assert new.features == right.features


def test_a_conversion_moves_no_value_or_bound_across_a_cutoff():
    own = [*map(str, range(18, 55)), *(f">{n}" for n in range(18, 55))]
    other = [*(str(n / 10) for n in range(18, 55)), *(f">{n / 10}" for n in range(18, 55))]
    patients = CONTROL.head(len(own))
    converted = etas(patients.with_columns(albumin=pl.Series(other)), units={"albumin": "g/dL"})
    assert converted == etas(patients.with_columns(albumin=pl.Series(own)))


@pytest.mark.parametrize(
    "options",
    [
        {"time": "followup_days", "time_unit": "days"},
        {"columns": {"time": "followup_days"}, "units": {"followup_days": "d"}},
    ],
)
def test_time_unit_mends_follow_up_in_days(options):
    model, patients = load("model_months"), pl.read_csv(RECODED / "control_months.csv")
    new = recalibrated("followup_in_days", model, **options)
    right = recalibrated("control_months", model).predict(patients, [36])
    assert new.document.outcome.time_unit == "months"
    assert new.predict(patients, [36]) == pytest.approx(right, abs=0.005)


def test_every_mismatch_is_listed_at_once():
    table = pl.read_csv(RECODED / "sex_as_words.csv").with_columns(
        pl.col("creatinine") * 88.4,
        pl.format("{} g/dL", pl.col("albumin") / 10),
        pl.col("diabetes").replace({"no": "0", "yes": "1"}),
    )
    table = table.rename({"sex": "Gender", "creatinine": "Creat (umol/L)", "died": "dead"})
    error = refusal(evaluated, table)
    options = suggested(error.mismatches)
    assert options.pop("target") == {"died": None}
    assert options == {
        "columns": {"sex": "Gender", "creatinine": "Creat (umol/L)"},
        "levels": {"sex": {"female": "F", "male": "M"}, "diabetes": {"0": "no", "1": "yes"}},
        "units": {"creatinine": "umol/L", "albumin": "g/dL"},
    }
    assert all(json.dumps(each) in error.message for each in options.values())
    assert evaluated(table, target="dead", **options).rows == 500
    assert etas(table, **options) == pytest.approx(etas("control"), abs=1e-12)


def test_a_label_finds_its_column_and_so_does_a_name_with_the_models_unit():
    table = CONTROL.rename(LABELS | {"albumin": "Albumin [g/l]"})
    assert etas(table, load(label=LABELS), fill_missing=True) == etas("control")


@pytest.mark.parametrize(
    "heading", ["creatinine (umol/L)", "Creatinine, umol/L", "creatinine_umol/L"]
)
def test_a_heading_that_states_another_unit_is_refused(heading):
    error = refusal(etas, CONTROL.rename({"creatinine": heading}), fill_missing=True)
    assert (error.code, error.mismatches[0].suggestion) == ("unit_differs", "umol/L")


def test_a_row_of_units_below_the_names_states_them_too():
    header, rows = content("creatinine_umol").split(b"\n", 1)
    error = refusal(etas, b"\n".join([header, b"years,,(umol/L),%,g/L,,", rows]))
    assert suggested(error.mismatches)["units"] == {"creatinine": "umol/L"}


def test_a_statistics_files_label_states_a_unit_too():
    table = statistical("sav", CONTROL, column_labels={"albumin": "Albumin (g/dL)"})
    assert refusal(etas, table).code == "unit_differs"
    assert etas(table, units={"albumin": "g/L"}) == etas("control")


def test_another_table_is_not_scored_as_missing_values():
    error = refusal(etas, (DATA / "pima.csv").read_bytes(), fill_missing=True)
    assert [each.feature for each in error.mismatches] == [f.name for f in MODEL.features[1:]]
    assert error.message.endswith("`fill_missing` must list them by name.")
    assert "glucose" in error.mismatches[0].choices
    assert not any(suggested(error.mismatches)["columns"].values())


@pytest.mark.parametrize("fill_missing", [True, ["sex", "creatinine"]])
def test_a_few_absent_columns_are_filled_on_request_with_a_warning(fill_missing):
    found = summary("columns_renamed", fill_missing=fill_missing)
    absent = [each for each in found.warnings if each.code == "absent_column"]
    assert [each.feature for each in absent] == ["sex", "creatinine"]
    assert "Did you mean 'gender'?" in absent[0].message
    assert found.filled == 500


def test_a_column_that_the_model_in_against_lacks_is_warned_of():
    other = load("model_lymphocytes")
    found = evaluated("control", other=other, against="other", fill_missing=True).warnings
    assert ("absent_column", "lymphocytes") in {(each.code, each.feature) for each in found}


def test_levels_may_say_what_an_empty_cell_means():
    table = CONTROL.with_columns(pl.col("diabetes").replace_strict({"no": None, "yes": "x"}))
    assert etas(table, levels={"diabetes": {"": "no", "X": "yes"}}) == etas("control")


def test_a_column_serves_one_feature_unless_it_is_named_for_two():
    assert refusal(etas, "control", columns={"fio2": "albumin"}).mismatches[0].feature == "albumin"
    swapped = CONTROL.rename({"fio2": "albumin", "albumin": "fio2"})
    assert etas(swapped, columns={"fio2": "albumin", "albumin": "fio2"}) == etas("control")


def test_the_model_in_against_is_matched_too():
    compared = {"other": load("model_lymphocytes"), "against": "other"}
    table = CONTROL.with_columns(lymphocytes=pl.col("albumin") / 2)
    columns = {"age": "years", "lymphocytes": "ly"}
    assert evaluated(table.rename(columns), columns=columns, **compared) == evaluated(
        table, **compared
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"columns": {"creatinin": "creatinine"}}, "Did you mean 'creatinine'?"),
        ({"columns": {"age": "agee"}, "fill_missing": True}, "which `columns` names"),
        ({"levels": {"sex": {"F": "W"}}}, "must be one of"),
        ({"levels": {"died": {"1": 0}}}, "`positive`"),
        ({"units": {"died": "%"}}, "outcome"),
        ({"units": {"sex": "g/L"}}, "has levels"),
        ({"units": {"albumin": "mmol/L"}}, "cannot be converted to g/L"),
        ({"units": {"age": "months"}}, "the model has none"),
        ({"time_unit": "days"}, "time to an event"),
    ],
)
@pytest.mark.parametrize("work", [etas, evaluated])
def test_an_option_that_cannot_be_honoured_is_refused(work, options, words):
    assert words in refusal(work, "control", **options).message


def test_time_unit_never_seems_to_apply_to_horizons():
    model = load("model_months")
    assert etas("control", model, time_unit="days") == etas("control", model)
    assert "`horizons`" in refusal(etas, "control", model, time_unit="days", horizons=[30]).message
    assert refusal(evaluated, "control_months", model, time_unit="kg").code == "unconvertible_unit"


def test_no_refusal_shows_a_patient():
    noted = CONTROL.with_columns(sex=pl.Series(["Mrs Secret", *CONTROL["sex"][1:]]))
    for table in (noted, b"Mrs Secret,F,none\nMr Other,M,none\nMs Third,F,none\n"):
        error = refusal(evaluated, table)
        assert "Secret" not in f"{error.message} {error.mismatches}"


@pytest.mark.parametrize(
    ("values", "levels", "expected"),
    [
        (["F", "M"], ["female", "male"], {"F": "female", "M": "male"}),
        (["N", "Y"], [0, 1], {"N": 0, "Y": 1}),
        (["F", "M"], [0, 1], {}),
        (["0", "1"], ["F", "M"], {}),
        (["II", "IV"], ["I", "V"], {}),
        (["never", "no", "yes"], ["N", "Y"], {"yes": "Y"}),
    ],
)
def test_a_level_is_suggested_only_where_its_spelling_tells(values, levels, expected):
    assert likeliest_levels(values, levels) == expected


@pytest.mark.parametrize("heading", ["Hb (first)", "Hb (2)", "Died in hospital", "Hb (column 3)"])
def test_a_remark_in_a_heading_is_no_unit(heading):
    assert split_unit(heading) == (heading, None)
