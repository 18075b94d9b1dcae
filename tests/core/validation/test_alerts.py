"""Whom a threshold alerts: against counting, against R, and against a known truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import Status, follow_up_order
from brp_gable.metrics.intervals import wilson
from brp_gable.metrics.thresholds import at_thresholds
from tests.cohorts import reference
from tests.core.validation.samples import binary, draw, performance, survival, true_risks
from tests.core.validation.test_against_r import DESIGN, MGUS, PROGRESSION

FIGURES = ("alert_rate", "sensitivity", "specificity", "ppv", "npv")


def alerts(outcome, risk, thresholds, horizon=None):
    order = follow_up_order(outcome)
    outcome = outcome.take(order)
    design = StudyDesign.of(outcome)
    status = (
        Status.at(horizon, outcome, design) if horizon else Status.of_classes(outcome.y, design)
    )
    return at_thresholds(np.asarray(risk)[order], status, thresholds)[1]


def test_a_binary_outcome_has_the_counts_of_its_table_with_wilsons_intervals():
    rng = np.random.default_rng(0)
    risk = rng.integers(1, 9, 500) / 10
    event = rng.random(500) < risk
    for point in alerts(binary(event), risk, [0.2, 0.5]):
        alerted = risk >= point.threshold
        shares = alerted, alerted[event], ~alerted[~event], event[alerted], ~event[~alerted]
        for name, among in zip(FIGURES, shares, strict=True):
            expected = wilson(among.mean(), len(among))
            assert dict(getattr(point, name)) == pytest.approx(dict(expected))


def test_a_threshold_is_left_out_only_if_one_side_is_a_small_group():
    risk = np.linspace(0.1, 0.9, 81)
    nobody_spared, usual, nobody_alerted = alerts(
        binary(np.arange(81) % 2), risk, [0.05, 0.15, 0.5, 0.85, 0.95]
    )
    assert [nobody_spared.threshold, usual.threshold, nobody_alerted.threshold] == [0.05, 0.5, 0.95]
    assert (nobody_spared.npv, nobody_spared.sensitivity.estimate) == (None, 1)
    assert (nobody_alerted.ppv, nobody_alerted.sensitivity.estimate) == (None, 0)
    five_patients_above = replace(binary(np.arange(81) % 2), groups=np.minimum(np.arange(81), 44))
    assert alerts(five_patients_above, risk, [0.495]) == []


def test_a_side_that_nobody_was_followed_in_has_no_figures():
    risk, time = np.repeat([0.1, 0.6], 30), np.repeat([9.0, 2.0], 30)
    (point,) = alerts(survival(np.arange(60) % 5 == 0, time), risk, [0.5], horizon=5)
    assert (point.ppv, point.sensitivity, point.specificity) == (None, None, None)
    assert (point.alert_rate.estimate, point.npv.estimate) == (0.5, 1)


@pytest.mark.parametrize("kind", ["survival", "competing"])
def test_censored_figures_are_those_of_risk_regression_and_survfit(kind):
    outcome = PROGRESSION if kind == "competing" else survival(MGUS.death == 1, MGUS.futime)
    risk = expit(0.05 * (MGUS.age - 70) + 0.5 * MGUS.mspike + 1e-7 * MGUS.id - 1)
    for expected in reference("alerts")[kind]:
        (point,) = alerts(outcome, risk, [expected["threshold"]], 120.5)
        found = {name: getattr(point, name).estimate for name in FIGURES[1:]}
        assert found == pytest.approx(expected["ipcw"], abs=1e-8)
        assert found == pytest.approx(expected["score"], abs=0.02)  # One censoring curve for all.
        (point,) = alerts(replace(outcome, **DESIGN), risk, [expected["threshold"]], 120.5)
        for name, (value, error) in ((n, e.values()) for n, e in expected["designed"].items()):
            by_survfit = wilson(value, value * (1 - value) / error**2)
            assert dict(getattr(point, name)) == pytest.approx(dict(by_survfit), abs=1e-8)


def test_the_alerts_give_the_net_benefit():
    eta = np.random.default_rng(1).normal(size=600)
    (at,) = performance(draw("competing", eta, np.random.default_rng(2)), eta, [5]).horizons
    assert len(at.alerts) > 10
    for point, benefit in zip(at.alerts, at.net_benefit, strict=True):
        gain = ((point.ppv.estimate if point.ppv else 0) - point.threshold) / (1 - point.threshold)
        assert point.alert_rate.estimate * gain == pytest.approx(benefit.model.estimate)


def study(kind, design, rng, patients=500):
    """A designed one has each patient twice, and oversamples those of high risk."""
    eta = rng.normal(size=patients) - (kind == "binary")
    if design:
        eta = eta[rng.random(patients) < expit(eta + 2)]
    outcome = draw(kind, eta, rng)
    if design:
        outcome = replace(outcome, weights=1 / expit(eta + 2), groups=np.arange(len(eta)))
        twice = np.tile(np.arange(len(eta)), 2)
        outcome, eta = outcome.take(twice), eta[twice] + rng.normal(0, 0.3, len(twice))
    if kind == "binary":
        return alerts(outcome, expit(eta), [0.2, 0.5])
    return alerts(outcome, true_risks(eta, [5], kind == "competing")[:, 0], [0.2, 0.5], 5)


def coverage(kind, design, studies):
    rng = np.random.default_rng(3)
    truth = study(kind, design, rng, 400 * studies)
    covered = [
        [
            getattr(point, name).low <= getattr(true, name).estimate <= getattr(point, name).high
            for point, true in zip(study(kind, design, rng), truth, strict=True)
            for name in FIGURES
        ]
        for _ in range(studies)
    ]
    return np.mean(covered, axis=0)


@pytest.mark.parametrize("design", [False, True])
@pytest.mark.parametrize("kind", ["binary", "survival", "competing"])
def test_the_intervals_cover_the_truth(kind, design):
    covered = coverage(kind, design, 200)
    assert covered.min() >= 0.89
    assert 0.93 <= covered.mean() <= 0.97
