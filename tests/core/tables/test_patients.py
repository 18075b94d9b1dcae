"""Several rows of one patient."""

import numpy as np
import pytest

from tests.core.tables.files import delimited, read, refusal, warned

PATIENTS = 60
IDS = {
    "text": lambda k: f"C-{k * 7919 % 9973}",
    "counted": lambda k: k + 1,
    "long": lambda k: 100_000 + k * 7919 % 99_991,
}


def visits(name, number, seed=0):
    rng = np.random.default_rng(seed)
    owners = np.repeat(np.arange(PATIENTS), rng.integers(1, 7, PATIENTS))
    age, died = rng.integers(30, 90, PATIENTS), rng.integers(0, 2, PATIENTS)
    rows = [[number(k), age[k], round(rng.normal(), 2), died[k]] for k in owners.tolist()]
    return [name, "age", "lab", "died"], rows, owners


def same_groups(found, owners):
    pairs = set(zip(found.dataset.outcome.groups.tolist(), owners.tolist(), strict=True))
    return len(pairs) == len(dict(pairs)) == PATIENTS


@pytest.mark.parametrize("layout", ["together", "shuffled", "first row only"])
@pytest.mark.parametrize("kind", IDS)
@pytest.mark.parametrize("name", ["case_id", "v1"])
def test_a_repeating_identifier_groups_the_rows_whatever_its_name(name, kind, layout):
    header, rows, owners = visits(name, IDS[kind])
    if layout == "shuffled":
        order = np.random.default_rng(1).permutation(len(rows))
        rows, owners = [rows[k] for k in order], owners[order]
    for k in np.flatnonzero(np.diff(owners) == 0) + 1 if layout == "first row only" else ():
        rows[k][0] = None
    found = read(delimited([header, *rows]), target="died")
    assert warned(found) == {("repeated_patients", name), ("identifier", name)}
    assert "the rows were grouped by it" in found.warnings[0].message
    assert same_groups(found, owners)


def test_an_excluded_identifier_still_groups():
    header, rows, owners = visits("v1", IDS["text"])
    assert same_groups(read(delimited([header, *rows]), target="died", features=["lab"]), owners)


@pytest.mark.parametrize("seed", range(5))
def test_columns_that_follow_from_one_another_are_no_patients(seed):
    rng = np.random.default_rng(seed)
    rows = [["record_id", "born", "age", "decade", "dx", "diagnosis", "lab", "died"]]
    for k, age in enumerate(np.sort(rng.integers(20, 90, 300)).tolist()):
        dx, number = int(rng.integers(10, 50)), None if k % 19 == 7 else k
        rest = [f"E{dx}", f"kind {dx * 37 % 101}", rng.normal(), rng.integers(2)]
        rows.append([number, 2020 - age, age, age // 10, *rest])
    found = read(delimited(rows), target="died")
    assert (warned(found), found.dataset.outcome.groups) == ({("identifier", "record_id")}, None)


def test_a_record_whose_outcome_is_on_another_row_is_refused():
    rows = [["record_id", "redcap_event_name", "age", "creat", "died"]]
    for k in range(PATIENTS):
        rows += [[k, "baseline", 30 + k * 7 % 50, 1.5, None], [k, "month_12", None, k % 7, k % 2]]
    message = refusal("several_rows", delimited(rows), target="died")
    assert all(part in message for part in ("'age'", "'record_id'", "one row for each patient"))
    assert read(delimited(rows), target="died", exclude=["age"]).summary.rows_used == PATIENTS
