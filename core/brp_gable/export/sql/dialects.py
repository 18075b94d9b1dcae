"""How SQL is written: names, literals and casts in each database, and line breaks in all."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from importlib import import_module
from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import IdentifierPreparer, SQLCompiler
from sqlalchemy.sql.elements import quoted_name

from brp_gable.errors import DataError
from brp_gable_schemas.rules import value_text

Expression = sa.ColumnElement[Any]
# What `Model` takes for a space, but for the rarest: tab, line ends, no-break and wide spaces.
SPACES = "\t\n\r\u00a0\u202f\u3000"
BLANK = " "
DECIMAL = "^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]+)?$"
DialectName = Literal["postgresql", "sqlite", "duckdb", "spark", "mssql", "oracle"]


def _writable(text: str) -> str:
    """No database takes a NUL, and SQLAlchemy keeps the other for its own placeholders."""
    for forbidden in ("\0", "__[POSTCOMPILE_"):
        if forbidden in text:
            message = f"A name or a level holds {forbidden!r}, which cannot be written as SQL."
            raise DataError("not_exportable", message)
    return text


class Dialect:
    module: str
    double: sa.types.TypeEngine[Any]
    string: sa.types.TypeEngine[Any]
    exact_collation: str | None = None
    ignores_case = True  # In the names of columns.
    has_databases = True  # Whether a table's name may start with its database's.
    largest = 1e308
    from_code_point = "chr"
    needs_lateral = False  # Whether a subquery for each row would read the table again.
    logarithm = "ln"

    def __init__(self) -> None:
        # With named parameters SQLAlchemy leaves a "%" in a name or a level as it is.
        self.compiler: sa.Dialect = import_module(f"sqlalchemy.dialects.{self.module}").dialect(
            paramstyle="named"
        )

    def name(self, name: str) -> quoted_name:
        if not name:
            raise DataError("not_exportable", "A name in SQL cannot be empty.")
        return quoted_name(_writable(name), quote=True)

    def table(self, dotted: str) -> quoted_name:
        parts = dotted.split(".")
        if len(parts) > 2 + self.has_databases or not all(parts):
            form = "[[DATABASE.]SCHEMA.]TABLE" if self.has_databases else "[SCHEMA.]TABLE"
            raise DataError("invalid_table", f"Name the table as {form}.")
        return quoted_name(".".join(map(self.quoted, parts)), quote=False)

    def quoted(self, name: str) -> str:
        return self.compiler.identifier_preparer.quote(self.name(name))

    def tell_apart(self, columns: Collection[str]) -> None:
        if self.ignores_case and len({column.lower() for column in columns}) < len(columns):
            message = "Two features differ only in letter case, and would be read from one column."
            raise DataError("not_exportable", message)

    def write(self, piece: sa.ClauseElement) -> str:
        return str(piece.compile(dialect=self.compiler, compile_kwargs={"literal_binds": True}))

    def applied(self, change: Callable[[Expression], Expression], written: str) -> str:
        return self.write(change(sa.literal_column(written)))

    def number(self, value: float) -> Expression:
        return sa.literal_column(value_text(value))

    def real(self, value: float) -> Expression:
        """For arithmetic: a plain number might be divided as an integer, or added as a decimal."""
        return sa.cast(self.number(value), self.double)

    def for_each_row(self, query: sa.Select[Any], before: sa.FromClause, name: str) -> Any:
        """DISTINCT keeps a database from working a column out again wherever the next names it."""
        if self.needs_lateral:
            return query.correlate(before).lateral(name)
        return query.select_from(before).distinct().subquery(name)

    def text(self, value: str) -> Expression:
        return sa.literal(_writable(value), sa.Unicode())

    def as_number(self, column: Expression) -> Expression:
        return sa.cast(column, self.double)

    def is_number(self, column: Expression) -> Expression:
        """True for a finite number, and false or NULL for anything else."""
        return sa.func.abs(self.as_number(column)) < self.number(self.largest)

    def as_code(self, column: Expression) -> Expression:
        """A column of numbered levels as numbers."""
        return self.as_number(column)

    def as_text(self, column: Expression) -> Expression:
        return self.exactly(sa.cast(column, self.string))

    def exactly(self, text: Expression) -> Expression:
        """The text, compared letter by letter whatever its column's collation."""
        return text.collate(self.exact_collation) if self.exact_collation else text

    def trim(self, text: Expression) -> Expression:
        return sa.func.trim(text)

    def single_spaced(self, text: Expression) -> Expression:
        """With one space for each run of spaces of any kind."""
        for space in SPACES:
            written: Expression = sa.literal_column(f"{self.from_code_point}({ord(space)})")
            text = sa.func.replace(text, written, self.text(" "))
        # Each space becomes a pair of brackets, and the brackets inside a run cancel out.
        for old, new in ((" ", "{[]}"), ("]}{[", ""), ("{[]}", " ")):
            text = sa.func.replace(text, self.text(old), self.text(new))
        return text

    def folded(self, text: Expression) -> Expression:
        """Trimmed and in lower case. A blank is `BLANK`, since to Oracle '' is NULL."""
        folded = sa.func.nullif(sa.func.lower(self.trim(text)), self.text(""))
        return sa.func.coalesce(folded, self.text(BLANK))


class PostgreSQL(Dialect):
    module = "postgresql"
    double = sa.DOUBLE_PRECISION()
    string = sa.TEXT()
    ignores_case = False

    def text(self, value: str) -> Expression:
        if "\\" not in value:
            return super().text(value)
        # An E string means the same whatever standard_conforming_strings is set to.
        escaped = super().text(value.replace("\\", "\\\\"))
        return sa.literal_column(f"E{self.write(escaped)}")

    def single_spaced(self, text: Expression) -> Expression:
        # Unlike `chr`, a pattern may name a character that the database's encoding lacks.
        spaces = "".join(f"\\u{ord(space):04x}" for space in SPACES)
        return sa.func.regexp_replace(text, *map(self.text, (f"[ {spaces}]+", " ", "g")))

    def as_code(self, column: Expression) -> Expression:
        # A boolean casts to a text, but not to a number.
        text = self.as_text(column)
        return sa.case({"true": 1, "false": 0}, value=text, else_=self.as_number(text))


class DuckDB(Dialect):
    module = "postgresql"
    double = sa.DOUBLE()
    string = sa.TEXT()
    exact_collation = "C"

    def __init__(self) -> None:
        super().__init__()
        self.compiler._backslash_escapes = False  # type: ignore[attr-defined]

    def number(self, value: float) -> Expression:
        # Without an exponent it is a DECIMAL, which does not always become the nearest double.
        text = value_text(value)
        return sa.literal_column(f"{text}e0" if "." in text and "e" not in text else text)

    as_code = PostgreSQL.as_code


class SQLite(Dialect):
    module = "sqlite"
    double = sa.REAL()
    string = sa.TEXT()
    exact_collation = "binary"
    from_code_point = "char"
    has_databases = False

    def number(self, value: float) -> Expression:
        # SQLite rounds twice, and so reads 8.6146509 as the double beside the nearest. That
        # happens only to a decimal almost midway between two, which more digits move away.
        shortest = value_text(value)
        if abs(Fraction(shortest) - Fraction(value)) > Fraction(math.ulp(value)) * 499 / 1000:
            return sa.literal_column(f"{value:.18g}")
        return super().number(value)

    def for_each_row(self, query: sa.Select[Any], before: sa.FromClause, name: str) -> Any:
        # Its parser takes only a dozen subqueries within each other.
        return query.select_from(before).distinct().cte(name)

    def is_number(self, column: Expression) -> Expression:
        # Any column may hold a word, which casts to 0.
        return sa.and_(self.as_number(column) == column, super().is_number(column))

    def as_code(self, column: Expression) -> Expression:
        return sa.case((self.as_number(column) == column, self.as_number(column)))


class _SparkString(sa.types.UserDefinedType[str]):
    cache_ok = True

    def get_col_spec(self, **_: Any) -> str:
        return "STRING"


class Spark(Dialect):
    module = "postgresql"
    double = sa.DOUBLE()
    string = _SparkString()
    needs_lateral = True

    def __init__(self) -> None:
        super().__init__()
        self.compiler.identifier_preparer = IdentifierPreparer(self.compiler, "`", "`", "`")

    def name(self, name: str) -> quoted_name:
        if "${" in name:
            raise DataError("not_exportable", "Spark would take ${ in a name for a variable.")
        return super().name(name)

    def text(self, value: str) -> Expression:
        # Spark puts a variable in the place of ${name}, even between quotes.
        escaped = re.sub(
            rf"['\\{SPACES}]|\$(?={{)", lambda sign: f"\\u{ord(sign[0]):04x}", _writable(value)
        )
        return sa.literal_column(f"'{escaped}'")

    number = DuckDB.number

    def as_number(self, column: Expression) -> Expression:
        # A cast alone would read 98.6F as a number, as Java does.
        text = self.trim(self.as_text(column))
        is_decimal = text.bool_op("RLIKE")(self.text(DECIMAL))
        return sa.case((is_decimal, sa.cast(text, self.double)))

    as_code = PostgreSQL.as_code

    def single_spaced(self, text: Expression) -> Expression:
        return sa.func.regexp_replace(text, self.text(f"[ {SPACES}]+"), self.text(" "))


class SQLServer(Dialect):
    module = "mssql"
    double = sa.FLOAT()
    string = sa.NVARCHAR(4000)
    exact_collation = "Latin1_General_BIN2"
    from_code_point = "nchar"
    logarithm = "log"

    def is_number(self, column: Expression) -> Expression:
        # There is no infinity here, but an empty text casts to 0.
        return sa.cast(column, self.string) != self.text("")

    def as_code(self, column: Expression) -> Expression:
        return sa.case((self.is_number(column), self.as_number(column)))

    def trim(self, text: Expression) -> Expression:
        return sa.func.ltrim(sa.func.rtrim(text))


class Oracle(Dialect):
    module = "oracle"
    string = sa.NVARCHAR(2000)
    has_databases = False
    largest = 1e125  # A literal is a NUMBER, whose range ends here.
    from_code_point = "nchr"

    def __init__(self) -> None:
        super().__init__()
        self.double = import_module("sqlalchemy.dialects.oracle").BINARY_DOUBLE()

    def real(self, value: float) -> Expression:
        return sa.literal_column(f"({value_text(value)}d)")

    def name(self, name: str) -> quoted_name:
        if '"' in name:
            raise DataError("not_exportable", "Oracle allows no double quote in a name.")
        # Oracle keeps a column created as age in capitals, where "age" would not find it.
        if re.fullmatch("[a-z][a-z0-9_]*", name):
            return quoted_name(name, quote=None)
        return super().name(name)


DIALECTS: dict[DialectName, type[Dialect]] = {
    "postgresql": PostgreSQL,
    "sqlite": SQLite,
    "duckdb": DuckDB,
    "spark": Spark,
    "mssql": SQLServer,
    "oracle": Oracle,
}


@dataclass(eq=False)
class Sum(sa.ColumnElement[Any]):
    """A sum with a line for each term: SQLAlchemy would write a whole model on one line."""

    inherit_cache = False
    terms: Sequence[Expression]


@dataclass(eq=False)
class Choice(sa.ColumnElement[Any]):
    """A CASE with a line for each branch, which holds a test or a value that `subject` may have."""

    inherit_cache = False
    branches: Sequence[tuple[Expression, Expression]]
    depth: int
    subject: Expression | None = None
    otherwise: Expression | None = None


@compiles(Sum)
def _write_sum(element: Sum, compiler: SQLCompiler, **options: Any) -> str:
    return "\n    " + "\n    + ".join(compiler.process(term, **options) for term in element.terms)


@compiles(Choice)
def _write_choice(element: Choice, compiler: SQLCompiler, **options: Any) -> str:
    write: Callable[[Expression], str] = partial(compiler.process, **options)
    lines = ["CASE" if element.subject is None else f"CASE {write(element.subject)}"]
    lines += [f"  WHEN {write(test)} THEN {write(result)}" for test, result in element.branches]
    if element.otherwise is not None:
        lines.append(f"  ELSE {write(element.otherwise)}")
    return "".join(f"\n{'  ' * element.depth}{line}" for line in [*lines, "END"])
