"""JSON and JSON Lines, a row at a time, so that a large file never becomes one tree of objects."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import polars as pl

from brp_gable.errors import DataError
from brp_gable.tables.limits import check_json_depth, check_shape
from brp_gable.tables.table import Column, Request, Table, check_distinct, no_rows
from brp_gable_schemas.tables import Source, TableLimits

T = TypeVar("T")
_START = re.compile(rb'\s*(?:\[\s*(?:[{\[\]]|$)|\{\s*(?:"|\}|$))')
_SPACE = re.compile(r"[ \t\r\n]*")
_BATCH_CELLS = 2**18
_ROW_KEYS = ("rows", "data", "records", "patients")
_SHAPES = 'Send a list of objects, one for each row, such as [{"age": 73}, {"age": 58}].'


def is_json(content: bytes) -> bool:
    return _START.match(content) is not None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        check_distinct(name.encode(errors="replace").decode() for name, _ in pairs)
    return members


# Numbers keep their spelling. A fraction comes as bytes, which tells it from a text like "1.234".
_CELLS = json.JSONDecoder(
    object_pairs_hook=_object, parse_float=str.encode, parse_int=str, parse_constant=str
)
_PLAIN = json.JSONDecoder()


class _Scanner:
    def __init__(self, content: bytes, limits: TableLimits) -> None:
        check_json_depth(content, limits)
        self.text = content.decode()
        self.position = 0

    def peek(self) -> str:
        if space := _SPACE.match(self.text, self.position):
            self.position = space.end()
        return self.text[self.position : self.position + 1]

    def take(self, allowed: str) -> str:
        if not (mark := self.peek()) or mark not in allowed:
            raise json.JSONDecodeError("", self.text, self.position)
        self.position += 1
        return mark

    def value(self, decoder: json.JSONDecoder = _CELLS) -> Any:
        self.peek()
        value, self.position = decoder.raw_decode(self.text, self.position)
        return value

    def _entries(self, opening: str, closing: str) -> Iterator[None]:
        self.take(opening)
        if self.peek() == closing:
            self.take(closing)
            return
        yield
        while self.take("," + closing) == ",":
            yield

    def items(self) -> Iterator[Any]:
        return (self.value() for _ in self._entries("[", "]"))

    def names(self) -> Iterator[str]:
        """An object's keys. The caller reads each one's value."""
        for _ in self._entries("{", "}"):
            if self.peek() != '"':
                self.take('"')
            key = self.value()
            self.take(":")
            yield key

    def lines(self) -> Iterator[Any]:
        while self.peek():
            yield self.value()


def _explained(read: Callable[[], T]) -> T:
    try:
        return read()
    except json.JSONDecodeError as error:
        message = f"The JSON is cut off or malformed at line {error.lineno}, column {error.colno}."
        raise DataError("invalid_json", message) from None
    except DataError:
        raise
    except ValueError:
        message = "The JSON is not valid UTF-8, or has a number with too many digits."
        raise DataError("invalid_json", message) from None


def beside_rows(content: bytes, limits: TableLimits) -> dict[str, Any] | None:
    """The other members of `{"rows": [..], ..}`, or None if the JSON has another shape."""

    def read() -> dict[str, Any] | None:
        scanner = _Scanner(content, limits)
        if scanner.peek() != "{" or '"rows"' not in scanner.text:
            return None
        members, has_rows = {}, False
        for key in scanner.names():
            if key == "rows" and scanner.peek() == "[":
                has_rows = True
                for count, row in enumerate(scanner.items(), start=1):
                    check_shape(count, len(_as_row(row)), limits)
            else:
                members[key] = scanner.value(_PLAIN)
        return members if has_rows and not scanner.peek() else None

    return _explained(read)


def read_json(content: bytes, request: Request) -> Table:
    limits = request.limits
    columns = _explained(lambda: _columns(_Scanner(content, limits), limits))
    if not columns:
        raise no_rows()
    return Table(columns, np.arange(len(columns[0].cells)) + 1, Source(format="json"), limits)


def _columns(scanner: _Scanner, limits: TableLimits) -> list[Column]:
    if scanner.peek() == "[":
        columns = _gather(scanner.items(), limits)
    else:
        columns, members = [], []
        for key in scanner.names():
            start = scanner.position
            if key in _ROW_KEYS and not columns and _has_objects(scanner):
                columns = _gather(scanner.items(), limits)
            else:
                scanner.position = start
                members.append((key, scanner.value()))
                check_shape(0, len(members), limits)
        if not columns:
            first = _object(members)
            rows = chain([first], scanner.lines()) if scanner.peek() else _rows_of(first)
            columns = _gather(rows, limits)
    if scanner.peek():
        raise json.JSONDecodeError("", scanner.text, scanner.position)
    return columns


def _has_objects(scanner: _Scanner) -> bool:
    if scanner.peek() != "[":
        return False
    start = scanner.position
    scanner.take("[")
    found = scanner.peek() == "{"
    scanner.position = start
    return found


def _rows_of(members: dict[str, Any]) -> Iterator[Any]:
    """The rows of a lone object: names beside lists of cells, whole columns, or one patient."""
    values = list(members.values())
    if members.get("rows") == []:
        return
    if isinstance(names := members.get("columns"), list) and isinstance(members.get("data"), list):
        for row in members["data"]:
            if not isinstance(row, list) or len(row) != len(names):
                raise DataError("malformed_table", "Each row needs one cell for each column.")
            yield _object([(str(_text(name)), cell) for name, cell in zip(names, row, strict=True)])
    elif values and all(isinstance(cells, list) for cells in values):
        if len(set(map(len, values))) > 1:
            raise DataError("malformed_table", f"The columns differ in length. {_SHAPES}")
        yield from (dict(zip(members, row, strict=True)) for row in zip(*values, strict=True))
    elif values and all(isinstance(cells, dict) for cells in values):
        if all(name.isdigit() for name in members):
            yield from values
            return
        for key in dict.fromkeys(chain.from_iterable(values)):
            yield {name: cells.get(key) for name, cells in members.items()}
    elif any(isinstance(cells, list | dict) for cells in values) or "rows" in members:
        raise DataError("malformed_table", f"This JSON is not a table. {_SHAPES}")
    else:
        yield members


def _as_row(row: Any) -> dict[str, Any]:
    if not isinstance(row, dict):
        raise DataError("malformed_table", f"A row is not an object. {_SHAPES}")
    return row


def _gather(rows: Iterator[Any], limits: TableLimits) -> list[Column]:
    pieces: dict[str, list[pl.DataFrame]] = {}
    batch: list[dict[str, Any]] = []
    done = 0

    def flush() -> None:
        for name, parts in pieces.items():
            if not parts:  # A name that earlier rows lacked.
                parts.append(_cells([None] * done))
            parts.append(_cells([row.get(name) for row in batch]))

    for row in map(_as_row, rows):
        if not row.keys() <= pieces.keys():
            pieces |= {name: [] for name in row if name not in pieces}
        batch.append(row)
        check_shape(done + len(batch), len(pieces), limits)
        if len(batch) * len(pieces) >= _BATCH_CELLS:
            flush()
            done, batch = done + len(batch), []
    flush()
    frames = {name.encode().decode(): pl.concat(parts) for name, parts in pieces.items()}
    return [
        Column(name, frame["text"], frame["typed"], position=position)
        for position, (name, frame) in enumerate(frames.items())
    ]


def _cells(values: list[Any]) -> pl.DataFrame:
    texts = [value if type(value) is str else _text(value) for value in values]
    "".join(filter(None, texts)).encode()  # Raises for half of a surrogate pair.
    typed = [type(value) is bytes for value in values]
    return pl.DataFrame([texts, typed], {"text": pl.String, "typed": pl.Boolean}, orient="col")


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode()
    return json.dumps(value, ensure_ascii=False, default=bytes.decode)
