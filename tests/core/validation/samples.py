"""Outcomes and predictions whose truth is known."""

from functools import partial

import numpy as np
from scipy.special import expit

from brp_gable.dataset import Dataset, Predictor
from brp_gable.metrics.performance import Predictions, measure
from tests.core.engine.problems import KINDS, outcome_of

HAZARD = 0.1


binary, continuous, survival = (partial(outcome_of, kind) for kind in KINDS)


def draw(kind, eta, rng):
    if kind == "binary":
        return binary(rng.random(len(eta)) < expit(eta))
    if kind == "continuous":
        return continuous(eta + rng.normal(size=len(eta)))
    time, lost = rng.exponential(1 / (HAZARD * np.exp(eta))), rng.uniform(0, 20, len(eta))
    return survival(time <= lost, np.minimum(time, lost))


def true_risks(eta, horizons):
    return -np.expm1(-HAZARD * np.outer(np.exp(np.minimum(eta, 50)), horizons))


def performance(outcome, eta, horizons=(), folds=None):
    eta = np.asarray(eta, dtype=float)
    folds = np.zeros(len(eta), dtype=int) if folds is None else folds
    return measure(Predictions(outcome, folds, eta, true_risks(eta, horizons), list(horizons)))[0]


def estimates(figures):
    return {name: metric.estimate for name, metric in figures.metrics.items()}


def codes(result):
    return [warning.code for warning in result.warnings]


def message(result, code):
    (found,) = (warning.message for warning in result.warnings if warning.code == code)
    return found


def dataset(x, outcome):
    """`x` is by row and predictor."""
    return Dataset(tuple(Predictor(f"x{j}", column) for j, column in enumerate(x.T)), outcome)
