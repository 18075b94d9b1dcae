"""Line breaks for SQLAlchemy, which would write a whole model on one line."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler

from brp_gable.export.sql.dialects import Expression


class Lines(sa.ColumnElement[Any]):
    """Expressions joined by an operator, each on a line of its own."""

    inherit_cache = False

    def __init__(self, parts: Sequence[Expression], depth: int, joined_by: str = "") -> None:
        self.parts, self.depth, self.joined_by = parts, depth, joined_by


class Choice(sa.ColumnElement[Any]):
    """A CASE with a line for each branch. NULL when no branch holds."""

    inherit_cache = False

    def __init__(self, branches: Sequence[tuple[Expression, Expression]], depth: int) -> None:
        self.branches, self.depth = branches, depth


def _line(depth: int) -> str:
    return "\n" + "  " * depth


@compiles(Lines)
def _write_lines(element: Lines, compiler: SQLCompiler, **options: Any) -> str:
    start = _line(element.depth)
    parts = (compiler.process(part, **options) for part in element.parts)
    return start + f"{start}{element.joined_by} ".join(parts)


@compiles(Choice)
def _write_choice(element: Choice, compiler: SQLCompiler, **options: Any) -> str:
    branches = "".join(
        f"{_line(element.depth + 1)}WHEN {compiler.process(test, **options)}"
        f" THEN {compiler.process(result, **options)}"
        for test, result in element.branches
    )
    return f"{_line(element.depth)}CASE{branches}{_line(element.depth)}END"
