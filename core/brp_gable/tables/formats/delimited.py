"""CSV, TSV and their kin."""

import re
from typing import Literal

import numpy as np
import polars as pl

from brp_gable.scoring.values import MISSING_TEXTS
from brp_gable.tables.formats.decoding import Text
from brp_gable.tables.formats.dialect import HEAD_BYTES, sniff
from brp_gable.tables.formats.layout import blank_rows, trim
from brp_gable.tables.formats.records import Records
from brp_gable.tables.numbers import mark_shown
from brp_gable.tables.table import Column, Mark, Request, Table, no_rows
from brp_gable_schemas.tables import Source

# From this many rows on, plain numbers are not kept as text, which takes twice their memory.
PACKED_FROM = 2_000
Packing = Mark | Literal["whole"]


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
    cells, packings, rows = _gather(records, request)
    columns = [
        Column(header, cells[name], mark=None if packing == "whole" else packing)
        for header, name in zip(dialect.headers, cells, strict=False)
        for packing in [packings.get(name)]
    ]
    columns, row_numbers, notices = trim(columns, rows + dialect.header_row + 1)
    source = Source(
        format="csv",
        encoding=text.encoding,
        separator=dialect.separator,
        header_row=dialect.header_row,
    )
    notices = [*text.notices, *records.notices, *notices]
    return Table(columns, row_numbers, source, request.limits, notices)


def _gather(
    records: Records, request: Request
) -> tuple[dict[str, pl.Series], dict[str, Packing], np.typing.NDArray[np.intp]]:
    """Each column's cells, how those that are numbers were written, and the rows not blank."""
    pieces: dict[str, list[pl.Series]] = {name: [] for name in records.schema}
    packings: dict[str, Packing] = {}
    spoilt: list[str] = []
    kept: list[pl.Series] = []
    for block in records:
        kept.append(~blank_rows(block))
        texts = block if kept[-1].all() else block.filter(kept[-1])
        if len(kept) == 1 and texts.height >= PACKED_FROM and not request.as_written:
            packings = _packings(texts, request.options.decimal)
        numbers = texts.select(_packed(name, packing) for name, packing in packings.items())
        for name in list(packings):
            if not _nothing_is_lost(texts[name], numbers[name]):
                del packings[name]
                spoilt += [name] if len(kept) > 1 else []
        for name, parts in pieces.items():
            parts.append(numbers[name] if name in packings else texts[name])
    if not kept:
        raise no_rows()
    if spoilt:  # Numbers at first and something else further down: fetch their texts again.
        again = [block.select(spoilt).filter(k) for block, k in zip(records, kept, strict=True)]
        pieces |= {name: [block[name] for block in again] for name in spoilt}
    cells = {name: pl.concat(parts, rechunk=False) for name, parts in pieces.items()}
    return cells, packings, np.flatnonzero(pl.concat(kept).to_numpy())


def _packings(texts: pl.DataFrame, decimal: Mark | None) -> dict[str, Packing]:
    packings: dict[str, Packing] = {}
    for cells in texts.head(PACKED_FROM).iter_columns():
        if cells.str.contains(r"^0[0-9]").any():
            continue  # Leading zeros help to tell an identifier.
        if not cells.str.contains("[0-9][.,]|[.,][0-9]").any():
            packings[cells.name] = "whole"
        elif (mark := mark_shown(cells)) and decimal in (None, mark):
            packings[cells.name] = mark
    return packings


def _packed(name: str, packing: Packing) -> pl.Expr:
    cells = pl.col(name)
    if packing == "whole":
        return cells.cast(pl.Int64, strict=False)
    if packing == "comma":
        pointless = pl.when(~cells.str.contains(".", literal=True)).then(cells)
        cells = pointless.str.replace(",", ".", literal=True)
    return cells.cast(pl.Float64, strict=False)


def _nothing_is_lost(texts: pl.Series, numbers: pl.Series) -> bool:
    if numbers.null_count() == texts.null_count():
        return True
    others = texts.filter(numbers.is_null()).drop_nulls().unique()
    return others.str.strip_chars().str.to_lowercase().is_in(list(MISSING_TEXTS)).all()
