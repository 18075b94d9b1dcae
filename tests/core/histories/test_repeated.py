"""A prediction at each step of a stay: its rows, its model, and its alerts."""

import io
import json
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from brp_gable import DataError, Model, build_features
from brp_gable.errors import LimitError
from brp_gable.fitting.folds import split_into_folds
from brp_gable.text.model import outcome_changes
from brp_gable.workflows.analysis import analyse
from brp_gable.workflows.cohorts import inspect_file, read_for_fit
from brp_gable.workflows.reanalysis import Reanalysis
from brp_gable.workflows.scored_file import predict_file
from brp_gable_schemas.options import FitOptions
from brp_gable_schemas.tables import PredictFileOptions, TableLimits
from brp_gable_schemas.validation import EvaluateOptions, RecalibrateOptions
from tests.core.histories import stays as simulated
from tests.core.histories.stays import HOUR, SCHEDULE, plain_figures, predictions, true_risk

STAYS, RESULTS = simulated.ward()
LIMITS = TableLimits()
OPTIONS = SCHEDULE | {"windows": ["6h"], "summaries": ["newest"], "method": "compact"}


def csv(frame):
    return frame.write_csv().encode()


def prepared(stays=STAYS, history=(RESULTS,), limits=LIMITS, **options):
    return read_for_fit(csv(stays), FitOptions(**OPTIONS | options), limits, history)


def scored(model, stays=STAYS, results=RESULTS, **options):
    result = predict_file(model, csv(stays), PredictFileOptions(**options), history=[results])
    return pl.read_csv(io.BytesIO(result.csv), try_parse_dates=True)


def evaluated(model, stays=STAYS, results=RESULTS, **options):
    return Reanalysis(model, csv(stays), EvaluateOptions(**options), LIMITS, [results]).validation()


@pytest.fixture(scope="module")
def analysis():
    options = {"snooze": "12h", "validation_folds": 3, "thresholds": [0.15]}
    table = prepared(**options)
    return analyse(table.dataset, FitOptions(**OPTIONS | options), table.warnings)


@pytest.fixture(scope="module")
def model(analysis):
    return Model.from_json(analysis.model.to_json())


@pytest.mark.parametrize("is_pandas", [False, True])
def test_the_rows_are_those_of_a_plain_loop(is_pandas):
    # Ends that fall on a step, and so events at the very limit of `within`.
    stays = STAYS.with_columns(
        left=pl.when(pl.col("age") < 40).then(pl.col("admitted") + 30 * HOUR).otherwise("left")
    )
    if is_pandas:
        import pandas as pd

        given = pd.DataFrame({cells.name: cells.to_numpy() for cells in stays})
    table = build_features(given if is_pandas else stays, RESULTS, **SCHEDULE, windows="6h").table
    names = "patient_id", "prediction_time", "died_within_24h"
    found = zip(*(table[name] for name in names), strict=True)
    assert list(found) == list(predictions(stays))
    assert {"left", "died"}.isdisjoint(table.columns)


def test_the_model_finds_the_true_risks_and_names_its_outcome(model, analysis):
    for is_ill, pulse in enumerate((80, 120)):
        patient = {"age": 50, "HR_newest_6h": pulse}
        assert model.predict([patient])[0] == pytest.approx(true_risk(is_ill), rel=0.3)
    assert "died within 24 hours" in str(model)
    assert json.loads(model.to_json())["format_version"] == 4
    validation = analysis.validation
    assert (validation.patients, validation.rows) == (400, len(list(predictions(STAYS))))
    assert f"{STAYS['died'].sum()} of 600 stays" in validation.description
    assert validation.alerts[0].events_alerted.estimate > 0.5
    assert validation.sample_size.needed < 400
    assert not model.document.warnings


@pytest.mark.parametrize("history_has", ["patient_id", "stay_id"])
def test_a_patient_has_one_fold_for_all_her_stays(history_has):
    stays = STAYS.with_row_index("stay_id", 1000)
    results = RESULTS.sort("time").join_asof(
        stays, left_on="time", right_on="admitted", by="patient_id", check_sortedness=False
    )
    history = [results.select(history_has, "time", "code", "value")]
    table = prepared(stays, history, id_column=history_has, every="30min")
    folds = split_into_folds(table.dataset.outcome, 5, np.random.default_rng(0))
    patients = [patient for patient, *_ in predictions(STAYS, every=0.5)]
    assert len({*zip(patients, folds, strict=True)}) == 400
    assert [each.name for each in table.dataset.predictors] == ["age", "HR_newest_6h"]


def test_nothing_that_tells_the_end_is_a_predictor():
    stays = STAYS.with_columns(
        days=(pl.col("left") - pl.col("admitted")).dt.total_days(),
        went_to=pl.col("died").replace_strict({0: "home", 1: "mortuary"}),
        letter_sent=pl.col("left") + 2 * HOUR,
        ticket=pl.format("{}x{}", pl.int_range(600).shuffle(0), "age"),
    )
    table = prepared(stays)
    assert [each.name for each in table.dataset.predictors] == ["age", "HR_newest_6h"]
    told = {each.feature for each in table.warnings if each.code == "reveals_the_end"}
    assert told == {"days", "went_to"}
    asked = prepared(stays, features=["days"])
    assert asked.dataset.predictors[0].name == "days"
    assert "reveals_the_end" in {each.code for each in asked.warnings}
    with pytest.raises(DataError, match="outcome column"):
        prepared(features=["left"])


def test_any_other_end_is_no_event():
    how = pl.when(died=1).then(pl.lit("died")).when(pl.col("age") > 50).then(pl.lit("home"))
    table = prepared(STAYS.with_columns(died=how.otherwise(pl.lit("moved"))), positive="died")
    assert table.dataset.outcome.y.tolist() == [y for *_, y in predictions(STAYS)]
    assert not table.warnings


def test_a_file_of_stays_is_scored_at_each_step_and_a_file_of_times_as_it_is(model):
    table = scored(model, STAYS.drop("died"))
    assert table["patient_id", "prediction_time"].rows() == [p[:2] for p in predictions(STAYS)]
    tonight = table["patient_id", "age", "prediction_time"][::7]
    assert scored(model, tonight)["probability"].equals(table["probability"][::7])
    assert len(scored(model, every="1d")) == len(list(predictions(STAYS, every=24)))


@pytest.mark.parametrize(("every", "snooze"), [(6, None), (6, 6), (1, 7), (30, 48)])
def test_the_figures_by_stay_are_those_of_a_plain_loop(model, every, snooze):
    rng = np.random.default_rng(1)  # So that a patient's alerts come and go.
    results = RESULTS.with_columns(pl.col("value") + rng.normal(0, 25, len(RESULTS)))
    options = {"every": f"{every}h", "snooze": snooze and f"{snooze}h", "thresholds": [0.1, 0.2]}
    risks = scored(model, results=results, every=options["every"])
    risks = risks["patient_id", "prediction_time", "probability"].rows()
    alerts = evaluated(model, results=results, **options).alerts
    assert len(alerts) == 2
    for point in alerts:
        for name, value in plain_figures(STAYS, risks, point.threshold, snooze or 12).items():
            found = getattr(point, name)
            assert found.estimate == pytest.approx(value)
            assert found.low <= found.estimate <= found.high


def test_the_intervals_hold_a_known_truth(model):
    """The ill alert at 0, 12, 24 hours and so on, and no others do."""
    dying = np.array(simulated.DYING)
    ending, shares = dying + simulated.LEAVING, np.array([0.7, 0.3])
    events, days, goes_on = shares * dying / ending, shares @ (1 / ending) / 24, np.exp(-12 * 0.04)
    # The first alert in time is the one before last, unless the stay had only one.
    half = (0.5 - (1 - goes_on)) / goes_on
    truth = {
        "events_alerted": events[1] / events.sum(),
        "alerts_per_100_days": 100 * 0.3 / (1 - goes_on) / days,
        "median_lead_hours": 12 - np.log(1 - half * (1 - goes_on)) / 0.04,
    }
    held = dict.fromkeys(truth, 0)
    for seed in range(1, 21):
        [point] = evaluated(model, *simulated.ward(300, seed), thresholds=[0.15]).alerts
        for name, value in truth.items():
            held[name] += getattr(point, name).low <= value <= getattr(point, name).high
    assert min(held.values()) >= 17


def test_a_few_patients_give_no_lead_time_however_many_their_rows(model):
    stays = pl.concat([STAYS.filter(died=0), STAYS.filter(died=1).head(10)])
    found = evaluated(model, stays, thresholds=[0.15], every="1h")
    assert found.events > 100
    assert found.alerts[0].median_lead_hours is None
    assert any(each.code == "few_events" and ": 10," in each.message for each in found.warnings)


def test_a_recalibrated_model_keeps_the_schedule(model):
    stays, results = simulated.ward(seed=1)
    stays = stays.rename({"left": "discharged"})
    options = RecalibrateOptions(end="discharged", thresholds=[0.15])
    update = Reanalysis(model, csv(stays), options, LIMITS, [results]).recalibration()
    assert update.model.document.outcome == model.document.outcome
    assert update.validation.patients == 400
    assert update.validation.alerts[0].alerts_per_100_days


def test_a_model_without_a_schedule_is_judged_on_one(model):
    outcome = model.document.outcome.model_copy(update={"schedule": None})
    plain = Model(model.document.revised(outcome=outcome))
    found = evaluated(plain, **SCHEDULE, snooze="12h")
    assert (found.outcome, found.alerts) == (model.document.outcome, evaluated(model).alerts)


def test_each_period_has_its_figures_by_stay():
    options = {"temporal": "admitted", "validation_folds": 2, "thresholds": [0.15]}
    # A threshold is left out of a period in which it would reveal a small group.
    stays, results = simulated.ward(count=4 * 365)
    table = prepared(stays, [results], **options)
    periods = analyse(table.dataset, FitOptions(**OPTIONS | options)).validation.periods
    assert periods
    assert all(period.alerts[0].events_alerted.estimate > 0.5 for period in periods)


def test_another_window_is_another_outcome(model):
    own = model.document.outcome

    def changed(**changes):
        return own.model_copy(update={"schedule": own.schedule.model_copy(update=changes)})

    assert not [*outcome_changes(own, changed(every="1h", within="1d", snooze=None))]
    assert [each.code for each in outcome_changes(own, changed(within="6h"))] == ["outcome_changed"]
    with pytest.raises(DataError, match="within 24 hours"):
        evaluated(model, within="6h")


def test_a_table_that_was_built_before_gives_the_same_data():
    steps = {key: SCHEDULE[key] for key in ("start", "end", "every")}
    built = build_features(STAYS, RESULTS, **steps, windows="6h", summaries="newest")
    options = {"windows": None, "summaries": None, "definitions": built.definitions}
    ready, own = prepared(built.table, (), **options).dataset, prepared().dataset
    assert np.array_equal(ready.outcome.steps, own.outcome.steps)
    assert np.array_equal(ready.outcome.groups, own.outcome.groups)
    assert [each.name for each in ready.predictors] == ["age", "HR_newest_6h"]


def test_steps_are_hours_that_pass_when_the_clocks_change():
    stay = {"patient_id": "P1", "admitted": ["2021-03-27 22:00"], "left": "2021-03-28 12:00"}
    options = {"start": "admitted", "end": "left", "every": "6h", "time_zone": "Europe/Berlin"}
    table = build_features(pl.DataFrame(stay), RESULTS, **options, windows="all").table
    assert table["prediction_time"].dt.hour().to_list() == [22, 5, 11]


def test_no_prediction_is_made_on_the_last_day_of_a_stay_that_ends_on_a_date():
    stays = STAYS.with_columns((pl.col("left") + timedelta(days=1)).dt.date())
    days = (stays["left"] - stays["admitted"].dt.date()).dt.total_days()
    for table in (stays, stays.with_columns(pl.col("admitted").dt.date())):
        outcome = prepared(table, every="1d", windows=["2d"]).dataset.outcome
        assert (len(outcome.y), outcome.events) == (days.sum(), STAYS["died"].sum())


def in_row_5(column, value):
    return STAYS.with_columns(
        pl.when(pl.int_range(600) == 3).then(value).otherwise(column).alias(column)
    )


@pytest.mark.parametrize(
    ("stays", "options", "code", "words"),
    [
        (in_row_5("left", pl.col("admitted") - HOUR), {}, "negative_time", "'admitted' in row 5"),
        (in_row_5("left", None), {}, "missing_values", "'left' is missing in row 5"),
        (STAYS.with_columns(pl.col("left").dt.date()), {}, "no_time_of_day", "'left' has a date"),
        (STAYS.with_columns(prediction_time="left"), {}, "duplicate_column", "prediction_time"),
        (STAYS, {"within": None}, "invalid_options", "`every` also needs `within`"),
        (STAYS, {"every": None}, "invalid_options", "`within` needs `every`"),
        (STAYS, {"competing": [0]}, "invalid_options", "no `competing`"),
        (STAYS, {"history": ()}, "invalid_options", "needs a `history`"),
    ],
)
def test_bad_input_is_refused_by_name(stays, options, code, words):
    with pytest.raises(DataError, match=words) as refusal:
        prepared(stays, **options)
    assert refusal.value.code == code


def test_too_many_predictions_are_refused_before_they_are_made():
    stays = STAYS.with_columns(pl.col("left") + timedelta(days=36_500))
    with pytest.raises(LimitError, match=r"`every` at 1min.*5,000,000, set by max_rows"):
        prepared(stays, every="1min")


def test_odd_stays_get_a_warning():
    stays = pl.concat([in_row_5("left", "admitted"), STAYS[:1]])
    found = inspect_file(csv(stays), FitOptions(**OPTIONS), LIMITS, [RESULTS])
    said = {each.code: each.message for each in found.warnings}
    assert "row 5" in said["rows_dropped"]
    assert "row 602" in said["overlapping_stays"]
    assert found.outcome.schedule.every == "6h"
