"""How a result prints: as a short table in a terminal, and as the same in a notebook."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple


def printable(text: str) -> str:
    """A column's name may hold control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def percent(share: float, places: int = 0) -> str:
    """Never 0% or 100% for a share that is not."""
    least = 10.0**-places
    if 0 < share * 100 < least:
        return f"<{least:g}%"
    if 100 - least < share * 100 < 100:
        return f">{100 - least:g}%"
    return f"{share:.{places}%}"


class Summary(NamedTuple):
    """The first row is the header. Columns after the first `text_columns` are aligned right."""

    title: str
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    text_columns: int = 1

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in self.rows if self.rows[1:]]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        sides = ["<" if at < self.text_columns else ">" for at in range(len(widths))]
        specs = [f"{side}{width}" for side, width in zip(sides, widths, strict=True)]
        lines = ["  ".join(map(format, row, specs)).rstrip() for row in rows]
        return "\n".join(map(printable, [self.title, *lines, *self.notes]))

    def html(self) -> str:
        header, *rows = ([escape(cell) for cell in row] for row in self.rows)
        cells = [f"<th>{'</th><th>'.join(header)}</th>"]
        cells += [f"<td>{'</td><td>'.join(row)}</td>" for row in rows]
        cells += [f'<td colspan="{len(header)}">{escape(note)}</td>' for note in self.notes]
        # The classes keep a notebook from typesetting a name such as "$cost$" as mathematics.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(self.title)}</caption>'
            f"<tr>{'</tr><tr>'.join(cells)}</tr></table>"
        )


class Summarised:
    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().text()

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return self._summary().html()
