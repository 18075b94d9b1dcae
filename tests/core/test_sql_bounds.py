"""Bounds and units in a column of texts, in SQL as in `Model.predict`."""

import pytest

from tests.core.test_sql import database, linear, model_of, numeric, rule

__all__ = ["database"]
BOUNDS = [">60", " > 60", ">=60", "<=60", "60+", "<0.1", "<=0.1", ">0", "<0", "60", ">999", "999"]


@pytest.mark.parametrize("fill", [False, True])
@pytest.mark.parametrize("unit", [None, "years"])
def test_a_bound_or_a_unit_keeps_its_meaning(database, unit, fill):
    cutoffs = [60, 60.00000000000001, 0.09999999999999999, 0]
    terms = [rule(2**k, ("x", ">", cutoff)) for k, cutoff in enumerate(cutoffs)]
    model = model_of([numeric("x", unit=unit, na_values=[999])], [*terms, linear(1, "x", 0, 70)])
    texts = BOUNDS + ([f"{text} Years" for text in BOUNDS] + ["1year"] if unit else [])
    refused = database.check(model, {"x": "TEXT"}, [{"x": x} for x in texts], fill_missing=fill)
    assert refused == (0 if fill else 1 + bool(unit))
