"""A file's cells under their column names, before anything is made of them."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Literal, NamedTuple

import polars as pl

from brp_gable.arrays import Flags, Ints
from brp_gable.errors import DataError
from brp_gable.features.values import fold_text
from brp_gable.text.values import listed
from brp_gable_schemas.base import Level, Notice
from brp_gable_schemas.history import Definition, HistoryLayout
from brp_gable_schemas.table_options import ReadingOptions
from brp_gable_schemas.tables import Source, TableLimits

Mark = Literal["point", "comma"]
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def tidy_name(name: str) -> str:
    return " ".join(name.translate(_INVISIBLE).split())


def name_key(name: str) -> str:
    if name.isascii():  # The same, but quick enough for every cell of a file's head.
        return " ".join(name.split()).lower()
    return fold_text(tidy_name(name))


def words(name: str) -> list[str]:
    """ "PatientID_2" has the words "patient" and "id"."""
    return [word.casefold() for word in _WORD.findall(name)]


def quoted(names: Iterable[str], most: int = 10) -> str:
    return listed([f"'{name}'" for name in names], most)


@dataclass(frozen=True)
class Request:
    """What a reader of a format is asked for.

    `wanted` are names known to be in the header, which tell the sheet and the header row.
    `as_written` keeps every cell's spelling, at twice the memory.
    `every_row` keeps a row that is empty or of another width, among the table's `odd_rows`.
    """

    options: ReadingOptions
    limits: TableLimits
    wanted: Collection[str] = ()
    as_written: bool = False
    every_row: bool = False

    @cached_property
    def _keys(self) -> set[str]:
        return {*map(name_key, self.wanted)}

    def matches(self, cells: Iterable[str]) -> int:
        return len(self._keys.intersection(map(name_key, cells))) if self.wanted else 0


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` are texts, or of the type that the file gave them."""

    header: str
    cells: pl.Series
    typed: pl.Series | None = None  # Which of the texts the file held as real numbers.
    mark: Mark | None = None  # The decimal mark of texts that have become numbers already.
    label: str | None = None
    value_labels: Mapping[Level, str] = field(default_factory=dict)
    missing_codes: tuple[Level, ...] = ()
    position: int = 0
    lower_name: str = ""  # Of a header of several rows, the last.
    is_namesake: bool = False  # Another column has the same header.
    order: tuple[Level, ...] = ()  # The codes from low to high, if the file says that they rank.
    definition: Definition | None = None  # If it summarises a history.
    formula: str | None = None  # If other columns give its values.

    @cached_property
    def has_name(self) -> bool:
        return bool(tidy_name(self.header))

    @cached_property
    def name(self) -> str:
        name, place = tidy_name(self.header), f"(column {self.position + 1})"
        return f"{name} {place}" if self.is_namesake else name or place

    def filter(self, keep: pl.Series) -> "Column":
        typed = None if self.typed is None else self.typed.filter(keep)
        return replace(self, cells=self.cells.filter(keep), typed=typed)

    def take(self, rows: Ints) -> "Column":
        typed = None if self.typed is None else self.typed.gather(rows)
        return replace(self, cells=self.cells.gather(rows), typed=typed)

    def slice(self, start: int, length: int) -> "Column":
        typed = None if self.typed is None else self.typed.slice(start, length)
        return replace(self, cells=self.cells.slice(start, length), typed=typed)

    def texts(self) -> pl.Series:
        """The cells as a person would write them."""
        cells = self.cells
        if cells.dtype.is_float():
            return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        if isinstance(cells.dtype, pl.Duration):
            return cells.dt.to_string("iso")
        if cells.dtype.is_nested():
            written = [
                None if cell is None else json.dumps(cell, default=str) for cell in cells.to_list()
            ]
            return pl.Series(written, dtype=pl.String)
        return cells.cast(pl.String)


class OddRow(NamedTuple):
    """A row whose cells cannot be given to the columns, and why."""

    notice: Notice
    cells: Sequence[str] = ()


EMPTY_ROW = OddRow(Notice(code="empty_row", message="The row is empty."))


@dataclass(frozen=True, eq=False)
class Table:
    """`row_numbers` are those that a spreadsheet would show beside the rows."""

    columns: Sequence[Column]
    row_numbers: Ints
    source: Source
    limits: TableLimits
    notices: Sequence[Notice] = ()
    layout: HistoryLayout | None = None  # If some columns summarise a history.
    odd_rows: Mapping[int, OddRow] = field(default_factory=dict)  # By number; not in `columns`.

    def __post_init__(self) -> None:
        counts = Counter(column.name for column in self.columns)
        columns = [replace(c, is_namesake=True) if counts[c.name] > 1 else c for c in self.columns]
        object.__setattr__(self, "columns", columns)
        check_distinct(column.name for column in self.columns)
        if not self.columns or not len(self):
            raise no_rows()

    def __len__(self) -> int:
        return len(self.row_numbers)

    def filter(self, keep: Flags) -> "Table":
        return self.take(keep.nonzero()[0])

    def take(self, rows: Ints) -> "Table":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows])

    @cached_property
    def _index(self) -> "NameIndex":
        return NameIndex(self.columns)

    def has(self, name: str) -> bool:
        """Whether the name means one column or more."""
        return name_key(name) in self._index.positions or name_key(name) in self._index.shorter

    def find(self, name: str) -> Column | None:
        position = self._index.find(name)
        return None if position is None else self.columns[position]

    def require(self, name: str, named_by: str) -> Column:
        return self.columns[self._index.require(name, named_by)]

    def require_all(self, name: str, named_by: str) -> list[Column]:
        """The column, or all those that share this header."""
        namesakes = [
            c for c in self.columns if c.is_namesake and name_key(c.header) == name_key(name)
        ]
        return namesakes or [self.require(name, named_by)]


class NameIndex:
    """Finds a name as written, else whatever its spacing and letter case, else by its lower row."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.names = [column.name for column in columns]
        self.positions: dict[str, list[int]] = {}
        self.shorter: dict[str, list[int]] = {}
        for position, column in enumerate(columns):
            self.positions.setdefault(name_key(column.name), []).append(position)
            for name in {column.lower_name, column.header if column.is_namesake else ""} - {""}:
                self.shorter.setdefault(name_key(name), []).append(position)

    def find(self, name: str) -> int | None:
        found = self.positions.get(name_key(name)) or self.shorter.get(name_key(name), [])
        if len(found) > 1:
            exact = [position for position in found if self.names[position] == tidy_name(name)]
            if not exact:
                twins = quoted(self.names[position] for position in found)
                message = f"'{name}' could mean any of the columns {twins}. Rename all but one."
                raise DataError("duplicate_column", message)
            return exact[0]
        return found[0] if found else None

    def require(self, name: str, named_by: str) -> int:
        if (position := self.find(name)) is not None:
            return position
        nearest = get_close_matches(name_key(name)[:200], self.positions, n=1, cutoff=0.5)
        # The names are not listed: in a file without a header they are a patient's values.
        advice = "Check that the first row holds the columns' names; `inspect` shows them."
        if nearest:
            advice = f"Did you mean '{self.names[self.positions[nearest[0]][0]]}'?"
        if len(self.names) == 1 and re.search("[,;|]", self.names[0]):
            advice = "Each row stands in one cell: split it into columns, or remove its quotes."
        message = f"The table has no column '{name}', which {named_by} names. {advice}"
        raise DataError("unknown_column", message)


def check_distinct(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise duplicate_column(name)


def duplicate_column(name: str) -> DataError:
    return DataError("duplicate_column", f"Two columns are named '{name}'. Rename or remove one.")


def no_rows() -> DataError:
    return DataError("empty_table", "The table is empty: it needs a header and at least one row.")


def damaged(kind: str) -> DataError:
    message = f"This {kind} file is cut off or damaged. Export or copy it again."
    return DataError("damaged_file", message)
