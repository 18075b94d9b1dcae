import numpy as np
import pytest

from brp_gable.fitting.folds import thinned
from tests.core.validation.samples import binary, continuous


@pytest.mark.parametrize(("events", "kept"), [(0, 0), (30, 30), (400, 50), (990, 90)])
def test_the_rarer_outcome_fills_up_to_half_of_a_thinned_sample(events, kept):
    y = (np.arange(2000) < 2 * events).astype(float)
    rows = thinned(binary(y), np.arange(0, 2000, 2), 100, np.random.default_rng(0))
    assert (len(set(rows)), y[rows].sum(), (rows % 2).any()) == (100, kept, False)


def test_an_amount_of_one_is_no_event():
    y = (np.arange(1000) < 50).astype(float)
    assert y[thinned(continuous(y), np.arange(1000), 100, np.random.default_rng(0))].sum() < 20
