"""Each limit holds in each format, and exactly at its number."""

import gzip
import json
from unittest.mock import patch

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brp_gable.errors import LimitError
from brp_gable.tables.limits import check_json_depth
from brp_gable_schemas.tables import TableLimits
from tests.core.tables.files import (
    OFFICE_WAYS,
    TEXT_WAYS,
    cohort,
    inspect,
    parquet,
    read,
    refusal,
    with_outcome,
)

pytestmark = pytest.mark.usefixtures("in_process")
VETERAN = cohort("veteran")
SURVIVAL = {"time": "time", "event": "status"}
WAYS = ["byte-order mark", "write.table", "JSON", "JSON columns", "Parquet", "xlsx, all text"]
WAYS += ["xls", "SPSS", "Stata", "SAS transport"]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("limit", [{"max_rows": 136}, {"max_columns": 7}, {"max_cells": 1095}])
def test_a_table_past_a_limit_is_refused_by_its_name(way, limit):
    [(setting, most)] = limit.items()
    message = refusal("limit_exceeded", (TEXT_WAYS | OFFICE_WAYS)[way](VETERAN), limit, **SURVIVAL)
    assert f"{most:,}, set by {setting} (BRP_GABLE_{setting.upper()})" in message


def test_a_table_at_every_limit_is_read():
    plain = VETERAN.write_csv().encode()
    content = gzip.compress(plain)
    limits = {"max_rows": 137, "max_columns": 8, "max_cells": 1096, "max_levels": 4}
    limits |= {"max_upload_bytes": len(content), "max_decompressed_bytes": len(plain)}
    assert len(read(content, limits, **SURVIVAL).dataset.predictors) == 6
    for setting in ("max_upload_bytes", "max_decompressed_bytes"):
        lower = limits | {setting: limits[setting] - 1}
        assert setting in refusal("limit_exceeded", content, lower, **SURVIVAL)


def test_a_text_that_is_stored_once_counts_in_every_cell():
    content = parquet(pl.DataFrame({"note": ["x" * 1000] * 1000, "y": [0, 1] * 500}))
    limit = {"max_decompressed_bytes": 100 * len(content)}
    assert "max_decompressed_bytes" in refusal("limit_exceeded", content, limit, target="y")


def test_too_many_levels_leave_a_column_out_unless_it_is_asked_for():
    content, limit = with_outcome(x=[*"abcd"] * 20, code=[1, 2, 3, 4] * 20), {"max_levels": 3}
    assert inspect(content, limit, target="y").columns[2].reason == "too_many_levels"
    for asked in ({"features": ["x"]}, {"categorical": ["code"]}):
        assert "max_levels" in refusal("limit_exceeded", content, limit, target="y", **asked)


def depth_of(value):
    return 1 + max(map(depth_of, value), default=0) if isinstance(value, list) else 0


@settings(max_examples=40)
@given(
    st.recursive(st.text('[]{}"\\', max_size=4), st.lists, max_leaves=8),
    st.sampled_from([3, 2**20]),
)
def test_the_depth_of_json_is_counted_outside_its_strings(value, piece):
    nested = [[[[{"[": value}]]]]
    content, depth = json.dumps(nested).encode(), 5 + depth_of(value)
    with patch("brp_gable.tables.limits._PIECE", piece):
        check_json_depth(content, TableLimits(max_json_depth=depth))
        with pytest.raises(LimitError, match="max_json_depth"):
            check_json_depth(content, TableLimits(max_json_depth=depth - 1))
