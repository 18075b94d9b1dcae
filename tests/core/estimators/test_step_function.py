"""The stand-in for scikit-survival's step function, against the original."""

import numpy as np
import pytest
from sksurv.functions import StepFunction as Original

from brp_gable.estimators.step_function import StepFunction, step_function_class

X, Y = np.array([1, 2.5, 7]), np.array([0.9, 0.5, 0.1])


def test_the_original_serves_where_it_is_installed():
    assert step_function_class() is Original


@pytest.mark.parametrize("times", [0, 1, 2.4999, 2.5, 7, [3], [7, 0.5, 2.5], np.arange(8)])
def test_both_give_the_same_values(times):
    ours, original = StepFunction(X, Y, a=2, b=1), Original(X, Y, a=2, b=1)
    np.testing.assert_array_equal(ours(times), original(times), strict=True)
    assert ours.domain == original.domain


@pytest.mark.parametrize("kind", [StepFunction, Original])
def test_both_refuse_and_compare_alike(kind):
    for times in (-0.1, 7.1, np.nan, [1, np.inf]):
        with pytest.raises(ValueError, match="x must be"):
            kind(X, Y)(times)
    assert kind(X, Y) == kind(X, Y.copy()) != kind(X, Y, b=1)
