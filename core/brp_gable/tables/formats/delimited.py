"""CSV, TSV and their kin."""

import re

import numpy as np
import polars as pl

from brp_gable.arrays import Ints
from brp_gable.tables.formats.decoding import Text
from brp_gable.tables.formats.dialect import HEAD_BYTES, sniff
from brp_gable.tables.formats.layout import blank_rows, trim
from brp_gable.tables.formats.plain_numbers import PlainNumbers
from brp_gable.tables.formats.records import Records
from brp_gable.tables.table import Column, Request, Table, no_rows
from brp_gable_schemas.tables import Source


def with_plain_line_ends(content: bytes) -> bytes:
    head = content[:HEAD_BYTES]
    if b"\r\r\n" in head:
        content = content.replace(b"\r\r\n", b"\n")
    elif re.search(rb"\r[^\n]", head) and b"\n" not in head:
        content = content.replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")


def read_delimited(text: Text, request: Request) -> Table:
    content = with_plain_line_ends(text.utf8)
    dialect = sniff(content, request)
    records = Records(content, dialect, request.limits)
    records.check_size()
    plain = PlainNumbers()
    cells, rows = _gather(records, plain, request)
    columns = [
        Column(header, cells[name], mark=plain.mark(name), lower_name=lower)
        for header, lower, name in zip(dialect.headers, dialect.lower_names, cells, strict=False)
    ]
    columns, row_numbers, notices = trim(columns, rows + dialect.rows_above + 1)
    source = Source(
        format="csv",
        encoding=text.encoding,
        separator=dialect.separator,
        header_row=dialect.header_row,
    )
    notices = [*text.notices, *records.notices, *notices]
    return Table(columns, row_numbers, source, request.limits, notices)


def _gather(
    records: Records, plain: PlainNumbers, request: Request
) -> tuple[dict[str, pl.Series], Ints]:
    """Each column's cells, and the positions of the rows that are not blank."""
    blocks: list[pl.DataFrame] = []
    kept: list[pl.Series] = []
    for block in records.blocks(plain):
        kept.append(~blank_rows(block))
        if not blocks and not request.as_written:
            plain.choose(block, request.options.decimal)
        blocks.append(plain.convert(block if kept[-1].all() else block.filter(kept[-1])))
    if not blocks:
        raise no_rows()
    first = blocks[0].schema
    if spoilt := [name for name in first if first[name] != pl.String and name not in plain.forms]:
        # Numbers at first and something else further down: fetch their texts again.
        for position, block in enumerate(records.blocks(PlainNumbers())):
            texts = block.select(spoilt).filter(kept[position])
            blocks[position] = blocks[position].with_columns(texts)
    cells = pl.concat(blocks, rechunk=False).to_dict()
    return cells, np.flatnonzero(pl.concat(kept).to_numpy())
