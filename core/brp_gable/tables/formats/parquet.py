"""Parquet."""

import io

import numpy as np
import polars as pl

from brp_gable.tables.limits import check_shape
from brp_gable.tables.table import Column, Request, Table
from brp_gable_schemas.tables import Source


def read_parquet(content: bytes, request: Request) -> Table:
    scan = pl.scan_parquet(io.BytesIO(content))
    width = scan.collect_schema().len()
    check_shape(0, width, request.limits)
    check_shape(scan.select(pl.len()).collect().item(), width, request.limits)
    frame = scan.collect()
    columns = [
        Column(cells.name, _plain(cells), position=position)
        for position, cells in enumerate(frame.iter_columns())
    ]
    return Table(columns, np.arange(frame.height) + 1, Source(format="parquet"), request.limits)


def _plain(cells: pl.Series) -> pl.Series:
    if isinstance(cells.dtype, pl.Binary):
        try:
            return cells.cast(pl.String)
        except pl.exceptions.PolarsError:
            return cells.bin.encode("hex")
    if isinstance(cells.dtype, pl.Categorical | pl.Enum | pl.Null):
        return cells.cast(pl.String)
    return cells
