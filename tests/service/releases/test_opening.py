"""This release opens what each earlier one stored. Mend the product, never those folders."""

import json

import pytest

from brp_gable import Model, __version__
from tests.service.helpers import import_document
from tests.service.releases import library
from tests.service.releases.record import HERE
from tests.service.releases.stored import (
    OTHER_SCIKIT_LEARN,
    RELEASES,
    aliases,
    recorded,
    replayed,
    restored,
    still_holds,
    unpickled,
)


def test_every_release_is_kept():
    assert {"0.1.0", "0.2.0", "0.3.0", __version__} <= set(RELEASES)
    assert {"binary", "continuous", "survival"} <= set(aliases("0.1.0"))


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_database_answers_as_it_did(release, make_client, tmp_path, request):
    replayed(release, "sqlite", restored(release, "sqlite", tmp_path, request), make_client)


@pytest.mark.parametrize(("release", "alias"), [(r, a) for r in RELEASES for a in aliases(r)])
def test_a_stored_document_predicts_as_it_did(release, alias, client):
    text = (HERE / release / f"{alias}-model.json").read_text()
    still_holds(json.loads(Model.from_json(text).to_json()), json.loads(text))
    (then,) = (
        exchange
        for exchange in recorded(release, "sqlite")["exchanges"]
        if exchange["body"] and exchange["body"]["model_id"] == alias
    )
    model_id = import_document(client, json.loads(text))
    now = client.post("/predict", json=then["body"] | {"model_id": model_id}).json()
    still_holds(now, then["answer"] | {"model_id": model_id})


@OTHER_SCIKIT_LEARN
@pytest.mark.parametrize("release", RELEASES)
def test_every_pickled_estimator_answers_as_it_did(release):
    kept, then = unpickled(release), recorded(release, "library")
    later = then.get("estimators", {})
    assert kept.keys() == library.ESTIMATORS.keys() | later.keys()
    for kind in library.ESTIMATORS:
        now = library.fit_answers(kept[kind]["estimator"], kind)
        still_holds(now, then["results"][kind]["fit"])
    for name, answers in later.items():
        still_holds(library.later_answers(kept[name]), answers)
