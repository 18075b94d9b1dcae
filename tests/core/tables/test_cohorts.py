"""The public cohorts: their warnings, and the same data however they were saved."""

import re
from functools import cache
from pathlib import Path

import pytest

from brp_gable.fitting import fit_model
from brp_gable_schemas.options import Options
from tests.cohorts import DATA
from tests.core.tables.files import (
    OFFICE_WAYS,
    OUTCOMES,
    TEXT_WAYS,
    cohort,
    delimited,
    grid,
    meaning,
    read,
    refusal,
    warned,
)

pytestmark = pytest.mark.usefixtures("in_process")
WARNINGS = {
    "flchain": {("many_missing", "creatinine")},
    "lung": {("event_coding", "status"), ("many_missing", "meal.cal")},
    "mgus2": {("identifier", "id"), ("leakage", "ptime")},
    "pima": {("many_missing", "triceps"), ("many_missing", "insulin")},
}
WAYS = TEXT_WAYS | OFFICE_WAYS
ROWS = 120


@cache
def sample(name):
    """Rows from all over the cohort, under names that every statistics package allows."""
    frame = cohort(name).rename(lambda column: re.sub(r"\W", "_", column))
    frame = frame.gather_every(max(1, frame.height // ROWS))
    return frame, meaning(read(frame.write_csv(), **OUTCOMES[name]))


def test_every_cohort_has_its_outcome_listed():
    assert {path.stem for path in DATA.glob("*.csv")} == set(OUTCOMES)


@pytest.mark.parametrize("name", OUTCOMES)
def test_a_cohort_fits_with_only_its_outcome_named(name):
    found, frame = read(DATA / f"{name}.csv", **OUTCOMES[name]), cohort(name)
    assert warned(found) == WARNINGS.get(name, set())
    assert found.summary.rows == found.summary.rows_used == frame.height
    assert [c.missing for c in found.summary.columns] == list(frame.null_count().row(0))
    used = {predictor.name for predictor in found.dataset.predictors}
    assert used == set(frame.columns) - {"id", *OUTCOMES[name].values()}
    assert fit_model(found.dataset, Options(n_bootstraps=2, penalty="min")).model.terms


def test_the_leak_in_mgus2_takes_its_event_flag_along():
    assert "'pstat'" in read(DATA / "mgus2.csv", **OUTCOMES["mgus2"]).warnings[0].message


@pytest.mark.parametrize("way", WAYS)
def test_every_cohort_reads_the_same_however_it_was_saved(way):
    for name, outcome in OUTCOMES.items():
        frame, clean = sample(name)
        assert meaning(read(WAYS[way](frame), **outcome)) == clean, name


@pytest.mark.parametrize(("decimal", "group"), [(".", ","), (",", ".")])
@pytest.mark.parametrize("name", ["lung", "mgus2", "wdbc", "flchain"])
def test_thousands_separators_follow_the_files_decimal_mark(name, decimal, group):
    content = delimited(grid(cohort(name)), ";", decimal=decimal, group=group)
    options = OUTCOMES[name]
    if name == "lung":  # It has whole numbers only, so nothing tells the mark.
        assert "`decimal`" in refusal("ambiguous_number", content, **options)
        options = options | {"decimal": "point" if decimal == "." else "comma"}
    assert meaning(read(content, **options)) == meaning(
        read(DATA / f"{name}.csv", **OUTCOMES[name])
    )


def test_a_sas_data_set_gives_the_model_of_the_clean_file():
    """The file is veteran.csv, converted with ReadStat."""
    sources = (Path(__file__).with_name("veteran.sas7bdat"), DATA / "veteran.csv")
    datasets = (read(source, **OUTCOMES["veteran"]).dataset for source in sources)
    from_sas, clean = (fit_model(data, Options(n_bootstraps=5)).model for data in datasets)
    assert from_sas == clean
    assert clean.terms
