"""The risks of patients who are still free of the event at some time."""

import json
from functools import cache

import numpy as np
import pytest

from brp_gable import BRPGableCompetingRisks, BRPGableSurvival, DataError, Model
from tests.cohorts import reference
from tests.registries import HAZARDS, late_registry

PATIENTS = [{"stage": 0, "age": 50}, {"stage": 1, "age": 70}]
COMPETING_HAZARD = 0.1


@cache
def fitted(competes, refits=0):
    X, y, entry = late_registry(
        1500 if refits else 6000, competing_hazard=competes and COMPETING_HAZARD
    )
    kind = BRPGableCompetingRisks if competes else BRPGableSurvival
    estimator = kind(method="compact", n_bootstraps=0, stability_refits=refits, random_state=0)
    return estimator.fit(X, y, entry=entry).model_


@pytest.mark.parametrize("competes", [False, True])
def test_risks_after_entry_are_the_true_ones(competes):
    both = HAZARDS + competes * COMPETING_HAZARD
    true = HAZARDS / both * -np.expm1(-both * np.array([3, 1]))
    found = fitted(competes).predict(PATIENTS, [5], entry=[2, 4])[:, 0]
    np.testing.assert_allclose(found, true, atol=0.025)


@pytest.mark.parametrize("competes", [False, True])
def test_they_are_the_risks_from_the_start_among_those_still_free(competes):
    model = fitted(competes)
    pairs = zip(model.explain(PATIENTS, [2, 5]), model.explain(PATIENTS, [5], entry=2), strict=True)
    for from_start, later in pairs:
        then, last = from_start["risks"]
        free = 1 - then["risk"] - then.get("competing_risk", 0)
        for key in last.keys() - {"horizon"}:
            assert later["risks"][0][key] == pytest.approx((last[key] - then[key]) / free, abs=2e-4)


@pytest.mark.parametrize("competes", [False, True])
def test_one_entry_for_all_is_one_for_each_and_leaves_the_model_as_it_was(competes):
    model = fitted(competes)
    before, risks = model.explain(PATIENTS, [5]), model.predict(PATIENTS, [4, 5], entry=[1, 3])
    for row, answer in enumerate(model.explain(PATIENTS, [4, 5], entry=[1, 3])):
        assert [answer] == model.explain([PATIENTS[row]], [4, 5], entry=1 + 2 * row)
        np.testing.assert_allclose([at["risk"] for at in answer["risks"]], risks[row])
    assert model.explain(PATIENTS, [5]) == before


def test_competing_reasons_add_up_to_the_difference_from_the_average_patient():
    model = fitted(True)
    average = model.scorer.since(3).average([5])["risks"][0]["risk"]
    for answer in model.explain(PATIENTS, [5], entry=3):
        effects = sum(reason["effect"] for reason in answer["reasons"])
        assert effects == pytest.approx(answer["risks"][0]["risk"] - average, abs=1e-6)


def test_a_range_widens_as_fewer_events_lie_between_entry_and_horizon():
    def width(entry):
        [at] = fitted(False, 20).explain(PATIENTS[:1], [5], entry=entry)[0]["risks"]
        assert at["low"] < at["risk"] < at["high"]
        return np.log(np.log1p(-at["high"]) / np.log1p(-at["low"]))

    assert width(None) == pytest.approx(width(0))
    assert width(4.8) > 1.5 * width(3)


def test_default_horizons_are_those_after_entry():
    model = fitted(False)
    first, *later = model.document.horizons
    assert [at["horizon"] for at in model.explain(PATIENTS, entry=first)[0]["risks"]] == later


@pytest.mark.parametrize(
    ("entry", "code"),
    [(5, "invalid_horizon"), ([1, 6], "invalid_horizon")]
    + [(entry, "invalid_option") for entry in (-1, np.nan, "2", True, 1e9, [1, 2, 3], [[1, 2]])],
)
def test_a_wrong_entry_is_refused(entry, code):
    with pytest.raises(DataError, match="`entry`") as refusal:
        fitted(False).predict(PATIENTS, [5], entry=entry)
    assert refusal.value.code == code


def test_a_model_without_time_takes_no_entry():
    document = reference("paper_model")
    del document["baseline"]
    document.pop("horizons", None)
    model = Model.from_json(
        json.dumps(document | {"outcome": {"type": "continuous", "target": "y"}})
    )
    with pytest.raises(DataError, match="takes `entry`"):
        model.predict({}, entry=1)
