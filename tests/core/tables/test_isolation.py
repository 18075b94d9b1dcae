"""Binary files are read in a process of their own, which a damaged one may take down."""

import os
from functools import partial

import psutil
import pytest

from brp_gable.errors import LimitError
from brp_gable.tables.reading import read_apart
from brp_gable_schemas.tables import TableLimits
from tests.core.tables.files import cohort, meaning, parquet, read, refusal, xlsx

VETERAN = cohort("veteran")
SURVIVAL = {"time": "time", "event": "status"}


@pytest.fixture(autouse=True)
def no_process_is_left():
    before = psutil.Process().children()
    yield
    assert set(psutil.Process().children()) <= set(before)


def test_a_table_and_a_refusal_come_back():
    clean = meaning(read(VETERAN.write_csv(), **SURVIVAL))
    assert meaning(read(parquet(VETERAN), **SURVIVAL)) == clean
    assert "max_rows" in refusal("limit_exceeded", parquet(VETERAN), {"max_rows": 9}, **SURVIVAL)


def test_large_json_is_watched_too():
    content = VETERAN.write_json() + " " * 2**23
    assert read(content, **SURVIVAL).summary.rows == VETERAN.height
    assert refusal("limit_exceeded", content, {"max_reading_memory_bytes": 1}, **SURVIVAL)


def test_a_reader_that_aborts_leaves_us_running():
    assert read_apart(os.abort, TableLimits()) is None


def test_a_reader_that_takes_too_much_memory_is_stopped():
    with pytest.raises(LimitError, match="max_reading_memory_bytes"):
        read_apart(partial(list, range(10**8)), TableLimits(max_reading_memory_bytes=2**28))


def test_a_fault_of_ours_is_not_blamed_on_the_file():
    with pytest.raises(RuntimeError):
        read_apart(partial(int, "x"), TableLimits())


def test_a_workbook_with_a_broken_sheet_is_refused():
    content = bytearray(xlsx(Data=[VETERAN.columns, *VETERAN.rows()]))
    content[content.index(b"sheet1.xml") + 200] ^= 0xFF
    assert "damaged" in refusal("damaged_file", bytes(content), **SURVIVAL)
