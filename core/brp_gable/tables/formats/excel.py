"""Workbooks: the right sheet, its cells at full precision, and its merged cells."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Literal
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from brp_gable.errors import DataError
from brp_gable.tables.formats.decoding import PIECE
from brp_gable.tables.formats.layout import (
    HEAD_ROWS,
    Span,
    blank_rows,
    find_header,
    read_header,
    trim,
)
from brp_gable.tables.limits import check_shape
from brp_gable.tables.table import EMPTY_ROW, Column, Request, Table, name_key, no_rows, quoted
from brp_gable_schemas.tables import Source, TableLimits

# The address of a cell that has content; an empty but formatted one closes at once.
_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,9})([0-9]{1,12})["'][^<>]{0,200}(?<!/)>""")
_MERGED = re.compile(
    rb"""mergeCell\s+ref=["']([A-Z]{1,3})([0-9]{1,7}):([A-Z]{1,3})([0-9]{1,7})["']"""
)
_ROOMY_AREA = 2_000_000


def _column_number(letters: bytes) -> int:
    return sum(26**place * (letter - 64) for place, letter in enumerate(letters.upper()[::-1]))


def _search(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo | str, pattern: re.Pattern[bytes]
) -> Iterator[list[tuple[bytes, ...]]]:
    """The matches in each piece that has any. Pieces overlap, so one may come twice."""
    with archive.open(member) as stream:
        carried = b""
        while piece := stream.read(PIECE):
            if found := pattern.findall(carried + piece):
                yield found
            carried = piece[-256:]


def _check_extent(archive: zipfile.ZipFile, limits: TableLimits) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could take all memory."""
    for member in archive.infolist():
        rows = columns = cells = 0
        for addresses in _search(archive, member, _ADDRESS):
            letters, numbers = map(set, zip(*addresses, strict=True))
            rows = max(rows, *map(int, numbers))
            columns = max(columns, *map(_column_number, letters))
            cells += len(addresses)
            check_shape(rows - HEAD_ROWS, columns, limits)
        if rows * columns > max(_ROOMY_AREA, 100 * cells):
            message = (
                f"A sheet reaches to row {rows} and column {columns}, but is nearly empty. "
                "Delete the cells that lie far from the table."
            )
            raise DataError("malformed_table", message)


def read_workbook(content: bytes, kind: Literal["xlsx", "xls"], request: Request) -> Table:
    if kind == "xlsx":
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_extent(archive, request.limits)
    elif "EncryptedPackage".encode("utf-16-le") in content:
        message = "This workbook has a password. Save a copy without one."
        raise DataError("unsupported_format", message)
    book = fastexcel.read_excel(content)
    sheet, texts = _choose_sheet(book, request)
    spans = _spans(content, book, sheet, texts) if kind == "xlsx" else []
    head = _head(texts)
    header, names, lower_names = read_header(head, find_header(head, request), spans)
    check_shape(texts.height - header - 1, texts.width, request.limits)
    numbers = _load(book, sheet, "float")
    # Read as a float, the text "1.234" passes for a number; as a boolean, only a real one does.
    commas = texts.select(pl.any_horizontal(pl.all().str.contains(r"[0-9],[0-9]|\.[0-9]+\.").any()))
    real = _load(book, sheet, "boolean") if commas.item() or request.options.decimal else numbers
    keep = ~blank_rows(texts) & pl.Series(np.arange(texts.height) > header)
    spans = [span for span in spans if span.top > header and not _is_a_note(span, texts)]
    texts, numbers, real = (_spread(frame, spans) for frame in (texts, numbers, real))
    columns = [
        _column(name, lower, cells, numbers[cells.name], real[cells.name]).filter(keep)
        for name, lower, cells in zip(names, lower_names, texts.iter_columns(), strict=True)
    ]
    columns, row_numbers, warnings = trim(columns, np.flatnonzero(keep.to_numpy()) + 1)
    source = Source(format=kind, sheet=sheet, header_row=header + 1)
    blank = np.flatnonzero(~keep.to_numpy()[: row_numbers.max(initial=0)]) + 1
    odd = dict.fromkeys(blank[header + 1 :].tolist(), EMPTY_ROW) if request.every_row else {}
    return Table(columns, row_numbers, source, request.limits, warnings, odd_rows=odd)


def _spans(
    content: bytes, book: fastexcel.ExcelReader, sheet: str, texts: pl.DataFrame
) -> list[Span]:
    """The library reads merged cells as one cell and some empty ones."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        member = _member(archive, sheet)
        found = set(chain.from_iterable(_search(archive, member, _MERGED) if member else ()))
    if not found:
        return []
    spans = sorted(
        Span(int(top) - 1, _column_number(left) - 1, int(bottom) - 1, _column_number(right) - 1)
        for left, top, right, bottom in found
    )
    # The library leaves out the empty columns on the left.
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=1, dtypes="string")
    skipped = loaded.selected_columns[0].absolute_index
    height, width = texts.shape
    spans = [
        Span(top, left - skipped, min(bottom, height - 1), min(right - skipped, width - 1))
        for top, left, bottom, right in spans
    ]
    return [s for s in spans if 0 <= s.top <= s.bottom and 0 <= s.left <= s.right]


def _is_a_note(span: Span, texts: pl.DataFrame) -> bool:
    return span.right > span.left and sum(map(bool, texts.row(span.top))) == 1


def _load(
    book: fastexcel.ExcelReader, sheet: str, dtype: Literal["string", "float", "boolean"]
) -> pl.DataFrame:
    return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype).to_polars()


def _head(texts: pl.DataFrame) -> list[tuple[str, ...]]:
    return texts.head(HEAD_ROWS).fill_null("").rows()


def _choose_sheet(book: fastexcel.ExcelReader, request: Request) -> tuple[str, pl.DataFrame]:
    names = book.sheet_names
    if (asked := request.options.sheet) is not None:
        for name in names:
            if name_key(name) == name_key(asked):
                return name, _load(book, name, "string")
        message = f"The workbook has no sheet '{asked}'. Set `sheet` to one of {quoted(names, 50)}."
        raise DataError("unknown_sheet", message)
    matches: dict[str, int] = {}
    best = pl.DataFrame()
    for name in names:
        texts = _load(book, name, "string")
        if texts.height > 1:
            found = _match(_head(texts), request)
            if found > max(matches.values(), default=-2):
                best = texts
            matches[name] = found
    if not matches:
        raise no_rows()
    candidates = [name for name, found in matches.items() if found == max(matches.values())]
    if len(candidates) > 1:
        message = f"The workbook has several sheets. Set `sheet` to one of {quoted(matches, 50)}."
        raise DataError("ambiguous_sheet", message)
    return candidates[0], best


def _match(head: list[tuple[str, ...]], request: Request) -> int:
    """A score for the wanted names: less below the header, where a codebook lists them."""
    try:
        header = find_header(head, replace(request, wanted=()))
    except DataError:
        header = None
    if header is not None and (found := request.matches(head[header])):
        return 2 * found
    return max(2 * request.matches(row) - 1 for row in head)


def _column(name: str, lower: str, texts: pl.Series, numbers: pl.Series, real: pl.Series) -> Column:
    """The library writes a number with nine decimals at most, so write those again in full."""
    typed = real.is_not_null() & texts.str.contains(r"^-?(0|[1-9][0-9]*)(\.[0-9]+)?$")
    typed = (typed & numbers.is_not_null()).fill_null(False)
    column = Column(name, numbers, typed, lower_name=lower)
    rounded = typed & (texts.cast(pl.Float64, strict=False) != numbers)
    cells = column.texts().zip_with(rounded.fill_null(False), texts.str.strip_suffix(" 00:00:00"))
    return replace(column, cells=cells)


def _member(archive: zipfile.ZipFile, sheet: str) -> str | None:
    def entries(path: str, tag: str) -> list[dict[str, str]]:
        if path not in archive.namelist():
            return []
        found = ElementTree.fromstring(archive.read(path)).iterfind(f".//{{*}}{tag}")
        return [{key.rpartition("}")[2]: text for key, text in one.items()} for one in found]

    ids = [one.get("id") for one in entries("xl/workbook.xml", "sheet") if one["name"] == sheet]
    for link in entries("xl/_rels/workbook.xml.rels", "Relationship"):
        if link["Id"] in ids:
            return "xl/" + link["Target"].removeprefix("/").removeprefix("xl/")
    return None


def _spread(frame: pl.DataFrame, spans: Sequence[Span]) -> pl.DataFrame:
    """Every cell of a span gets the span's value."""
    by_column: dict[int, list[Span]] = {}
    for span in spans:
        for place in range(span.left, span.right + 1):
            by_column.setdefault(place, []).append(span)
    columns = frame.get_columns()
    for place, own in by_column.items():
        rows = np.concatenate([np.arange(span.top, span.bottom + 1) for span in own])
        values = pl.Series([frame.item(s.top, s.left) for s in own], dtype=columns[place].dtype)
        sources = np.repeat(np.arange(len(own)), [span.bottom - span.top + 1 for span in own])
        columns[place] = columns[place].clone().scatter(rows, values.gather(sources))
    return pl.DataFrame(columns)
