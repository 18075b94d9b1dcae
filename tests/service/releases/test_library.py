"""This release keeps each earlier one's names, seeded fits and pickles."""

import gzip
import json
import pickle

import pytest

from brp_gable_schemas.codes import CODES
from tests.service.releases import library
from tests.service.releases.record import HERE
from tests.service.releases.test_releases import RELEASES, recorded, still_holds

pytestmark = pytest.mark.parametrize("release", RELEASES)
# The kernels reorder their sums to suit the processor.
ACROSS_MACHINES = 1e-6


@pytest.mark.parametrize("kind", library.ESTIMATORS)
@pytest.mark.parametrize("method", library.PAPERS_METHODS)
def test_a_seeded_fit_on_complete_data_gives_the_same_model(release, method, kind):
    now = library.fit_answers(library.fitted(kind, method), kind)
    still_holds(now, recorded(release, "library")["fits"][method][kind], ACROSS_MACHINES)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("kind", library.ESTIMATORS)
def test_pickled_estimators_and_results_answer_as_they_did(release, kind):
    kept = pickle.loads(gzip.decompress((HERE / release / "results.pickle.gz").read_bytes()))[kind]
    still_holds(library.result_answers(kept, kind), recorded(release, "library")["results"][kind])
    assert all(map(repr, kept.values()))
    assert kept["estimator"].fit(*library.complete_cohort(kind)).model_.terms


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_every_other_pickled_estimator_answers_as_it_did(release):
    kept = pickle.loads(gzip.decompress((HERE / release / "results.pickle.gz").read_bytes()))
    others = kept.keys() - library.ESTIMATORS.keys()
    then = recorded(release, "library").get("estimators", {})
    still_holds({name: library.later_answers(kept[name]) for name in others}, then)


def test_no_name_flag_route_setting_or_code_is_lost(release, client):
    now = library.public_surface(client, CODES)
    for kind, then in json.loads((HERE / release / "surface.json").read_text()).items():
        assert set(then) - set(now[kind]) == set(), kind
