import numpy as np
import pytest

from brp_gable.fitting.rules import described
from brp_gable.fitting.search.pool import Searcher, pool_rules, rows_in_share
from brp_gable.fitting.threads import ThreadPool
from brp_gable.fitting.training import prepare
from brp_gable.kernels.sample import draw_counts
from brp_gable_schemas.options import Options
from tests.cohorts import REFERENCE, reference
from tests.core.engine import twins
from tests.core.engine.problems import KINDS, awkward_dataset, reference_dataset

ONE_THREAD = ThreadPool(1)
VARIED_OPTIONS = [
    Options(),
    Options(max_rules=7, max_degree=3, min_support=0.02, cutoff_spacing=0.3),
    Options(max_rules=16, max_degree=1, min_support=0.07, cutoff_spacing=0.15),
]


@pytest.mark.parametrize("name", sorted(path.stem for path in REFERENCE.glob("search_*.json")))
def test_finds_the_rules_of_the_reference_in_order(name):
    searches = reference(name)
    for case in searches["cases"]:
        data = prepare(reference_dataset(searches, case["rows"]), "error", ONE_THREAD)
        found = Searcher(data, Options(), ONE_THREAD).search()
        expected = [rule for step in case["steps"] for rule in step["added"]]
        assert [described(data, rule) for rule in found] == expected


def found_and_expected(kind, seed):
    data = prepare(awkward_dataset(kind, seed), "error", ONE_THREAD)
    options = VARIED_OPTIONS[seed // 8 % 3]
    rows = np.sort(np.random.default_rng(seed).integers(len(data), size=len(data)))
    found = Searcher(data, options, ONE_THREAD).search(rows)
    return found, twins.forward_search(data, rows, options)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("kind", KINDS)
def test_no_bound_changes_a_winner(kind, seed):
    found, expected = found_and_expected(kind, seed)
    assert found == expected


@pytest.mark.parametrize("kind", KINDS)
def test_a_bootstrap_sample_is_searched_like_its_rows(kind):
    data = prepare(awkward_dataset(kind, 3, sizes=[1500]), "error", ONE_THREAD)
    searcher = Searcher(data, Options(), ONE_THREAD)
    samples = searcher.bootstrap(3, np.random.default_rng(1))
    for seed, found in zip(np.random.default_rng(1).integers(2**63, size=3), samples, strict=True):
        counts = twins.splitmix_counts(np.arange(len(data)), seed, len(data))
        assert found == searcher.search(np.repeat(np.arange(len(data)), counts))


def test_draws_are_uniform_with_replacement():
    rows, counts = np.arange(0, 200_000, 2, dtype=np.uint32), np.zeros(200_000, dtype=np.int32)
    draw_counts(rows, 7, True, counts)
    np.testing.assert_array_equal(counts, twins.splitmix_counts(rows, 7, len(counts)))
    assert (counts[rows] > 0).mean() == pytest.approx(1 - np.exp(-1), abs=0.005)


def test_a_share_of_rows_is_not_pushed_up_by_rounding():
    assert [rows_in_share(0.07, 100), rows_in_share(0.07, 101), rows_in_share(1e-9, 5)] == [7, 8, 1]


def test_the_pool_keeps_the_first_form_of_a_rule_and_counts_samples():
    a, b, c = (0, "<=", 1.0), (1, ">", 2.0), (2, "==", 1.0)
    pool = pool_rules([[(a,), (a, b), (b, a)], [(b, a)]], given=[(c,), (a,)])
    assert list(pool.items()) == [((c,), 0), ((a,), 1), ((a, b), 2)]
