"""Weights and a patient's several rows in an interpretation."""

from dataclasses import replace

import numpy as np
import pytest

from brp_gable import DataError, interpret
from brp_gable.interpretation import aggregate
from tests.core.interpretation.cases import KINDS, case, competing_case


def outcomes(seen):
    groups = [side for split in seen.subgroups.values() for side in vars(split).values()]
    return np.concatenate(
        [
            [*group.curve.survival, *group.curve.low]
            if group.curve
            else list(dict(group.rate or group.mean).values())
            for group in groups
        ]
    )


@pytest.mark.parametrize("kind", [*KINDS, "competing"])
def test_a_weight_is_as_many_copies_of_one_patient(kind):
    made = competing_case(4) if kind == "competing" else case(kind, 4)
    copies = np.where(made.X["age"] > 60, 3, np.arange(400) % 2)
    rows = np.repeat(np.arange(400), copies)
    weighted = interpret(made.model, made.X, made.y, sample_weight=copies)
    repeated = {name: values[rows] for name, values in made.X.items()}
    grouped = interpret(made.model, repeated, made.y[rows], groups=rows)
    assert outcomes(weighted) == pytest.approx(outcomes(grouped))
    np.testing.assert_allclose(weighted.overlap.jaccard, grouped.overlap.jaccard)
    assert weighted.ale["stage"].effect == pytest.approx(grouped.ale["stage"].effect)
    age = weighted.ale["age"]
    upper_edges = np.minimum(np.searchsorted(age.x, repeated["age"], "right"), len(age.x) - 1)
    assert np.take(age.effect, upper_edges).mean() == pytest.approx(0)
    with pytest.raises(DataError, match="give y too"):
        interpret(made.model, made.X, sample_weight=copies)


def test_a_case_control_samples_rates_are_those_of_its_population():
    made = case("binary")
    split = aggregate(made.model, made.data, prevalence=0.02).subgroups["R1"]
    lower, higher = sorted(side.rate.estimate for _, side in split)
    assert lower < 0.02 < higher < 0.1


@pytest.mark.parametrize("patients", [8, 60])
def test_many_rows_of_a_few_patients_are_still_a_small_group(patients):
    made, rows = case("survival", 8, rows=patients), np.repeat(np.arange(patients), 12)
    data = made.data.take(rows)
    once = aggregate(made.model, made.data)
    often = aggregate(made.model, replace(data, outcome=replace(data.outcome, groups=rows)))
    assert [(each.rules, each.patients // 12) for each in often.patterns] == [
        (each.rules, each.patients) for each in once.patterns
    ]

    def curves(seen):
        return [
            side and side.curve.at_risk for split in seen.subgroups.values() for _, side in split
        ]

    assert curves(often) == curves(once)
    assert (often.participants is None) == (patients < 11)
