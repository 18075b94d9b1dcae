"""Outcomes and predictions whose truth is known."""

import numpy as np
from scipy.special import expit

from brp_gable.dataset import Dataset, Predictor
from brp_gable.metrics.performance import Predictions, measure
from brp_gable.outcomes.base import Binary, Continuous, Survival
from brp_gable_schemas.document import BinaryOutcome, ContinuousOutcome, SurvivalOutcome

KINDS = ["binary", "continuous", "survival"]
HAZARD = 0.1


def binary(y):
    return Binary(np.asarray(y, dtype=float), BinaryOutcome(target="y", positive=1, negative=0))


def continuous(y):
    return Continuous(np.asarray(y, dtype=float), ContinuousOutcome(target="y"))


def survival(event, time):
    spec = SurvivalOutcome(time="time", event="event")
    return Survival(np.asarray(event, dtype=float), np.asarray(time, dtype=float), spec)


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
