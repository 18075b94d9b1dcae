"""What becomes of each column that is not the outcome."""

import datetime

import numpy as np
import polars as pl
import pytest

from brp_gable.dataset import two_values
from tests.core.tables.files import (
    cells,
    cohort,
    grid,
    inspect,
    read,
    refusal,
    warned,
    with_outcome,
    xlsx,
)

ROWS = 200
_rng = np.random.default_rng(4)
AGES = _rng.integers(20, 90, ROWS).tolist()
LAB = _rng.gamma(4, 0.4, ROWS).round(2).tolist()
SHUFFLED = _rng.permutation(ROWS).tolist()
SCATTERED = _rng.choice(np.arange(10_000, 90_000), ROWS, replace=False).tolist()
DAYS = [datetime.date(2019, 1, 1) + datetime.timedelta(3 * k) for k in SHUFFLED]


def reading(values, name="x", **options):
    return read(with_outcome(**{name: values}), target="y", **options)


@pytest.mark.parametrize("text", ["", " ", "NA", "N/A", "n/a", "NaN", "NULL", ".", "?", "#N/A"])
def test_the_usual_spellings_of_missing_are_missing(text):
    assert cells(reading([1.5, text, 2, 3]), "x") == [1.5, None, 2, 3]
    assert cells(reading(["a", text, "b", "a"]), "x") == ["a", None, "b", "a"]


def test_none_is_a_level_among_texts_and_missing_among_numbers():
    assert cells(reading(["None", "mild"] * 3), "x") == ["None", "mild"] * 3
    assert cells(reading(["None", "a", "b"] * 2, na_values=["none"]), "x") == [None, "a", "b"] * 2
    found = reading(["None", *LAB[1:]])
    assert (cells(found, "x"), found.warnings) == ([None, *LAB[1:]], [])
    assert ("none_as_missing", "x") in warned(reading(["None", 1, 2, 3] * 5))


@pytest.mark.parametrize(
    ("values", "code"),
    [(AGES, 999), (AGES, -99), (AGES, -1), (AGES, 0), (LAB, 99.9), (LAB, 9999), ([0, 1] * 100, 9)],
    ids=range(7),
)
def test_a_pile_of_codes_is_pointed_out_and_can_be_declared(values, code):
    coded = [code] * 6 + values[6:]
    [notice] = reading(coded).warnings
    assert notice.code == "missing_code"
    assert all(part in notice.message for part in (str(code), "row 2 and 5 more", "`na_values`"))
    found = reading(coded, na_values={"x": [str(code)]})
    assert (cells(found, "x"), found.warnings) == ([None] * 6 + values[6:], [])


def test_the_zeros_of_the_pima_cohort_as_first_published_are_pointed_out():
    found = read(cohort("pima").fill_null(0).write_csv(), target="diabetes")
    assert warned(found) == {("missing_code", name) for name in ("glucose", "pressure", "mass")}


@pytest.mark.parametrize(
    "values",
    [[99] * 6 + AGES[6:], [0] * 90 + AGES[90:], [k % 10 for k in AGES], [k % 9 - 1 for k in AGES]],
    ids=["age 99", "no dose", "score to 9", "change from -1"],
)
def test_real_values_are_not_taken_for_codes(values):
    assert reading(values).warnings == []


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("<0.1", np.nextafter(0.1, 0)),
        (">90", np.nextafter(90, 99)),
        ("<= 5", 5),
        ("\u226560", 60),
        ("< .5", np.nextafter(0.5, 0)),
        ("85+", 85),
    ],
)
def test_a_bound_serves_as_the_value_with_a_warning(text, value):
    found = reading([text, *LAB[1:]])
    assert (cells(found, "x"), warned(found)) == ([value, *LAB[1:]], {("bound_used", "x")})


def test_a_result_that_is_mostly_a_bound_stays_numeric_and_bands_are_levels():
    assert cells(reading([">90"] * 195 + AGES[:5]), "x")[0] == np.nextafter(90, 99)
    assert cells(reading(["<65", ">=65"] * 5), "x")[:2] == ["<65", ">=65"]


@pytest.mark.parametrize(
    "text", ["haemolysed", "inf", "-Infinity", "1e999", "1.2.3", "1,5", "1_0", "#DIV/0!", "-"]
)
def test_a_stray_word_or_infinity_is_refused_without_being_repeated(text):
    values = [*LAB[:150], text, *LAB[151:]]
    message = refusal("not_a_number", with_outcome(x=values), target="y")
    assert all(part in message for part in ("'x'", "row 152", "`na_values`"))
    assert f" {text}" not in message.replace("infinite", "")
    assert cells(reading(values, na_values=[text]), "x")[150] is None


def test_many_words_do_not_make_a_measurement_categorical():
    assert refusal("not_a_number", with_outcome(x=["not done"] * 170 + LAB[:30]), target="y")
    assert ("mixed_column", "x") in warned(reading(["neg"] * 190 + [1.5, 2] * 5))


@pytest.mark.parametrize("other", [" lb", ""])
def test_numbers_in_mixed_units_are_refused_with_that_advice(other):
    content = with_outcome(x=[f"{age}{other if age % 3 else ' kg'}" for age in AGES])
    assert "in one unit" in refusal("not_a_number", content, target="y")


def test_stages_and_codes_are_levels_on_request():
    stages = [1, 2, "3a", 4] * 5
    assert "`categorical`" in refusal("not_a_number", with_outcome(x=stages), target="y")
    assert cells(reading(stages, categorical=["x"]), "x")[:4] == ["1", "2", "3a", "4"]
    assert reading([3, 1, 2] * 5, categorical=["x"]).dataset.predictors[1].levels == (1, 2, 3)


def test_spellings_of_a_level_are_merged_under_the_commonest():
    found = reading(["Male", "male ", "Male", "F"] * 5)
    assert (set(cells(found, "x")), warned(found)) == ({"Male", "F"}, {("levels_merged", "x")})
    assert set(cells(reading(["AA", "Aa", "aa"] * 5), "x")) == {"AA", "Aa", "aa"}


@pytest.mark.parametrize(
    ("levels", "similar"),
    [(["small cell", "small-cell"], True), (["adeno", "adeno."], True), (["ER+", "ER-"], False)],
)
def test_levels_that_differ_in_punctuation_stay_apart(levels, similar):
    found = reading(levels * 10)
    assert set(cells(found, "x")) == set(levels)
    assert (("similar_levels", "x") in warned(found)) == similar


LEFT_OUT = {
    "x": ("identifier", list(range(ROWS))),
    "X": ("identifier", SHUFFLED),
    "v1": ("identifier", sorted(SCATTERED)),
    "v2": ("identifier", [f"{number:08}" for number in SCATTERED]),
    "v3": ("identifier", [4_000_000 + number for number in SCATTERED]),
    "v4": ("identifier", [f"P-{number}" for number in SCATTERED]),
    "MRN": ("identifier", SCATTERED),
    "PatientID": ("identifier", [3 + number / 1000 for number in SHUFFLED]),
    "Aufnahmenummer": ("identifier", SCATTERED),
    "Hospital No.": ("identifier", SCATTERED),
    "Unnamed: 0": ("identifier", SCATTERED),
    "Surname": ("identifier", ["Aa", "Bb", "Cc", "Dd"] * 50),
    "v5": ("free_text", [f"seen on the ward, bed {number}" for number in SHUFFLED]),
    "comment": ("free_text", ["moved away", "call back", "rebook", "NA"] * 50),
    "v6": ("date", [day.isoformat() for day in DAYS]),
    "v7": ("date", [f"{day:%d.%m.%Y} 08:15" for day in DAYS]),
    "v8": ("date", [f"{day:%d%b%Y}".upper() for day in DAYS]),
    "v9": ("date", [int(f"{day:%Y%m%d}") for day in DAYS]),
    "RANDDT": ("date", [21_000 + age for age in AGES]),
    "BP": ("two_numbers", [f"{100 + age}/80" for age in AGES]),
}


@pytest.mark.parametrize("name", LEFT_OUT)
def test_what_names_or_dates_a_patient_is_left_out_unless_listed(name):
    reason, values = LEFT_OUT[name]
    found = reading(values, name)
    assert [predictor.name for predictor in found.dataset.predictors] == ["other"]
    assert warned(found) == {(reason, name)}
    column = found.summary.columns[-1]
    assert (column.role, column.reason) == ("left_out", reason)
    assert column.levels is column.min is column.max is None
    found = reading(values, name, features=[name])
    assert [predictor.name for predictor in found.dataset.predictors] == [name]
    assert ("doubtful_feature", name) in warned(found)


@pytest.mark.usefixtures("in_process")
def test_row_names_and_a_workbooks_dates_are_left_out():
    rows = [["", "seen", "age", "y"], *zip(SCATTERED, DAYS, AGES, [0, 1] * 100, strict=True)]
    reasons = [column.reason for column in inspect(xlsx(Data=rows), target="y").columns]
    assert reasons == ["identifier", "date", None, None]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("platelets", [1000 * (100 + number % 300) for number in SCATTERED]),
        ("birth weight", [2000 + number % 2500 for number in SCATTERED]),
        ("cost", SCATTERED),
        ("PT", AGES),
        ("PT", LAB),
        ("ID consult", [0, 1] * 100),
        ("number of nodes", [age % 30 for age in AGES]),
        ("nombre de ganglions", [age % 30 for age in AGES]),
        ("year", [1930 + age for age in AGES]),
        ("age", sorted(AGES)),
        ("hospital name", ["North", "South", "East", "West"] * 50),
    ],
    ids=range(11),
)
def test_measurements_are_not_taken_for_identifiers(name, values):
    found = reading(values, name)
    assert (cells(found, name), found.warnings) == (values, [])


def test_a_long_table_is_judged_like_a_short_one():
    rows = np.arange(60_000)
    frame = pl.DataFrame({"a": rows, "b": rows % 700, "c": rows % 83, "y": rows % 2}).with_columns(
        a="P" + pl.col("a").cast(pl.String), b=pl.when(pl.col("c") > 0).then("b").cast(pl.Date)
    )
    columns = inspect(frame.write_csv(), target="y").columns
    assert [(c.reason, c.missing) for c in columns[:2]] == [("identifier", 0), ("date", 723)]


def test_constant_empty_and_duplicated_columns_are_ignored():
    content = with_outcome(a=LAB, same=LAB, one=[7] * ROWS, word=["x"] * ROWS, no=["NA"] * ROWS)
    found = read(content, target="y")
    assert [predictor.name for predictor in found.dataset.predictors] == ["other", "a"]
    assert warned(found) == {
        ("duplicate_column", "same"),
        ("constant_column", "one"),
        ("constant_column", "word"),
        ("empty_column", "no"),
    }
    assert "one (constant" in refusal("no_predictors", content, target="y", features=["one"])


@pytest.mark.parametrize(
    "leak",
    [
        pl.col("death"),
        1 - pl.col("death"),
        pl.when(pl.col("death") == 1).then("age"),
        pl.when(pl.col("death") == 1).then(pl.lit("morgue")).otherwise("sex"),
        pl.col("futime") / 12,
        pl.col("futime").log(),
    ],
    ids=["copy", "inverse", "age at death", "destination", "years", "log time"],
)
def test_a_column_that_gives_survival_away_is_warned_of(leak):
    frame = cohort("mgus2_complete").with_columns(leak=leak)
    found = read(frame.write_csv(), time="futime", event="death")
    assert {name for code, name in warned(found) if code == "leakage"} == {"leak"}


def test_a_column_that_gives_a_target_away_is_warned_of():
    frame = cohort("diabetes").with_columns(root=pl.col("progression").sqrt())
    assert warned(read(frame.write_csv(), target="progression")) == {("leakage", "root")}
    frame = frame.with_columns(progression=pl.col("progression") > 140)
    assert warned(read(frame.write_csv(), target="progression")) == {("leakage", "root")}


def test_repeated_patients_and_repeated_rows_are_warned_of():
    assert ("repeated_patients", "id") in warned(reading(SCATTERED[:100] * 2, "id"))
    frame = cohort("veteran")
    found = read(pl.concat([frame, frame.head(20)]).write_csv(), time="time", event="status")
    assert found.warnings[0].message.startswith("20 of 157 rows repeat")
    coarse = cohort("rotterdam").select("meno", "size", "grade", "hormon", "chemo", "age", "death")
    assert read(coarse.write_csv(), target="death").warnings == []


def test_the_missing_option_counts_or_names_the_rows():
    content = with_outcome(x=[*LAB[:7], None, *LAB[8:]])
    assert read(content, target="y", missing="drop").summary.rows_used == ROWS - 1
    assert "row 9" in refusal("missing_values", content, target="y", missing="error")


@pytest.mark.usefixtures("in_process")
def test_without_an_outcome_a_bad_column_is_reported_and_not_refused():
    frame = pl.DataFrame({"a": ["1.5", "2", "3", "oops"], "b": [1, 2, None, 4]})
    bad, good = inspect(xlsx(Data=grid(frame))).columns
    assert (bad.role, bad.reason) == ("unreadable", "not_a_number")
    assert (good.role, good.type, good.missing, good.max) == ("predictor", "numeric", 1, 4)


@pytest.mark.parametrize("place", [0, 99, 100, 299])
@pytest.mark.parametrize("head", [0.0, np.nan])
def test_a_third_value_counts_wherever_it_stands(place, head):
    values = np.repeat([head, 0.0, 2.0], 100)
    assert two_values(values) == (0, 2)
    values[place] = 1
    assert two_values(values) is None
