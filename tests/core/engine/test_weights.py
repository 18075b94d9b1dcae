"""A whole-number weight counts as that many copies of its row, and R agrees with any weight."""

from dataclasses import replace

import numpy as np
import pytest

from tests.core.engine.problems import KINDS, awkward_dataset

each_kind = pytest.mark.parametrize("kind", KINDS)


def weighted_and_repeated(kind, seed, **settings):
    """With the row that each repeated row came from."""
    dataset = awkward_dataset(kind, seed, **settings)
    dataset = dataset.take(dataset.outcome.kernel_order())
    times = np.random.default_rng(seed).integers(1, 5, len(dataset))
    rows = np.repeat(np.arange(len(dataset)), times)
    outcome = replace(dataset.outcome, weights=times.astype(float))
    return replace(dataset, outcome=outcome), dataset.take(rows), rows


@pytest.mark.parametrize("seed", range(3))
@each_kind
def test_the_numpy_losses_and_the_baseline_count_weights_as_copies(kind, seed):
    weighted, repeated, rows = weighted_and_repeated(kind, seed)
    columns = np.random.default_rng(seed).normal(size=(len(weighted), 3))
    eta = columns.sum(axis=1)
    ours, theirs = weighted.outcome.likelihood(), repeated.outcome.likelihood()
    (loss, gradient), (expected, by_copy) = ours.loss(eta), theirs.loss(eta[rows])
    assert loss == pytest.approx(expected)
    np.testing.assert_allclose(gradient, np.bincount(rows, by_copy), atol=1e-10)
    np.testing.assert_allclose(ours.weights(eta), np.bincount(rows, theirs.weights(eta[rows])))
    information = theirs.information(eta[rows], columns[rows])
    np.testing.assert_allclose(ours.information(eta, columns), information, atol=1e-9)
    ours, theirs = weighted.outcome.family(), repeated.outcome.family()
    assert (ours.centre, ours.scale) == pytest.approx((theirs.centre, theirs.scale))
    assert ours.null_intercept() == pytest.approx(theirs.null_intercept())
    assert ours.noise_variance(eta) == pytest.approx(theirs.noise_variance(eta[rows]))
    if baseline := ours.baseline(eta):
        for name, expected in theirs.baseline(eta[rows]):
            np.testing.assert_allclose(getattr(baseline, name), expected)
