"""CSV, TSV and their kin, read in blocks of rows.

Polars reads a block whose quotes and widths are regular. It would pad a short row and let a stray
quote swallow its neighbours, so anything else goes row by row, where an error has a row number.
"""

import csv
import io
import math
import re
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from copy import deepcopy
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl

from brp_gable.arrays import Ints
from brp_gable.errors import DataError
from brp_gable.tables.formats.decoding import Text
from brp_gable.tables.formats.dialect import HEAD_BYTES, Dialect, sniff
from brp_gable.tables.formats.layout import blank_rows, filled, is_note, trim
from brp_gable.tables.formats.plain_numbers import PlainNumbers
from brp_gable.tables.limits import check_shape
from brp_gable.tables.table import EMPTY_ROW, Column, OddRow, Request, Table, no_rows
from brp_gable_schemas.base import Notice
from brp_gable_schemas.tables import Source

BLOCK_BYTES = 2**23
_BLOCK_CELLS = 2**19
_MOST_THREADS = 8
_LONGEST_ROW = 2**22
_QUOTE, _NEWLINE, _RETURN = b'"\n\r'
_LONG_ROW = Notice(
    code="malformed_row",
    message="The row has more cells than the header. Put quotes around any cell that holds the "
    "separator.",
)
_SHORT_ROW = Notice(
    code="malformed_row",
    message="The row has fewer cells than the header, so its values may have moved left.",
)


class _Block(NamedTuple):
    cells: pl.DataFrame
    end: int
    has_empty_end: bool  # Whether some row's last cell is empty.


class Records:
    """A blank line is a row of nulls, so that rows keep their numbers."""

    def __init__(self, content: bytes, dialect: Dialect, request: Request) -> None:
        self.content, self.dialect, self.limits = content, dialect, request.limits
        self.every_row = request.every_row
        self.odd_rows: dict[int, OddRow] = {}
        self.empty_lines: list[int] = []  # Unlike a row of separators, these are no rows.
        self.schema = {str(position): pl.String for position in range(dialect.width)}
        self.warnings: list[Notice] = []
        self.rows = 0
        self._keeps_empty_ends = False

    def check_size(self) -> None:
        """Count the rows before any is parsed, so that a refusal costs little."""
        content, body, width = self.content, self.dialect.body, self.dialect.width
        most = min(self.limits.max_rows, self.limits.max_cells // width)
        rows, quoted = 0, False
        if len(content) - body <= most or content.count(b"\n", body) <= most:
            return
        for start in range(body, len(content), BLOCK_BYTES):
            data = np.frombuffer(content, np.uint8, min(BLOCK_BYTES, len(content) - start), start)
            quotes = np.flatnonzero(data == _QUOTE)
            inside = (np.searchsorted(quotes, np.flatnonzero(data == _NEWLINE)) + quoted) % 2
            rows, quoted = rows + int((inside == 0).sum()), (len(quotes) + quoted) % 2 == 1
        check_shape(rows, width, self.limits)

    def blocks(self, plain: PlainNumbers) -> Iterator[pl.DataFrame]:
        self.rows = 0
        start = self.dialect.body
        with closing(self._regular_blocks(plain)) as regular:
            for block in regular:
                self.rows += block.cells.height
                check_shape(self.rows, self.dialect.width, self.limits)
                self._keeps_empty_ends |= block.has_empty_end
                start = block.end
                yield block.cells
        if start < len(self.content):
            yield from self._irregular_blocks(start)

    def _regular_blocks(self, plain: PlainNumbers) -> Generator[_Block, None, None]:
        """Threads read ahead, on the guess that a block ends at its last line end."""
        ahead: dict[int, Future[_Block | None]] = {}
        start, threads = self.dialect.body, min(pl.thread_pool_size(), _MOST_THREADS)
        with ThreadPoolExecutor(threads) as pool:
            while start < len(self.content):
                guess = start
                # The first block goes alone, since it tells which columns are numbers.
                for _ in range(1 if start == self.dialect.body else threads + 1):
                    if guess not in ahead:
                        ahead[guess] = pool.submit(self._regular_block, guess, deepcopy(plain))
                    guess = self.content.rfind(b"\n", guess, guess + BLOCK_BYTES) + 1
                    if guess in (0, len(self.content)):
                        break
                if (block := ahead.pop(start).result()) is None:
                    return
                yield block
                start = block.end
                ahead = {offset: later for offset, later in ahead.items() if offset >= start}

    def _regular_block(self, start: int, plain: PlainNumbers) -> _Block | None:
        size = min(BLOCK_BYTES, len(self.content) - start)
        data = np.frombuffer(self.content, np.uint8, size, start)
        separator, width = ord(self.dialect.separator), self.dialect.width
        breaks, separators = data == _NEWLINE, data == separator
        if self.content.find(b'"', start, start + size) >= 0:
            quotes = data == _QUOTE
            if not _quotes_are_regular(data, np.flatnonzero(quotes), separator):
                return None
            outside = ~np.logical_xor.accumulate(quotes)
            breaks &= outside
            separators &= outside
        ends = np.flatnonzero(breaks) + 1
        if len(ends) and np.count_nonzero(separators[: ends[-1]]) != len(ends) * (width - 1):
            # Stop above the first odd row, which is most often a footnote or a blank last line.
            before = np.searchsorted(np.flatnonzero(separators), ends)
            ends = ends[: (np.diff(before, prepend=0) != width - 1).argmax()]
        if not len(ends) or self.dialect.padded:
            return None
        end = int(ends[-1])
        has_returns = self.content.find(b"\r", start, start + end) >= 0
        if has_returns and (data[np.flatnonzero(data[:end] == _RETURN) + 1] != _NEWLINE).any():
            return None
        check_shape(len(ends), width, self.limits)
        lines = self.content[start : start + end]
        read = partial(
            pl.read_csv, has_header=False, separator=chr(separator), truncate_ragged_lines=False
        )
        cell_ends = np.logical_or(breaks, separators, out=separators)[:end]
        try:
            block = plain.parse(lines, cell_ends, list(self.schema), read)
            block = read(lines, schema=self.schema) if block is None else block
        except pl.exceptions.PolarsError:
            return None
        spare = block.columns[len(self.dialect.headers) :]
        if block.height != len(ends) or not blank_rows(block.select(spare)).all():
            return None
        last = ends - 2 - (data[ends - 2] == _RETURN)
        return _Block(block, start + end, bool((data[last] == separator).any()))

    def _irregular_blocks(self, start: int) -> Iterator[pl.DataFrame]:
        width = self.dialect.width
        if self.content.find(b'"', start) < 0:  # Then each line is a row, and a refusal is quick.
            check_shape(self.rows + self.content.count(b"\n", start), width, self.limits)
        rows, size = self._checked_rows(start), math.ceil(_BLOCK_CELLS / width)
        while batch := list(islice(rows, size)):
            check_shape(self.rows, width, self.limits)
            columns = zip(*batch, strict=True)
            yield pl.DataFrame(dict(zip(self.schema, columns, strict=True)), schema=self.schema)

    def _checked_rows(self, start: int) -> Iterator[list[str]]:
        """Rows at full width. A short one is refused, unless the writer drops empty last cells."""
        headers, width = self.dialect.headers, self.dialect.width
        named = max(position for position, name in enumerate(headers) if name.strip()) + 1
        short: list[int] = []
        notes: dict[int, list[str]] = {}  # Below the table, unless a row follows.
        last_row = None
        for row in self._parsed_rows(start):
            number = self.dialect.rows_above + self.rows
            if len(row) > len(headers) and filled(row) and (len(row) > width or row[-1].strip()):
                if not self.every_row:
                    raise _malformed(
                        f"Row {number} has {len(row)} cells, but the header has {len(headers)}. "
                        "Put quotes around any cell that holds the separator."
                    )
                rest = self.dialect.separator.join(row[named - 1 :])
                self.odd_rows[number] = OddRow(_LONG_ROW, [*row[: named - 1], rest])
            if len(row) < named and is_note(row, named):
                notes[number] = row
            elif any(row) and filled(row):
                if notes and not self.every_row:
                    raise _too_few(min(notes))
                while notes:
                    above, note = notes.popitem()
                    self.odd_rows[above] = OddRow(_SHORT_ROW, note)
                last_row = number
                if len(row) < named and self.every_row:
                    self.odd_rows[number] = OddRow(_SHORT_ROW, row)
                elif len(row) < named:
                    short.append(number)
                self._keeps_empty_ends |= len(row) >= named and not row[named - 1]
            elif len(row) < min(2, width):
                self.empty_lines.append(number)
            yield row if len(row) == width else (row + [""] * width)[:width]
        if not short:
            return
        unfinished = short[-1] == last_row and not self.content.endswith((b"\n", b"\r"))
        if self._keeps_empty_ends or unfinished or len(short) == 1:
            raise _too_few(short[-1] if unfinished else short[0])
        message = (
            f"{len(short)} rows, the first being row {short[0]}, end before the last column. "
            "Their last cells were taken as missing: check that no cell has moved left."
        )
        self.warnings = [Notice(code="short_rows", message=message)]

    def _parsed_rows(self, start: int) -> Iterator[list[str]]:
        stream = io.BytesIO(self.content)
        stream.seek(start)
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
        separator = self.dialect.separator
        space_after_quote = re.compile(f'(?<=") +(?={re.escape(separator)}|\r|\n|$)')
        length = 0

        def lines() -> Iterator[str]:
            nonlocal length
            while line := text.readline(_LONGEST_ROW + 1):
                if (length := length + len(line)) > _LONGEST_ROW:
                    raise csv.Error
                padded = self.dialect.padded and separator != " " and '" ' in line
                yield space_after_quote.sub("", line) if padded else line

        reader = csv.reader(
            lines(), delimiter=separator, skipinitialspace=self.dialect.padded, strict=True
        )
        try:
            for row in reader:
                self.rows += 1
                length = 0
                yield row
        except csv.Error:
            raise _malformed(
                f"Row {self.dialect.rows_above + self.rows + 1} has a quote that is not closed at "
                "the end of its cell, or is far too long. The file may be cut off. A quote inside "
                "a quoted cell must be doubled."
            ) from None


def read_delimited(text: Text, request: Request) -> Table:
    content = _with_plain_line_ends(text.utf8)
    dialect = sniff(content, request)
    records = Records(content, dialect, request)
    records.check_size()
    plain = PlainNumbers()
    cells, rows = _gather(records, plain, request)
    columns = [
        Column(header, cells[name], mark=plain.mark(name), lower_name=lower)
        for header, lower, name in zip(dialect.headers, dialect.lower_names, cells, strict=False)
    ]
    numbers, odd = rows + dialect.rows_above + 1, records.odd_rows
    whole = ~np.isin(numbers, list(odd))
    if odd and not whole.any():
        raise _malformed(f"No row is as wide as the header. {odd[min(odd)].notice.message}")
    if odd:
        columns = [column.filter(pl.Series(whole)) for column in columns]
    columns, row_numbers, warnings = trim(columns, numbers[whole])
    if request.every_row:
        blank = np.ones(records.rows, dtype=bool)
        blank[rows] = False
        if len(footer := rows[whole][len(row_numbers) :]):
            blank[rows[rows < footer[0]].max() :] = False
        empty = np.setdiff1d(np.flatnonzero(blank) + dialect.rows_above + 1, records.empty_lines)
        odd |= dict.fromkeys(empty.tolist(), EMPTY_ROW)
    source = Source(
        format="csv",
        encoding=text.encoding,
        separator=dialect.separator,
        header_row=dialect.header_row,
    )
    warnings = [*text.warnings, *records.warnings, *warnings]
    return Table(columns, row_numbers, source, request.limits, warnings, odd_rows=odd)


def _with_plain_line_ends(content: bytes) -> bytes:
    head = content[:HEAD_BYTES]
    if b"\r\r\n" in head:
        content = content.replace(b"\r\r\n", b"\n")
    elif re.search(rb"\r[^\n]", head) and b"\n" not in head:
        content = content.replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")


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


def _quotes_are_regular(data: np.typing.NDArray[np.uint8], quotes: Ints, separator: int) -> bool:
    """Whether each quote opens a cell, closes one or is doubled."""
    may_adjoin = np.zeros(256, dtype=bool)
    may_adjoin[[separator, _QUOTE, _NEWLINE, _RETURN]] = True
    before = data.take(quotes[::2] - 1, mode="clip")
    after = data.take(quotes[1::2] + 1, mode="clip")
    return bool(may_adjoin[before].all() and may_adjoin[after].all())


def _malformed(message: str) -> DataError:
    return DataError("malformed_table", message)


def _too_few(row: int) -> DataError:
    return _malformed(
        f"Row {row} has fewer cells than the header. The file is cut off or the row has lost a "
        "cell: complete or remove it."
    )
