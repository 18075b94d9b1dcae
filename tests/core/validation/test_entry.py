"""Delayed entry in the metrics: against R, and against the population that the rows came from."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

from brp_gable import (
    BRPGableCompetingRisks,
    BRPGableSurvival,
    ModelWarning,
    evaluate,
    interpret,
    recalibrate,
    validate,
)
from brp_gable.interpretation.subgroups import kaplan_meier
from brp_gable.metrics import calibration, ranking
from brp_gable.metrics.cox import drifts
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import Status, aalen_johansen, follow_up_order
from brp_gable.metrics.intervals import Z
from brp_gable.outcomes import CompetingRisks, Survival
from brp_gable_schemas.base import Estimate
from tests.cohorts import reference
from tests.registries import TRUE_RISKS, late_registry

R = reference("entry")
CASES = pytest.mark.parametrize("case", ["plain", "weighted"])


def registry(case="plain", kind="survival"):
    """Its table and its outcome, in the order of follow-up."""
    table = pd.DataFrame(R["table"])
    competes = kind == "competing_risks"
    ending = table["ending"] if competes else table["ending"] == 1
    y = np.rec.fromarrays([ending, table["time"]], names="event,time")
    outcome = (CompetingRisks if competes else Survival).from_y(y)
    outcome = outcome.entering_at(table["entry"].to_numpy())
    if case == "weighted":
        weights, groups = table["weight"].to_numpy(float), table["patient"].to_numpy()
        outcome = replace(outcome, weights=weights, groups=groups)
    order = follow_up_order(outcome)
    return table.iloc[order], outcome.take(order)


@CASES
@pytest.mark.parametrize("kind", ["survival", "competing_risks"])
def test_observed_risks_agree_with_r(case, kind):
    _, outcome = registry(case, kind)
    design, expected = StudyDesign.of(outcome), R[case][kind]
    incidence, variance = aalen_johansen(outcome, design)
    for horizon, *right in zip(R["horizons"], expected["risk"], expected["error"], strict=True):
        status, last = Status.at(horizon, outcome, design), (outcome.time <= horizon).sum() - 1
        rate = status.mean(status.cases)
        np.testing.assert_allclose([rate.value, rate.error], right, atol=1e-6)
        np.testing.assert_allclose([incidence[last], variance[last] ** 0.5], right, atol=1e-6)


@CASES
def test_concordance_and_slope_agree_with_r(case):
    table, outcome = registry(case)
    score, folds = (0.4 * table["age"] + table["stage"]).to_numpy(), np.zeros(len(table), int)
    found = ranking.concordance(score, outcome, folds)
    slope = calibration.cox_slope(score, outcome, folds, StudyDesign.of(outcome))
    assert found.value == pytest.approx(R[case]["concordance"], abs=1e-6)
    assert slope.estimate == pytest.approx(R[case]["slope"], abs=1e-6)
    if case == "plain":
        assert found.error == pytest.approx(R[case]["concordance_error"], abs=1e-6)
    else:
        assert (slope.high - slope.estimate) / Z == pytest.approx(R[case]["slope_error"], abs=1e-6)


def test_the_hazards_test_agrees_with_r():
    table, outcome = registry()
    found = drifts(table[["age", "stage"]].to_numpy(), outcome)
    np.testing.assert_allclose([each.p_value for each in found], R["plain"]["hazards_p"], 1e-4)


def test_a_curve_counts_those_at_risk_as_they_enter():
    _, outcome = registry()
    times = np.array([0.05, 1, 2.55, 6])
    at_risk = ((outcome.entry < times[:, None]) & (times[:, None] <= outcome.time)).sum(axis=1)
    curve = kaplan_meier(outcome, StudyDesign.of(outcome))
    np.testing.assert_array_equal(curve.at(times).at_risk, at_risk)
    np.testing.assert_allclose(1 - curve.at(R["horizons"]).survival, R["plain"]["survival"]["risk"])


def test_a_weighted_mean_has_the_influences_of_its_derivatives():
    table, outcome = registry("weighted", "competing_risks")
    design = StudyDesign.of(outcome)

    def brier(weights):
        status = Status.at(3, outcome, StudyDesign(weights, None))
        return status.mean((status.cases - 0.2 - 0.3 * table["stage"].to_numpy()) ** 2)

    found, direction = brier(design.weights), np.random.default_rng(0).normal(size=len(table))
    moved = brier(design.weights * (1 + 1e-7 * direction)).value - found.value
    assert moved / 1e-7 == pytest.approx(found.influence @ direction, rel=1e-4)


def test_no_risk_is_told_of_a_group_that_nobody_saw_at_first():
    _, outcome = registry()
    status = Status.at(5, outcome, StudyDesign.of(outcome))
    assert status.is_firm
    assert not status.take(outcome.entry > 1).is_firm


@cache
def fitted(competing_hazard=None):
    X, y, entry = late_registry(3000, competing_hazard=competing_hazard)
    kind = BRPGableCompetingRisks if competing_hazard else BRPGableSurvival
    return kind(method="compact", n_bootstraps=0, random_state=0).fit(X, y, entry=entry)


@pytest.mark.parametrize("competing_hazard", [None, 0.1])
def test_the_figures_are_those_of_the_population_followed_from_the_start(competing_hazard):
    model = fitted(competing_hazard).model_
    threshold = float(model.predict({"stage": [0, 1], "age": [60, 60]}, [5]).mean())

    def figures(late):
        X, y, entry = late_registry(20_000, 1, competing_hazard, late)
        [at] = evaluate(model, X, y, entry=entry, horizons=[5], thresholds=[threshold]).horizons
        alerts = {name: each for name, each in at.alerts[0] if isinstance(each, Estimate)}
        return at.metrics | alerts | {"benefit": at.net_benefit[0].model}

    ours, true = figures(late=True), figures(late=False)
    assert ours.keys() >= {"auc", "brier", "observed_over_expected", "sensitivity", "ppv", "npv"}
    for name, figure in ours.items():
        assert figure.estimate == pytest.approx(true[name].estimate, abs=0.025), name


def test_rows_without_entry_are_warned_of_and_a_recalibration_honours_it():
    model, (X, y, entry) = fitted().model_, late_registry(4000, seed=2)
    assert evaluate(model, X, y).warnings[0].code == "entry_not_given"
    assert not evaluate(model, X, y, entry=entry).warnings
    for needs_it in (partial(recalibrate, model), partial(interpret, model), fitted().score):
        with pytest.warns(ModelWarning, match="no `entry`"):
            needs_it(X, y)
    risks = recalibrate(model, X, y, entry=entry).predict({"stage": [0, 1], "age": [60, 60]}, [5])
    np.testing.assert_allclose(risks[:, 0], TRUE_RISKS, atol=0.035)


def test_rows_that_begin_after_the_models_hazard_have_no_figures_from_time_zero():
    X, y, entry = late_registry(2000, seed=2)
    found = evaluate(fitted(), X[entry > 2], y[entry > 2], entry=entry[entry > 2], horizons=[5])
    assert "concordance" in found.metrics
    assert (found.horizons, found.warnings[-1].code) == ([], "thin_risk_sets")


def test_cross_validation_finds_the_model_calibrated():
    X, y, entry = late_registry(3000)
    found = validate(fitted(), X, y, entry=entry, folds=3, horizons=[5])
    ratio = found.horizons[0].metrics["observed_over_expected"]
    assert ratio.low < 1 < ratio.high
    assert "delayed entry" in found.description
