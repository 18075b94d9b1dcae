"""Validation in time, on cohorts whose drift is known."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from brp_gable import BRPGableClassifier, DataError, validate
from brp_gable.report import render_report
from brp_gable.tables.limits import DEFAULT_LIMITS
from brp_gable.validation.temporal import known_before
from brp_gable.workflows.analysis import analyse
from brp_gable.workflows.cohorts import read_for_fit
from brp_gable_schemas.options import FitOptions
from tests.core.histories.stays import SCHEDULE, predictions, ward
from tests.core.report.reading import Report
from tests.core.validation.samples import codes, competing, dataset, message

QUICK = {"method": "compact", "validation_folds": 2, "temporal": "admitted"}
BINARY = {"target": "died", "features": ["x", "z"]}
DATED = {"start": "admitted", "end": "left", "event": "event", "horizons": [180]}


def cohort(drift=None, seed=0, rows=2400):
    """Of six years. From 2019 on, x means less ("effect") or all risks are higher ("level")."""
    rng = np.random.default_rng(seed)
    admitted = np.datetime64("2015-01-01") + rng.integers(0, 2192, rows)
    x, z = rng.normal(size=(2, rows))
    late = admitted >= np.datetime64("2019-01-01")
    eta = 1.2 * x * (1 - 0.8 * late * (drift == "effect")) + 0.9 * late * (drift == "level")
    event, lost = rng.exponential(900 * np.exp(-eta)), rng.uniform(0, 1500, rows)
    left = admitted + np.ceil(np.minimum(event, lost)).astype(int)
    died = rng.random(rows) < expit(eta - 1)
    columns = {"x": x, "z": z, "admitted": admitted, "left": left}
    return pd.DataFrame(columns | {"died": died * 1, "event": (event < lost) * 1})


def read(table, **options):
    options = FitOptions(**QUICK | options)
    return read_for_fit(table.to_csv(index=False).encode(), options, DEFAULT_LIMITS), options


def analysed(table, **options):
    prepared, options = read(table, **options)
    return analyse(prepared.dataset, options, n_jobs=1)


@pytest.mark.parametrize("outcome", [BINARY, DATED | {"exclude": ["died"]}])
@pytest.mark.parametrize(
    ("drift", "said"), [(None, None), ("effect", "since the start of 2019"), ("level", "too low")]
)
def test_decay_is_warned_of_only_if_there_is_drift(outcome, drift, said):
    table = cohort(drift)
    analysis = analysed(table, **outcome)
    found = analysis.validation
    assert {at.period: at.rows for at in found.periods} == {
        str(year): rows for year, rows in table.groupby(table.admitted.dt.year).size()[1:].items()
    }
    if drift is None:
        assert "decays_over_time" not in codes(found)
    else:
        assert said in message(found, "decays_over_time")
        assert "decays_over_time" in [each.code for each in analysis.model.trust_warnings]


def test_a_fit_knows_only_the_events_before_its_period():
    table = cohort()
    analysis = analysed(table, **DATED | {"horizons": [6]}, exclude=["died"], time_unit="months")
    for period in analysis.validation.periods:
        start = pd.Timestamp(period.start)
        assert period.training_rows == (table.admitted < start).sum()
        assert period.training_events == table.event[table.left < start].sum()
    report = Report(render_report(analysis.model, validation=analysis.validation))
    assert "2020" in report.figures["C-index in each period"]


def test_competing_events_are_cut_too():
    outcome = competing([1, 2, 2, 1, 1], [3, 3, 12, 10, 1])
    spec = outcome.spec.model_copy(update={"time_unit": "days"})
    outcome = replace(outcome, spec=spec, dates=np.array([0.0, 0, 0, 0, 10]))
    known = known_before(dataset(np.zeros((5, 1)), outcome), date(1970, 1, 11)).outcome
    assert known.time.tolist() == [3, 3, 10, 10]
    assert (known.y.tolist(), known.competing.tolist()) == ([1, 0, 0, 0], [0, 1, 0, 0])


def test_the_library_scores_a_patient_only_in_their_first_period():
    table = cohort(rows=900).assign(patient=np.arange(900) % 700)
    estimator = BRPGableClassifier(method="compact", n_jobs=1)
    X, dates = table[["x", "z"]], table.admitted
    found = validate(estimator, X, table.died, folds=2, temporal=dates, groups=table.patient)
    first = dates.dt.year.groupby(table.patient).transform("min")
    new = dates.dt.year[dates.dt.year == first].value_counts().sort_index()
    assert [at.rows for at in found.periods] == new.tolist()[1:]
    assert "taken to have been known" in found.description
    with pytest.raises(DataError, match=r"no date.* at index 0"):
        validate(estimator, X, table.died, temporal=dates.dt.year)


def test_the_dates_are_never_a_predictor():
    table = cohort()[["x", "admitted", "died"]]
    prepared, _ = read(table.assign(admitted=table.admitted.dt.strftime("%Y%m%d")), target="died")
    assert [predictor.name for predictor in prepared.dataset.predictors] == ["x"]
    assert prepared.summary.columns[1].role == "temporal"


@pytest.mark.parametrize(
    ("changes", "options", "said"),
    [
        ({}, BINARY | {"features": ["x", "admitted"]}, "cannot be in `features`"),
        ({}, BINARY | {"validation_folds": 0}, "`temporal` serves the validation"),
        ({}, BINARY | {"temporal": "z"}, "no dates"),
        ({}, DATED | {"temporal": "left"}, "`temporal` must name that column"),
        ({"days": 5}, {"time": "days", "event": "event"}, "give `time_unit`"),
        ({"admitted": "2020-01-01"}, BINARY, "needs two periods"),
        ({"admitted": range(43_000, 43_300)}, BINARY, "an unknown day"),
        ({"admitted": lambda table: table.admitted.shift()}, BINARY, "needs each row's date"),
    ],
)
def test_what_cannot_be_honoured_is_refused_before_the_fit(changes, options, said):
    with pytest.raises(DataError, match=said):
        read(cohort(rows=300).assign(**changes), **options)


def test_a_repeated_prediction_is_known_once_its_window_has_passed():
    stays, results = ward()
    options = FitOptions(**SCHEDULE | QUICK, windows=["6h"], summaries=["newest"])
    table = read_for_fit(stays.write_csv().encode(), options, DEFAULT_LIMITS, [results])
    periods = analyse(table.dataset, options, n_jobs=1).validation.periods
    assert periods
    for period in periods:
        last = pd.Timestamp(period.start) - pd.Timedelta(hours=24)
        known = [event for _, time, event in predictions(stays) if time < last]
        assert (period.training_rows, period.training_events) == (len(known), sum(known))


def test_a_patient_who_had_not_yet_entered_is_unknown():
    table = cohort(rows=900)
    table["entry"] = (table.left - table.admitted).dt.days // 2
    options = DATED | {"features": ["x", "z"], "entry": "entry"}
    periods = analysed(table, **options).validation.periods
    entered = table.admitted + pd.to_timedelta(table.entry, unit="D")
    assert len(periods) == 5
    for period in periods:
        assert period.training_rows == (entered < pd.Timestamp(period.start)).sum()
