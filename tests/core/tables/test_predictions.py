"""A table read for a model: predictions beside its rows, and its outcome as the model had it."""

import csv
import io
import json
from functools import cache

import pandas as pd
import polars as pl
import pytest

from brp_gable import DataError, Model
from brp_gable.fitting import fit_model
from brp_gable.tables import predict_file, prepare_table, prepare_table_for, read_table
from brp_gable_schemas.options import FitOptions, Options
from brp_gable_schemas.table_options import OutcomeColumns
from brp_gable_schemas.tables import PredictFileOptions
from tests.cohorts import paper_document_with_gaps, paper_model
from tests.core.tables.files import (
    OFFICE_WAYS,
    TEXT_WAYS,
    cohort,
    delimited,
    parquet,
    predicted,
    read,
    statistical,
    xlsx,
)

pytestmark = pytest.mark.usefixtures("in_process")
PAPER = paper_model()
PATIENTS = cohort("mgus2_complete").gather_every(30)
HEADER = ["age", "hgb", "creat"]
LABELS = {"sex": {1: "M", 2: "F"}}
CODED = cohort("lung").select("time", "status", "sex", "age")


@cache
def lung_model():
    """From SPSS: sex by its labels, an age for which 999 is missing, and death as 2."""
    content = statistical("sav", CODED, variable_value_labels=LABELS, missing_ranges={"age": [999]})
    data = read(content, time="time", event="status").dataset
    return fit_model(data, Options(n_bootstraps=0, penalty=0.001)).model


def as_stata_floats(frame):
    output = io.BytesIO()
    pd.DataFrame(frame.to_dict(as_series=False), dtype="float32").to_stata(output)
    return output.getvalue()


def etas(rows):
    return [float(row["linear_predictor"]) if row["linear_predictor"] else None for row in rows]


def refused(model, content, **options):
    with pytest.raises(DataError) as raised:
        predicted(model, content, **options)
    return raised.value


@pytest.mark.parametrize("way", TEXT_WAYS | OFFICE_WAYS)
def test_every_way_of_saving_gives_the_librarys_risks_in_order(way):
    rows = predicted(PAPER, (TEXT_WAYS | OFFICE_WAYS)[way](PATIENTS), horizons=[60, 120])
    patients = [row for row in rows if row["error"] != "The row is empty."]
    risks = [[float(row["risk_60"]), float(row["risk_120"])] for row in patients]
    assert risks == PAPER.predict(PATIENTS, [60, 120]).tolist()


def test_a_rows_result_depends_on_neither_the_other_rows_nor_the_columns_order():
    together = predicted(PAPER, PATIENTS.select(reversed(PATIENTS.columns)).write_csv())
    alone = [predicted(PAPER, PATIENTS.slice(row, 1).write_csv())[0] for row in range(12)]
    assert alone == together[:12]


@pytest.mark.parametrize("save", [delimited, lambda rows: xlsx(Data=rows)])
def test_the_users_columns_come_back_as_written(save):
    own = ["007", "1.50", "1e3", "NA", " x ", 'a,"b"\nc', "01.02.2024", "12345678901234567890", "ü"]
    content = save([["Nr ", *HEADER], *([cell, "073", "11.70", "<0.5"] for cell in own)])
    rows = predicted(PAPER, content)
    assert [row["Nr "] for row in rows] == own
    assert {(row["age"], row["hgb"], row["creat"]) for row in rows} == {("073", "11.70", "<0.5")}


def test_json_numbers_keep_their_spelling():
    [row] = predicted(PAPER, '[{"n": 12345678901234567890, "age": 73, "hgb": 11.70, "creat": 1}]')
    assert (row["n"], row["hgb"]) == ("12345678901234567890", "11.70")


@pytest.mark.parametrize("bad", ["oops", "inf", "1e999", "", "NA", "11,7", "2024-05-01"])
def test_a_bad_row_gets_its_error_and_the_others_their_prediction(bad):
    good = [[73, 11.7, 1.2], [58, 14.125, 1.2], [81, 10.4, 1.2]]
    rows = predicted(PAPER, delimited([HEADER, [73, bad, 1.2], *good]), horizons=[120])
    assert "'hgb'" in rows[0]["error"]
    assert rows[0]["risk_120"] == rows[0]["activated_rules"] == rows[0]["linear_predictor"] == ""
    assert rows[1:] == predicted(PAPER, delimited([HEADER, *good]), horizons=[120])
    assert [row["error"] for row in rows[1:]] == [""] * 3


@pytest.mark.parametrize("block_cells", [30, 2**21])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_every_row_keeps_its_place_and_an_odd_one_fails_alone(end, block_cells, monkeypatch):
    monkeypatch.setattr("brp_gable.workflows.scored_file._BLOCK_CELLS", block_cells)
    good = ["a,73,11.7,1.2", "c,58,14,1", "f,81,10.4,2"]
    lines = [
        ",,,",
        good[0],
        "=b,73,11,7,1.2",
        "",
        good[1],
        "d,73,1.2",
        "See note 3",
        good[2],
        ",,,",
    ]
    rows = predicted(PAPER, end.join(["who,age,hgb,creat", *lines, ""]), fill_missing=True)
    assert [row["who"] for row in rows] == ["", "a", "'=b", "c", "d", "See note 3", "f", ""]
    alone = predicted(PAPER, "\n".join(["who,age,hgb,creat", *good]))
    assert [row for row in rows if row["linear_predictor"]] == alone
    assert [row["error"][:16] for row in rows if row["error"]] == [
        "The row is empty",
        "The row has more",
        "The row has fewe",
        "The row has fewe",
        "The row is empty",
    ]
    assert rows[2]["creat"] == "7,1.2"


@pytest.mark.parametrize("long", ["73,11,7,1.2", "73,,11.7,"])
def test_a_long_row_and_a_short_one_do_not_cancel_out(long):
    rows = predicted(PAPER, f"age,hgb,creat\n73,12,1\n73,12\n{long}\n73,12,1\n", fill_missing=True)
    assert [bool(row["error"]) for row in rows] == [False, True, True, False]


@pytest.mark.parametrize("save", [delimited, lambda rows: xlsx(Data=rows)])
def test_an_empty_row_stays_but_not_one_above_a_footnote(save):
    patient, empty = [73, 12, 1], [None] * 3
    content = save([HEADER, patient, empty, patient, empty, ["Source: ward 3", None, None]])
    assert [row["error"] for row in predicted(PAPER, content)] == ["", "The row is empty.", ""]


def test_a_file_without_one_whole_row_is_refused():
    assert refused(PAPER, "age,hgb,creat\n73,11,7,1,2\n58,14,1,1,0\n").code == "malformed_table"


def test_the_summary_counts_the_rows_and_says_why():
    content = b"sex,age\nM,60\nF,\nM,300\nX,\n,\nM,60,1\n,300\n"
    summary = predict_file(lung_model(), content, PredictFileOptions(fill_missing=True)).summary
    counts = "Rows: 7 read, 4 scored (2 with a warning, 2 filled), 3 refused."
    assert str(summary).splitlines()[0] == counts
    assert {(each.kind, each.code, each.feature): each.rows for each in summary.reasons} == {
        ("refused", "empty_row", None): 1,
        ("refused", "malformed_row", None): 1,
        ("refused", "unknown_level", "sex"): 1,
        ("filled", "filled", "age"): 1,
        ("filled", "filled", "sex"): 1,
        ("warned", "out_of_range", "age"): 2,
    }


def test_a_last_patient_with_only_a_name_is_no_footnote():
    rows = predicted(PAPER, "who,age,hgb,creat\nPatient A,73,12,1\nPatient B,,,\n")
    assert [(row["who"], bool(row["error"])) for row in rows] == [
        ("Patient A", False),
        ("Patient B", True),
    ]


def test_a_file_whose_decimal_mark_is_unclear_is_refused():
    assert refused(PAPER, "age;hgb;creat\n73;12;1,234\n").code == "ambiguous_number"
    assert predicted(PAPER, "age;hgb;creat\n73;12;1,234\n", decimal="comma")[0]["error"] == ""


@pytest.mark.parametrize(
    "save",
    [
        lambda frame: frame.write_csv(),
        lambda frame: parquet(frame.cast(pl.Float32)),
        as_stata_floats,
        lambda frame: statistical("xport", frame),
    ],
)
def test_a_value_at_a_cutoff_meets_it(save):
    frame = pl.DataFrame({"age": [75.0, 75.0], "hgb": [11.7, 11.7], "creat": [1.2, 1.21]})
    at, above = (row["activated_rules"].split("; ") for row in predicted(PAPER, save(frame)))
    assert "R2" in at
    assert "R2" not in above


def test_a_doubtful_value_is_predicted_with_a_warning():
    rows = predicted(PAPER, "age,hgb,creat\n73,135,1.2\n73,11.7,<0.5\n73,11.7,0.5\n", horizons=[1])
    assert "5.7 to 18.9" in rows[0]["warnings"]
    assert "bound" in rows[1]["warnings"]
    assert (rows[2]["warnings"], etas(rows)[1]) == ("", etas(rows)[2])
    assert None not in etas(rows)


@pytest.mark.parametrize("horizon", [-1, 10_000])
def test_an_impossible_horizon_is_refused(horizon):
    assert "horizon" in refused(PAPER, PATIENTS.write_csv(), horizons=[horizon]).message.lower()


def test_levels_are_matched_loosely_and_an_unknown_one_lists_them():
    spellings = ["M", "m ", "1", "1.0", "true", "F", "2", "X"]
    rows = predicted(lung_model(), delimited([["SEX", "age"], *([s, "60"] for s in spellings)]))
    [male, female] = lung_model().linear_predictor({"sex": ["M", "F"], "age": [60, 60]})
    assert etas(rows) == [male] * 5 + [female] * 2 + [None]
    assert '"F", "M"' in rows[-1]["error"]


def test_a_files_own_labels_win_over_the_codes_of_the_training_file():
    frame = pl.DataFrame({"sex": [1], "age": [60]})
    content = statistical("dta", frame, variable_value_labels={"sex": {1: "F", 2: "M"}})
    assert etas(predicted(lung_model(), content)) == etas(predicted(lung_model(), "sex,age\nF,60"))


def test_missing_values_are_filled_only_on_request():
    model, content = lung_model(), "sex,age\nM,999\nNA,60\n"
    assert etas(predicted(model, content)) == [None, None]
    rows = predicted(model, content, fill_missing=["age"])
    assert [(row["filled"], bool(row["error"])) for row in rows] == [("age=63", False), ("", True)]
    assert etas(rows)[0] == etas(predicted(model, "sex,age\nM,63\n"))[0]
    assert "Did you mean 'ages'?" in refused(model, "sex,ages\nM,60\n").message
    assert predicted(model, "sex,ages\nM,60\n", fill_missing=True)[0]["filled"] == "age=63"


def test_what_a_spreadsheet_would_run_stays_text():
    risky = ["=SUM(A1)", "+cmd|' /C calc'!A0", "-2+3", "@A1", " =1", "\t1", "\uff1d1"]
    harmless = ["-2.5", "+3", "-", "-1,5", "<script>", "'; DROP", "a=b"]
    content = delimited([["=name", *HEADER], *([cell, 73, 12, 1] for cell in risky + harmless)])
    rows = predicted(PAPER, content)
    assert [row["'=name"] for row in rows] == [f"'{cell}" for cell in risky] + harmless


def test_the_results_of_an_earlier_run_are_renamed():
    options = PredictFileOptions(horizons=[120])
    content = PATIENTS.write_csv().encode()
    for _ in range(3):
        content = predict_file(PAPER, content, options).csv
    header = next(csv.reader(io.StringIO(content.decode())))
    assert len(set(header)) == len(header)
    assert header.index("input_risk_120") < header.index("risk_120")


def outcome_for(frame, **options):
    chosen = OutcomeColumns(**options)
    table = read_table(frame.write_csv().encode(), chosen)
    return prepare_table_for(lung_model(), table, chosen).dataset.outcome.y.tolist()


@pytest.mark.parametrize("coding", [{1: 1, 2: 2}, {1: 0, 2: 1}, {1: "alive", 2: "dead"}])
def test_another_tables_event_is_found_in_its_own_coding(coding):
    frame = CODED.with_columns(pl.col("status").replace_strict(coding))
    assert outcome_for(frame) == (CODED["status"] == 2).to_list()


def test_another_tables_gaps_are_warned_of_without_advice_to_exclude_a_feature():
    frame = CODED.with_columns(age=pl.when(pl.col("age") < 65).then("age"))
    table = read_table(frame.write_csv().encode())
    warnings = prepare_table_for(lung_model(), table, OutcomeColumns()).warnings
    [notice] = [each for each in warnings if each.code == "many_missing"]
    assert notice.feature == "age"
    assert notice.message.endswith("find out why they are missing.")


def test_another_tables_unclear_event_needs_positive():
    frame = CODED.with_columns(CNSR=2 - pl.col("status"))
    with pytest.raises(DataError, match="`positive`"):
        outcome_for(frame, event="CNSR")
    assert outcome_for(frame, event="CNSR", positive=0) == (CODED["status"] == 2).to_list()


@pytest.mark.parametrize("coding", [{1: "yes", 2: "no"}, {1: 1, 2: 0}])
@pytest.mark.parametrize("role", ["target", "event"])
def test_an_outcome_that_asks_the_opposite_question_needs_positive(role, coding):
    died = CODED.with_columns(pl.col("status").replace_strict({1: "no", 2: "yes"}))
    outcome = {"target": "status"} if role == "target" else {"time": "time", "event": "status"}
    options = FitOptions(features=["age"], **outcome)
    dataset = prepare_table(read_table(died.write_csv().encode(), options), options).dataset
    model = fit_model(dataset, Options(n_bootstraps=0)).model
    alive = CODED.with_columns(alive=pl.col("status").replace_strict(coding)).write_csv().encode()

    def events(**given):
        chosen = OutcomeColumns(**{role: "alive"}, **given)
        return prepare_table_for(
            model, read_table(alive, chosen), chosen
        ).dataset.outcome.y.tolist()

    with pytest.raises(DataError, match="opposite"):
        events()
    assert events(positive=coding[2]) == dataset.outcome.y.tolist()


@pytest.mark.parametrize("name", ["Max", "Min", "N"])
def test_a_last_patient_named_like_a_statistic_is_a_patient(name):
    content = f"name,age,hgb,creat\nA,60,13,1\nB,85,10,2\n{name},80,12,1\n".encode()
    assert len(read_table(content, PredictFileOptions())) == 3


def test_a_file_without_a_header_does_not_show_its_first_patient():
    content = b"Patient One,M,HIV positive\nPatient Two,F,none\nPatient Three,F,none\n"
    options = FitOptions(target="died")
    with pytest.raises(DataError, match="first row") as refusal:
        prepare_table(read_table(content, options), options)
    assert "HIV" not in str(refusal.value)


def test_an_empty_cell_is_a_gap_where_the_model_learnt_one():
    model = Model.from_json(json.dumps(paper_document_with_gaps()))
    content = "age,hgb,creat\n73,,1.2\n73,low,1.2\n"
    gap, word = predicted(model, content, horizons=[120], fill_missing=True)
    assert etas([gap, word]) == [
        pytest.approx(model.linear_predictor({"age": 73, "creat": 1.2}, fill_missing=True)[0]),
        None,
    ]
    assert (gap["filled"], "25% of training patients" in gap["warnings"]) == ("", True)
