"""Follow-up in two columns or as dates, and one endpoint among several."""

import datetime

import numpy as np
import pytest

from brp_gable.fitting.fit import fit_model
from brp_gable.tables import prepare_table_for, read_table
from brp_gable_schemas.options import Options
from brp_gable_schemas.table_options import OutcomeColumns
from tests.core.tables.files import delimited, read, refusal, warned, xlsx

ROWS = 60
_rng = np.random.default_rng(14)
AGE = _rng.integers(30, 90, ROWS).tolist()
DIED = [0, 1, 0] * 20
DAYS = _rng.integers(0, 2000, ROWS).tolist()
STARTS = [
    datetime.date(1998, 1, 1) + datetime.timedelta(int(k)) for k in _rng.integers(0, 1500, ROWS)
]
ENDS = [start + datetime.timedelta(days) for start, days in zip(STARTS, DAYS, strict=True)]
DATED = {"start": "a", "end": "b", "event": "died"}
FORMS = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%y", "%d%b%Y", "%Y%m%d"]
FORMS += ["%B %d, %Y", "%d %B %Y", "%Y-%m-%dT08:30:00Z", "%m/%d/%Y 1:05 PM", "%d%b%Y:00:00:00"]
SPELLINGS = {
    **{form: lambda day, form=form: day.strftime(form) for form in FORMS},
    "Excel": lambda day: (day - datetime.date(1899, 12, 30)).days,
    "SAS": lambda day: (day - datetime.date(1960, 1, 1)).days,
    "Unix": lambda day: (day - datetime.date(1970, 1, 1)).days * 86_400,
}


def table(**columns):
    columns = {"age": AGE, "died": DIED} | columns
    return delimited([list(columns), *zip(*columns.values(), strict=True)])


def times(content, **options):
    return read(content, **options).dataset.outcome.time.tolist()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_give_the_days_between_them_and_are_no_time(spelling):
    content = table(a=map(SPELLINGS[spelling], STARTS), b=map(SPELLINGS[spelling], ENDS))
    assert times(content, **DATED) == DAYS
    assert "`start` and `end`" in refusal("not_a_number", content, time="b", event="died")


@pytest.mark.usefixtures("in_process")
def test_a_workbooks_dates_in_another_unit():
    rows = [["age", "died", "a", "b"], *zip(AGE, DIED, STARTS, ENDS, strict=True)]
    found = read(xlsx(Data=rows), **DATED, time_unit="years")
    assert found.dataset.outcome.time == pytest.approx(np.array(DAYS) / 365.25)
    assert [predictor.name for predictor in found.dataset.predictors] == ["age"]
    assert "one of" in refusal("invalid_options", xlsx(Data=rows), **DATED, time_unit="cycles")


def test_day_and_month_are_never_guessed():
    content = table(a=["01/02/2020"] * ROWS, b=["01/04/2020"] * ROWS)
    assert "`date_order`" in refusal("ambiguous_date", content, **DATED)
    assert [times(content, **DATED, date_order=o)[0] for o in ("dmy", "mdy")] == [60, 2]


@pytest.mark.parametrize(
    ("code", "cell"),
    [
        ("negative_time", "1990-01-01"),
        ("not_a_date", "2020-02-30"),
        ("not_a_date", "2020-02"),
        ("not_a_date", "9999-12-31"),
        ("not_a_date", "43831"),
    ],
)
def test_a_wrong_date_is_refused_with_its_row(code, cell):
    message = refusal(code, table(a=STARTS, b=[*ENDS[:5], cell, *ENDS[6:]]), **DATED)
    assert "row 7" in message
    assert cell not in message


def test_a_serial_number_is_not_subtracted_from_a_date():
    assert refusal("not_a_date", table(a=STARTS, b=map(SPELLINGS["SAS"], ENDS)), **DATED)


def _split():
    return {
        "to_death": [days if died else None for days, died in zip(DAYS, DIED, strict=True)],
        "last seen": [None if died else days for days, died in zip(DAYS, DIED, strict=True)],
    }


def test_a_time_that_one_class_lacks_is_refused_naming_the_other_column():
    content = table(**_split())
    assert "'last seen'" in refusal("missing_time", content, time="to_death", event="died")
    assert "'to_death'" in refusal("missing_time", content, time="last seen", event="died")
    for time in ("to_death,last seen", ["last seen", "to_death"]):
        assert times(content, time=time, event="died") == DAYS


def test_two_different_times_in_a_row_are_refused():
    content = table(a=DAYS, b=[None, 5000] + [None] * 58)
    assert "row 3" in refusal("two_times", content, time="a,b", event="died")


def test_a_text_that_names_a_column_is_that_column():
    content = table(**{"a": AGE, "b": AGE, "a,b": DAYS})
    assert times(content, time="a,b", event="died") == DAYS


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (_split(), {"time": ["to_death", "last seen"], "event": "died"}),
        ({"a": STARTS, "b": ENDS}, {**DATED, "time_unit": "months"}),
    ],
)
def test_a_model_finds_its_follow_up_again(columns, options):
    content = table(**columns)
    data = read(content, **options).dataset
    model = fit_model(data, Options(method="gable", cv=2)).model
    again = prepare_table_for(model, read_table(content), OutcomeColumns())
    assert again.dataset.outcome.time.tolist() == data.outcome.time.tolist()


def test_one_endpoint_is_chosen_with_where():
    rows = [["USUBJID", "PARAMCD", "AGE", "AVAL", "CNSR"]]
    for k in range(ROWS):
        rows += [[f"S-{k}", "OS", AGE[k], DAYS[k], k % 3], [f"S-{k}", "PFS", AGE[k], k, k % 2]]
    content, options = delimited(rows), {"time": "AVAL", "event": "CNSR", "positive": 0}
    assert "`where`" in refusal("several_rows", content, **options)
    found = read(content, where={"paramcd": "os"}, **options)
    assert (found.dataset.outcome.time.tolist(), found.summary.events) == (DAYS, 20)
    assert (warned(found), found.dataset.outcome.groups) == ({("identifier", "USUBJID")}, None)
    assert "'OS', 'PFS'" in refusal("no_rows", content, where={"PARAMCD": "DFS"}, **options)
