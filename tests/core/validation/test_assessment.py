"""What every validation shares, and the shortcuts that large tables take."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from brp_gable.metrics import cox, thresholds
from brp_gable.metrics.design import StudyDesign
from brp_gable.metrics.followup import Status, follow_up_order
from brp_gable.metrics.performance import Predictions
from brp_gable.outcomes.likelihood import regress
from brp_gable.validation.assessment import AssessOptions, Source, assess
from brp_gable.validation.comparison import Comparator
from tests.core.validation.models import model_for
from tests.core.validation.samples import all_metrics, draw, performance, true_risks


def cohort(kind, rows, seed=0):
    """With uneven weights, in follow-up order."""
    rng = np.random.default_rng(seed)
    eta = rng.normal(size=rows)
    outcome = replace(draw(kind, eta, rng), weights=rng.uniform(0.5, 3, rows))
    order = follow_up_order(outcome)
    return outcome.take(order), eta[order]


@pytest.mark.parametrize("kind", ["binary", "survival"])
def test_a_comparator_that_orders_each_fold_alike_ties_exactly(kind):
    (outcome, eta), folds = cohort(kind, 400), np.arange(400) % 5
    ours = Predictions(outcome, folds, eta, np.empty((400, 0)), [])
    other = Comparator("Shifted", "model", None, replace(ours, eta=eta + folds / 7))
    source = Source(model_for(kind), "", "", folds=5, comparator=other)
    verdict = assess(ours, source, AssessOptions()).comparison.verdict
    assert verdict.startswith("The model ranks the patients just as")


@pytest.mark.parametrize("kind", ["survival", "competing"])
@pytest.mark.parametrize("is_tied", [False, True])
def test_the_decision_curve_has_the_variance_of_each_row_s_influence(kind, is_tied):
    outcome, eta = cohort(kind, 300)
    if is_tied:
        outcome = replace(outcome, time=np.ceil(outcome.time))
        outcome, eta = outcome.take(order := follow_up_order(outcome)), eta[order].round(1)
    status = Status.at(5, outcome, StudyDesign.of(outcome))
    risk = true_risks(eta, [5])[:, 0]
    points, _ = thresholds.at_thresholds(risk, status)
    assert len(points) > 10
    for point in points:
        expected = thresholds.benefit_at(point.threshold, risk, status).estimate
        assert dict(point.model) == pytest.approx(dict(expected), abs=1e-12)


def test_a_row_s_influence_on_the_baseline_is_the_effect_of_its_weight():
    outcome, eta = cohort("survival", 60)
    columns = np.column_stack([eta, np.abs(eta)])

    def baseline(row, factor):
        weights = outcome.weights * np.where(np.arange(60) == row, factor, 1)
        sets = cox.RiskSets(replace(outcome, weights=weights))
        coefficients, covariance = regress(sets, columns)
        sets.at(columns @ coefficients)
        return sets.baseline(columns, covariance @ [sets.scores(each) for each in columns.T])

    effects = [(baseline(row, 1.001)[0] - baseline(row, 0.999)[0]) / 0.002 for row in range(60)]
    assert baseline(0, 1)[1] == pytest.approx(effects, abs=1e-6)


def test_starting_from_a_pilot_fit_changes_no_metric(monkeypatch):
    outcome, eta = cohort("survival", 3000)
    direct = all_metrics(performance(outcome, eta, [5]))
    monkeypatch.setattr(cox, "_PILOT_EVENTS", 200)
    assert cox.pilot_fit(outcome, eta[:, None]) == pytest.approx(1, abs=0.3)
    for name, metric in all_metrics(performance(outcome, eta, [5])).items():
        assert dict(metric) == pytest.approx(dict(direct[name]), abs=1e-7)


def test_a_pickle_finds_the_design_under_its_stored_name():
    assert pickle.loads(b"cbrp_gable.metrics.design\nDesign\n.") is StudyDesign
