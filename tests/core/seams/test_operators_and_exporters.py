import sys
from typing import get_args

import numpy as np
import pytest

from brp_gable import DataError, export
from brp_gable.scoring.conditions import OPERATORS
from brp_gable_schemas.rules import Operator
from tests.cohorts import paper_model


@pytest.mark.parametrize("name", get_args(Operator))
def test_an_operators_test_interval_and_complement_agree(name):
    meaning, values = OPERATORS[name], np.append(np.arange(-2.0, 6), np.nan)
    operand = frozenset({2.0, 4.0}) if name == "in" else 2.0
    met = meaning.test(values, operand)
    assert 0 < met.sum() < len(met)
    assert met[-1] == (name == "missing")
    assert met.tolist() == [meaning.test(value, operand) for value in values.tolist()]
    if meaning.interval:
        low, high = meaning.interval(operand)
        np.testing.assert_array_equal(met, (low < values) & (values <= high))
    if meaning.complement:
        other = OPERATORS[meaning.complement].test(values, operand)
        np.testing.assert_array_equal(other[:-1], ~met[:-1])


TERM_LIST = """
from brp_gable.export import Exporter
from brp_gable_schemas.base import Schema

class Options(Schema):
    joint: str = "+"

EXPORTER = Exporter(Options, lambda scorer, o: o.joint.join(t.id for t in scorer.document.terms))
"""


def test_a_format_is_one_file(tmp_path, monkeypatch):
    model = paper_model()
    with pytest.raises(DataError, match="must be one of pmml, sql"):
        model.export("ids")
    (tmp_path / "ids.py").write_text(TERM_LIST)
    monkeypatch.setattr(export, "__path__", [*export.__path__, str(tmp_path)])
    assert model.export("ids", joint=" ").split() == [term.id for term in model.terms]
    with pytest.raises(DataError, match="dialect: unknown key"):
        model.export("ids", dialect="sqlite")
    del sys.modules["brp_gable.export.ids"]
