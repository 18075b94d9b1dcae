"""Which value is the event, and which outcomes are refused."""

import polars as pl
import pytest

from tests.core.tables.files import delimited, read, refusal, statistical, warned

TIMES = [5, 8, 8, 0, 13, 21, 2, 34, 3, 55, 1, 9]
X = [3.1, 4.1, 5.9, 2.6, 5.3, 5.8, 9.7, 9.3, 2.3, 8.4, 6.2, 6.4]
SURVIVAL = {"time": "t", "event": "y"}
EVIDENT = [
    (0, 1),
    ("0.0", "1.0"),
    ("FALSE", "TRUE"),
    ("no", "Yes"),
    ("N", "Y"),
    ("neg", "pos"),
    ("negative", "positive"),
    ("alive", "dead"),
    ("Alive", "Deceased"),
    ("control", "case"),
    ("benign", "malignant"),
    ("nein", "ja"),
    ("censored", "event"),
    ("0:LIVING", "1:DECEASED"),
    ("Unchecked", "Checked"),
]


def table(values, name="y", times=TIMES):
    return delimited([["x", "t", name], *zip(X, times, values * len(X), strict=False)])


@pytest.mark.parametrize("options", [{"target": "y"}, SURVIVAL])
@pytest.mark.parametrize(("other", "event"), EVIDENT)
def test_an_evident_coding_is_read_and_stated(other, event, options):
    found = read(table([event, other, other]), **options)
    assert found.dataset.outcome.y.tolist() == [1, 0, 0] * 4
    assert found.dataset.outcome.spec.positive == {"1.0": 1, "TRUE": True}.get(event, event)
    assert (found.summary.events, found.warnings) == (4, [])


def test_the_outcome_takes_its_unit_and_label():
    named = {"units": {"T": "days"}, "labels": {"y": "relapse", "t": "stay"}}
    survival, binary, continuous = (
        read(table([0, 1]), **named, **outcome).dataset.outcome.spec
        for outcome in (SURVIVAL, {"target": "y"}, {"target": "t"})
    )
    assert (survival.time_unit, survival.label, binary.label) == ("days", "relapse", "relapse")
    assert (continuous.unit, continuous.label) == ("days", "stay")


def test_spellings_of_one_label_are_one_class():
    assert read(table(["Dead", "dead ", "ALIVE"]), target="y").summary.events == 8


def test_a_survival_event_coded_1_2_takes_2_and_warns():
    found = read(table([2, 1, 1]), **SURVIVAL)
    assert (found.summary.events, warned(found)) == (4, {("event_coding", "y")})
    found = read(table([2, 1, 1]), positive="1", **SURVIVAL)
    assert (found.summary.events, found.warnings) == (8, [])


@pytest.mark.parametrize("count", [3, 4, 5])
def test_a_target_with_a_few_numbers_needs_its_type(count):
    content = table(list(range(count)))
    assert "`outcome_type`" in refusal("outcome_type_needed", content, target="y")
    assert read(content, target="y", outcome_type="continuous").dataset.outcome.y.max() == count - 1
    assert refusal("too_many_classes", content, target="y", outcome_type="binary")


def test_a_target_with_six_numbers_is_continuous():
    assert read(table(list(range(6))), target="y").dataset.outcome.spec.type == "continuous"


@pytest.mark.parametrize("values", [[1, 2], [-1, 1], [0, 2], ["B", "M"], ["yes", "dead"]])
def test_any_other_two_values_need_positive(values):
    message = refusal("positive_needed", table(values), target="y")
    assert all(str(part) in message for part in ("`positive`", *values))
    for place, value in enumerate(values):
        found = read(table(values), target="y", positive=str(value).lower())
        assert found.dataset.outcome.y[:2].tolist() == [place == 0, place == 1]


@pytest.mark.parametrize("values", [[0, 1, 1], [1, 2, 2], ["no", "yes", "yes"]])
@pytest.mark.parametrize(
    "name", ["censor", "CNSR", "is_censored", "cens", "OS.Censoring", "alive", "event_free"]
)
def test_an_event_named_like_censoring_needs_positive(name, values):
    content = table(values, name)
    assert "`positive`" in refusal("positive_needed", content, time="t", event=name)
    assert read(content, time="t", event=name, positive=values[0]).summary.events == 4


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(
    ("label", "value_labels", "usual"),
    [
        ("Status (0 = censored, 1 = dead)", {}, True),
        ("", {0: "Still in follow-up", 1: "Died of disease"}, True),
        ("", {0: "No distant relapse", 1: "Distant relapse"}, True),
        ("Status (1 = censored)", {}, False),
        ("Status, 0: died", {}, False),
        ("Censoring indicator", {}, False),
        ("", {0: "Died of disease", 1: "Still in follow-up"}, False),
    ],
)
def test_labels_that_speak_against_the_usual_coding_need_positive(label, value_labels, usual):
    frame = pl.DataFrame({"x": X, "t": TIMES, "y": [1, 0, 0] * 4})
    labels = {"column_labels": {"y": label}, "variable_value_labels": {"y": value_labels}}
    content = statistical("sav", frame, **labels)
    if usual:
        assert read(content, **SURVIVAL).summary.events == 4
    else:
        assert refusal("positive_needed", content, **SURVIVAL)
        assert read(content, positive=0, **SURVIVAL).summary.events == 8


def test_a_legend_in_the_name_overrules_the_usual_1_2():
    name = "status (1=dead, 2=well)"
    assert "legend" in refusal("positive_needed", table([1, 2], name), time="t", event=name)


def test_an_event_that_is_marked_or_empty_is_refused():
    assert "write 0" in refusal("no_censoring", table([1, ""]), **SURVIVAL)
    assert "write 0" in refusal("one_class", table(["x", ""]), target="y")
    assert read(table([1]), **SURVIVAL).summary.events == 12


def test_swapped_time_and_event_are_suggested():
    assert "swapped" in refusal("positive_needed", table([0, 1]), time="y", event="t")


def test_dead_is_the_event_whatever_the_column_is_called():
    content = table(["dead", "alive", "alive"], "censor")
    assert read(content, time="t", event="censor").summary.events == 4


@pytest.mark.parametrize("values", [[0, 1, 2], ["alive", "cancer", "other"]])
def test_three_event_values_need_positive_and_warn_of_competing_events(values):
    assert "`positive`" in refusal("positive_needed", table(values), **SURVIVAL)
    found = read(table(values), positive=values[1], **SURVIVAL)
    assert found.dataset.outcome.y.tolist() == [0, 1, 0] * 4
    assert warned(found) == {("competing_event", "y")}
    assert "too high" in found.warnings[0].message


@pytest.mark.parametrize(
    ("code", "values", "options"),
    [
        ("no_events", [0], SURVIVAL),
        ("no_events", ["alive"], SURVIVAL),
        ("one_class", [1], {"target": "y"}),
        ("one_class", ["no", "NA"], {"target": "y"}),
        ("constant_outcome", [7.5], {"target": "y"}),
        ("too_many_classes", ["mild", "moderate", "severe"], {"target": "y"}),
        ("too_many_classes", ["yes", "no", "unsure"], {"target": "y", "positive": "yes"}),
        ("unknown_positive", [0, 1], {"target": "y", "positive": "dead"}),
        ("no_outcome", ["NA"], {"target": "y"}),
        ("not_a_number", [0, 1, 1, "lost"], SURVIVAL),
        ("not_a_number", [*X[:11], "inf"], {"target": "y"}),
        ("not_a_number", ["a", "b"], {"target": "y", "outcome_type": "continuous"}),
    ],
)
def test_an_outcome_that_cannot_be_fitted_is_refused_by_name(code, values, options):
    assert "'y'" in refusal(code, table(values), **options)


def test_a_negative_time_is_refused_with_its_row():
    content = table([0, 1], times=[*TIMES[:4], -1, *TIMES[5:]])
    assert "'t' has a negative time in row 6" in refusal("negative_time", content, **SURVIVAL)


def test_dates_are_refused_as_a_time():
    content = table([0, 1], times=[f"2021-03-{day + 10}" for day in range(12)])
    assert "holds dates" in refusal("not_a_number", content, **SURVIVAL)


def test_rows_without_an_outcome_are_left_out_and_counted():
    content = table([1, 0, "", 9], times=["NA", *TIMES[1:]])
    found = read(content, na_values={"y": [9]}, **SURVIVAL)
    assert (found.summary.rows, found.summary.rows_used, found.summary.events) == (12, 5, 2)
    assert found.dataset.predictors[0].values.tolist() == [X[k] for k in (1, 4, 5, 8, 9)]
    assert "7 of 12 rows have no outcome" in found.warnings[0].message


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"time": "t"},
        {"target": "y", **SURVIVAL},
        {"time": "t", "event": "T"},
        {"target": "y", "outcome_type": "survival"},
        {"target": "y", "features": ["x", "Y"]},
        {"target": "y", "features": ["x"], "exclude": ["t"]},
    ],
)
def test_options_that_contradict_each_other_are_refused(options):
    assert "`" in refusal("invalid_options", table([0, 1]), **options)
