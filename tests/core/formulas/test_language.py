"""The language of formulas: what it means, and what it refuses."""

from math import inf, nan

import numpy as np
import pytest

from brp_gable import DataError
from brp_gable.features.formulas import Formula

KINDS = {"x": "number", "y": "number", "class": "number", "µ g": "number", "day": "date"}
KINDS |= {"sex": ["F", "M"], "flag": [0, 1], "grade": [1, 2, 4]}
PATIENT = {"x": 0.0, "y": nan, "class": 3.0, "µ g": 8.0, "day": 1.5}
PATIENT |= {"sex": 1.0, "flag": 1.0, "grade": 2.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("`µ g` / 2 - class ** 2\n + -2 ** 2", -9),
        ("grade * flag + (sex == 'm') + (grade in [1, 2]) + (sex not in ('F',))", 6),
        ("min(class, 5, 4) + max(x, -1) + abs(-2) + sqrt(4) + log(exp(1))", 8),
        ("1 < class <= 3 and flag and not x != 0", 1),
        ("y > 1 or class == 3", 1),
        ("y > 1 and class == 2", 0),
        ("y > 1 or class == 2", nan),
        ("y ** 0", nan),
        ("y / x", nan),
        ("max(1, y)", nan),
        ("y not in [1]", nan),
        ("1 / x if y > 0 else 2", nan),
        ("y if x > 0 else 2", 2),
        ("log(x) if x > 0 else 2", 2),
        ("x > 0 and log(x) > 1", 0),
        ("log(x) > 1 and x > 0", inf),
        ("y + 1 / x", inf),
        ("x / x", inf),
        ("min(1, exp(1000))", inf),
        ("(-class) ** 0.5", inf),
        ("exp(-1000)", 0),
        ('day <= "1970-01-02" and day > "1970-01-02 11:00" and day - day == 0', 1),
    ],
)
def test_columns_and_one_patient_have_the_stated_meaning(text, expected):
    formula = Formula(text, KINDS)
    columns = {name: np.full(2, value) for name, value in PATIENT.items()}
    np.testing.assert_equal(formula.of_columns(columns, 2), [expected] * 2)
    np.testing.assert_equal(formula.of_patient(PATIENT), expected)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("x + clas", "character 5 .* unknown name 'clas'. Did you mean 'class'"),
        ("x + sex", "character 5 .* has texts where it needs a number"),
        ("sex == 'W'", "character 8 .* a level that 'sex' lacks"),
        ("x ^ 2", r"character 3 .* Write \*\*"),
        ("x # 2", "character 3"),
        ("2x", "lacks a sign"),
        ("x +", "at its end"),
        ("", "at its end"),
        ("x and y", "needs a comparison"),
        ("day > 2020", "needs a date"),
        ("log(x, 2)", "one value"),
        ("open('f')", "unknown function"),
        ("x.real", "character 2"),
        ("x[0]", "cannot hold"),
        ("x // 2", "cannot hold"),
        ("x in [y]", "needs a list"),
        ("1e999", "too large"),
        ("-" * 9000 + "x", "deep"),
        ("abs(" * 50 + "x" + ")" * 50, "deep"),
        ("x + " * 3000 + "x", "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_pointed_at(text, told):
    with pytest.raises(DataError, match=told) as refusal:
        Formula(text, KINDS)
    assert refusal.value.code == "invalid_formula"


def test_a_formula_tells_its_names_and_summands():
    formula = Formula("2 * log(`µ g`) + (1 if flag else 2) * x - (y - 13)", KINDS)
    assert formula.names == ["µ g", "flag", "x", "y"]
    expected = [(1, "2 * log(`µ g`)"), (1, "(1 if flag else 2) * x"), (-1, "y - 13")]
    assert formula.syntax.summands == expected
