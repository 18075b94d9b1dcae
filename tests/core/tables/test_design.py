"""Competing events, and the columns of patients, hospitals and weights."""

import numpy as np
import pandas as pd
import pytest

from brp_gable import DataError
from brp_gable.fitting import fit_model
from brp_gable.tables import prepare_table, prepare_table_for, read_table
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.table_options import OutcomeColumns

RNG = np.random.default_rng(0)
STUDY = pd.DataFrame(
    {
        "who": np.repeat(10**17 + np.arange(60), 2),
        "unit": RNG.choice(["North", "South", "West"], 120),
        "w": RNG.integers(1, 5, 120),
        "age": RNG.normal(60, 9, 120).round(1),
        "days": RNG.integers(1, 900, 120),
        "status": RNG.choice(4, 120),
        "sick": RNG.choice(2, 120),
    }
)
TIMED = {"time": "days", "event": "status", "positive": 1, "features": ["age"]}


def table_of(frame):
    return read_table(frame.to_csv(index=False).encode(), FitOptions())


def prepared(frame=STUDY, **options):
    return prepare_table(table_of(frame), FitOptions(**options))


def first_cell(column, value):
    frame = STUDY.astype({column: object})
    frame.loc[0, column] = value
    return frame


def test_the_columns_of_a_design_are_no_predictors():
    found = prepared(first_cell("w", 0), target="sick", groups="who", site="unit", weights="w")
    outcome = found.dataset.outcome
    assert [each.name for each in found.dataset.predictors] == ["age", "days", "status"]
    assert [column.role for column in found.summary.columns[:3]] == ["groups", "site", "weights"]
    assert outcome.weights.tolist() == STUDY.w[1:].tolist()
    assert outcome.sites.tolist() == STUDY.unit[1:].tolist()
    assert len(set(outcome.groups)) == 60
    assert "rows_dropped" in [notice.code for notice in found.warnings]


@pytest.mark.parametrize(("competing", "warned"), [(["2", "3"], False), ([2], True)])
def test_a_value_that_is_neither_event_nor_competing_is_warned_of(competing, warned):
    found = prepared(**TIMED, competing=competing)
    outcome = found.dataset.outcome
    assert outcome.spec.competing == [int(value) for value in competing]
    assert (outcome.competing == STUDY.status.isin(outcome.spec.competing)).all()
    assert (outcome.y == (STUDY.status == 1)).all()
    assert ("competing_event" in [notice.code for notice in found.warnings]) == warned


def test_another_hospital_need_not_have_every_competing_event():
    data = prepared(**TIMED, competing=[2, 3]).dataset
    model, other = fit_model(data, FitOptions(method="gable")).model, STUDY[STUDY.status < 3]
    outcome = prepare_table_for(model, table_of(other), OutcomeColumns()).dataset.outcome
    assert outcome.competing.sum() == (other.status == 2).sum()


def test_an_identifier_that_repeats_groups_the_rows_and_warns_with_each_prediction():
    visits = STUDY.rename(columns={"who": "patient_id"})
    found = prepared(visits, target="sick")
    assert len(set(found.dataset.outcome.groups)) == 60
    for options, warned in [
        ({}, True),
        ({"groups": "patient_id"}, False),
        ({"groups": "unit"}, True),
    ]:
        warnings = prepared(visits, target="sick", **options).warnings
        assert ("repeated_patients" in [notice.code for notice in warnings]) == warned
    model = fit_model(found.dataset, FitOptions(method="gable")).model
    model = type(model)(model.document.model_copy(update={"warnings": found.warnings}))
    assert "repeated_patients" in [notice.code for notice in model.trust_warnings]


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (first_cell("w", -1), {"weights": "w"}, "'w' is negative in row 2"),
        (first_cell("w", None), {"weights": "w"}, "'w' is missing in row 2"),
        (first_cell("w", "two"), {"weights": "w"}, "'w' is not a number in row 2"),
        (STUDY.assign(w=0), {"weights": "w"}, "is zero"),
        (first_cell("who", None), {"groups": "who"}, "'who' is missing in row 2"),
        (STUDY.assign(who=7), {"groups": "who"}, "several patients"),
        (STUDY.assign(unit="A"), {"site": "unit"}, "several hospitals"),
        (STUDY, {"site": "ward"}, "ward"),
        (STUDY, {"weights": "w", "groups": "w"}, "same column"),
        (STUDY, {"weights": "days"}, "part of the outcome"),
        (STUDY, {"site": "unit", "features": ["unit"]}, "given as `site`"),
        (STUDY, {"prevalence": 0.1}, "Only a binary outcome"),
        (STUDY, {"prevalence": 0.1, "weights": "w"}, "not both"),
        (STUDY, {"competing": [2, 7]}, "given as `competing`"),
        (STUDY, {"competing": [1]}, "the event itself"),
        (STUDY, {"competing": [2], "outcome_type": "survival"}, "can only be competing_risks"),
        (STUDY, {"outcome_type": "competing_risks"}, "need `competing`"),
        (
            STUDY,
            {"competing": [2], "method": "compact", "monotone": {"age": "increasing"}},
            "`monotone`",
        ),
        (STUDY, {"competing": [2], "time": None, "event": None, "target": "sick"}, "needs `time`"),
    ],
)
def test_refusals(frame, options, words):
    with pytest.raises(DataError, match=words):
        prepared(frame, **TIMED | options)
