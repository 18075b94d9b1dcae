"""A formula's text, as Python's parser reads it, and errors that point at a place in it."""

import ast
import re
from typing import NamedTuple

from brp_gable.errors import DataError

LONGEST, DEEPEST = 10_000, 40
_TOKEN = re.compile(
    r"""(?P<keyword>(and|or|not|in|if|else)\b) | (?P<truth>([Tt]rue|[Ff]alse)\b)
    | (?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?) | (?P<text>"[^"]*"|'[^']*')
    | (?P<name>`[^`]+`|[^\W\d]\w*) | (?P<space>\s) | (?P<sign>[<>=!]=|[-+*/<>(),\[\]{}]) | .""",
    re.VERBOSE,
)
_SPELLINGS = {"^": "**", "=": "==", "&": "and", "|": "or", "!": "not", "\u00d7": "*"}
_SPELLINGS |= {"\u2264": "<=", "\u2265": ">=", "\u2260": "!=", "\u2212": "-", "\u2013": "-"}
_TOO_DEEP = f"is nested more than {DEEPEST} deep. Give a part of it a name of its own."


class Atom(NamedTuple):
    kind: str  # "name", "text" or "number".
    value: str | float


class Summand(NamedTuple):
    sign: int
    text: str


class Syntax:
    """The parser sees only signs and keywords, with underscores in place of all else.

    So Python's own words are free as names, and a place in its tree is that place in the text.
    """

    def __init__(self, text: str, owner: str = "The formula") -> None:
        self.text, self.owner = text.strip(), owner
        if len(text) > LONGEST:
            raise self.error(0, f"is longer than {LONGEST:,} characters.")
        self._atoms: dict[tuple[int, int | None], Atom] = {}
        masked = _TOKEN.sub(self._mask, self.text)
        try:
            self.root = ast.parse(masked, mode="eval").body
        except SyntaxError as error:
            place = (error.offset or len(masked) + 1) - 1
            raise self.error(place, "cannot be read. Check its signs and brackets.") from None
        except (RecursionError, MemoryError):  # How the parser says that its stack is full.
            raise self.error(0, _TOO_DEEP) from None
        self.places: dict[str, int] = {}  # Where each name first stands.
        self._find_names(self.root, 1)
        self.names = sorted(self.places, key=self.places.__getitem__)

    def _mask(self, token: re.Match[str]) -> str:
        kind, written = token.lastgroup, token[0]
        if kind is None:
            hint = f"Write {_SPELLINGS[written]}." if written in _SPELLINGS else ""
            hint = hint or "Close each quote, and put a name with such signs in backticks."
            raise self.error(token.start(), f"has a sign that it cannot use. {hint}")
        if kind in ("keyword", "sign", "space"):
            return " " if kind == "space" else written
        if kind in ("number", "truth"):
            atom = Atom("number", float(written if kind == "number" else written[0] in "Tt"))
        else:
            atom = Atom(kind, written[1:-1] if written[0] in "`'\"" else written)
        self._atoms[token.span()] = atom
        return "_" * len(written)

    def _find_names(self, node: ast.expr, depth: int) -> None:
        if depth > DEEPEST:
            raise self.error(node, _TOO_DEEP)
        if isinstance(node, ast.Name) and (atom := self.atom(node)).kind == "name":
            name = str(atom.value)
            self.places[name] = min(node.col_offset, self.places.get(name, LONGEST))
        parts = [part for _, part in signed_parts(node)]
        if parts == [node]:
            parts = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
        for part in node.args if isinstance(node, ast.Call) else parts:
            self._find_names(part, depth + 1)

    def atom(self, node: ast.Name) -> Atom:
        if (atom := self._atoms.get((node.col_offset, node.end_col_offset))) is None:
            raise self.error(node, "lacks a sign such as *, or backticks round a name.")
        return atom

    def written(self, node: ast.expr) -> str:
        return self.text[node.col_offset : node.end_col_offset]

    @property
    def summands(self) -> list[Summand]:
        """What is added or subtracted at the top, each a formula of its own."""
        return [Summand(sign, self.written(part)) for sign, part in signed_parts(self.root)]

    def error(self, place: ast.expr | int, fault: str) -> DataError:
        at = place if isinstance(place, int) else place.col_offset
        near = " ".join(self.text[at : at + 24].split())
        where = f'at character {at + 1} ("{near}")' if near else "at its end"
        return DataError("invalid_formula", f"{self.owner}, {where}, {fault}")


def signed_parts(node: ast.expr) -> list[tuple[int, ast.expr]]:
    """A sum's operands from left to right. Anything else is its own only part."""
    parts = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        parts.append((1 if isinstance(node.op, ast.Add) else -1, node.right))
        node = node.left
    return [(1, node), *reversed(parts)]
