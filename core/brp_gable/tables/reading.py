"""From bytes to a table. The content tells the format; a file's name is never looked at."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import polars as pl

from brp_gable.child_process import ChildLost, ChildProcess
from brp_gable.errors import DataError
from brp_gable.tables.formats.decoding import PIECE, decode, unpack
from brp_gable.tables.formats.delimited import read_delimited
from brp_gable.tables.formats.frames import read_parquet
from brp_gable.tables.formats.json_rows import is_json, read_json
from brp_gable.tables.limits import DEFAULT_LIMITS, check_limit, check_unpacked
from brp_gable.tables.naming import outcome_names
from brp_gable.tables.table import Request, Table, damaged, no_rows
from brp_gable_schemas.table_options import ReadingOptions
from brp_gable_schemas.tables import TableLimits

NO_OPTIONS = ReadingOptions()
# Parsed JSON can take thirty times its size, so a larger one is watched like a binary file.
_SMALL_JSON = 2**23
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "spss": rb"\$FL[23]",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
}
_TITLES = {
    "gzip": "gzip",
    "zip": "Excel or zip",
    "xlsx": "Excel",
    "json": "JSON",
    "xls": "Excel",
    "parquet": "Parquet",
    "sas7bdat": "SAS",
    "xpt": "SAS",
    "spss": "SPSS",
    "stata": "Stata",
}
_NOT_TABLES = {
    "a PDF": rb"\s*%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*",
    "an HTML or XML page": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table|head|meta)\b",
    "an RTF document": rb"\{\\rtf",
    "an R data file": rb"RD[XA][23]\n|X\n\x00\x00\x00",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "an SPSS portable (.por) file": rb"(?s).{0,200}SPSS PORT FILE|.{400,500}SPSSPORT",
    "an ARFF file": rb"(?i)(\xef\xbb\xbf)?(\s|%[^\n]*+)*+@relation\s",
    "an SQLite database": rb"SQLite format 3",
    "an Arrow file": rb"ARROW1",
    "a bz2, xz, 7z, rar or zstd archive": rb"BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\(\xb5/\xfd",
}


def read_table(
    source: bytes | Path,
    options: ReadingOptions = NO_OPTIONS,
    limits: TableLimits = DEFAULT_LIMITS,
    wanted: Collection[str] = (),
    *,
    as_written: bool = False,
    every_row: bool = False,
) -> Table:
    """Read a file of any supported format.

    `wanted` names columns that pick the sheet and the header row; by default, the outcome's.
    """
    content = source if isinstance(source, bytes) else _load(source, limits)
    _check_size(len(content), limits)
    wanted = wanted or outcome_names(options)
    return _read(content, Request(options, limits, wanted, as_written, every_row))


def _check_size(size: int, limits: TableLimits) -> None:
    check_limit("The file's size in bytes", size, "max_upload_bytes", limits)


def _load(path: Path, limits: TableLimits) -> bytes:
    try:
        if path.is_file():
            _check_size(path.stat().st_size, limits)
            return path.read_bytes()
        content = bytearray()  # A pipe has no size to ask for.
        with path.open("rb") as stream:
            while piece := stream.read(PIECE):
                content += piece
                _check_size(len(content), limits)
        return bytes(content)
    except OSError as error:
        raise DataError("unreadable_file", f"Cannot read {path}: {error.strerror}.") from None


def _kind(content: bytes) -> str | None:
    """The binary format, or None for text."""
    if not content or content.isspace():
        raise no_rows()
    for what, signature in _NOT_TABLES.items():
        if re.match(signature, content[: 2**16]):
            message = f"This is {what}, which cannot be read. Save the table as CSV or xlsx."
            raise DataError("unsupported_format", message)
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, content)), None)


@contextmanager
def or_damaged(title: str) -> Iterator[None]:
    """Libraries fail in many ways on a damaged file, and their messages may quote its cells."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except BaseException as error:
        panic = type(error).__name__ == pl.exceptions.PanicException.__name__
        if isinstance(error, Exception) or panic:
            raise damaged(title) from None
        raise


def _read(content: bytes, request: Request, unpacked: bool = False) -> Table:
    kind = _kind(content)
    if kind in ("gzip", "zip"):
        with or_damaged(_TITLES[kind]):
            inner = unpack(content, request.limits)
        if inner is not None and unpacked:
            message = "This is an archive in an archive. Unpack it first."
            raise DataError("unsupported_format", message)
        if inner is not None:
            return _read(inner, request, unpacked=True)
        kind = "xlsx"
    if kind is None:
        text = decode(content, request)
        if not is_json(text.utf8):
            return read_delimited(text, request)
        small = len(text.utf8) <= _SMALL_JSON
        table = read_json(text.utf8, request) if small else _watched(text.utf8, "json", request)
        return replace(table, notices=text.warnings)
    return _watched(content, kind, request)


def read_apart(read: Callable[[], Table], limits: TableLimits) -> Table | None:
    """What `read` returns or refuses with; None if it took its process down."""
    # Quiet, since a library's last words may quote a cell.
    with closing(ChildProcess("reader", quiet=True)) as child:
        child.submit(read)
        try:
            return cast(Table, child.result(memory=limits.max_reading_memory_bytes))
        except ChildLost as lost:
            if lost.cause == "failed":
                raise RuntimeError("The process that reads a table failed.") from None
            used = math.inf if lost.cause == "memory" else 0
    check_limit("The memory in bytes to read it", used, "max_reading_memory_bytes", limits)
    return None


def _watched(content: bytes, kind: str, request: Request) -> Table:
    table = read_apart(partial(_read_whole, content, kind, request), request.limits)
    if table is None:
        message = (
            f"This {_TITLES[kind]} file is damaged, or too large for the machine's memory. "
            "Export it again, or save it as CSV."
        )
        raise DataError("damaged_file", message)
    return table


def _read_whole(content: bytes, kind: str, request: Request) -> Table:
    with or_damaged(_TITLES[kind]):
        table = _read_format(content, kind, request)
    # These formats store a text once, however many cells repeat it.
    texts = (column.cells for column in table.columns if column.cells.dtype == pl.String)
    size = sum(int(cells.str.len_bytes().cast(pl.Int64).sum()) for cells in texts)
    check_unpacked(size, request.limits)
    return table


def _read_format(content: bytes, kind: str, request: Request) -> Table:
    """Rarer formats load their libraries on use."""
    match kind:
        case "sas7bdat" | "xpt" | "spss" | "stata":
            from brp_gable.tables.formats.statistical import read_statistical

            return read_statistical(content, kind, request)
        case "xlsx" | "xls":
            from brp_gable.tables.formats.excel import read_workbook

            return read_workbook(content, kind, request)
    return read_parquet(content, request) if kind == "parquet" else read_json(content, request)
