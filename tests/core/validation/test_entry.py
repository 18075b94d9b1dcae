"""Delayed entry in the metrics: against R, and against the population that the rows came from."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from brp_gable.interpretation.subgroups import kaplan_meier
from brp_gable.metrics import calibration, ranking
from brp_gable.metrics.cox import drifts
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import Status, aalen_johansen, follow_up_order
from brp_gable.metrics.intervals import Z
from brp_gable.outcomes import CompetingRisks, Survival
from tests.cohorts import reference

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
