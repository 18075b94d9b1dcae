"""A header of several rows, whose names are joined from the top down."""

from collections.abc import Sequence
from typing import NamedTuple

from brp_gable.tables.formats.layout import count_numbers, filled

Rows = Sequence[Sequence[str]]


class Span(NamedTuple):
    """Merged cells. Both ends are included."""

    top: int
    left: int
    bottom: int
    right: int


class Header(NamedTuple):
    last_row: int
    names: list[str]
    lower_names: list[str]


def read_header(rows: Rows, row: int, spans: Sequence[Span] = ()) -> Header:
    """`row` is known to be part of the header."""
    spans = [span for span in spans if span.bottom < len(rows) - 1] or _implied_spans(rows, row)
    top = bottom = row
    while top > 0 and _joined(rows, top - 1, spans):
        top -= 1
    while bottom + 1 < len(rows) and _joined(rows, bottom, spans):
        bottom += 1
    if top == bottom:
        return Header(row, list(rows[row]), [""] * len(rows[row]))
    grid = [list(cells) for cells in rows[top : bottom + 1]]
    for span in spans:
        if top <= span.top <= bottom:
            cells = grid[span.top - top]
            for place in range(span.left, min(span.right + 1, len(cells))):
                cells[place] = cells[span.left]
    parts = [filled(cells) for cells in zip(*grid, strict=True)]
    return Header(bottom, [" ".join(p) for p in parts], ["".join(p[-1:]) for p in parts])


def _joined(rows: Rows, upper: int, spans: Sequence[Span]) -> bool:
    """Whether a cell reaches into the next row, or heads several names in it and is no title."""
    lower = rows[upper + 1]
    if any(span.top <= upper < span.bottom for span in spans):
        return True
    is_title = len(filled(rows[upper])) == 1 and bool(rows[upper][0].strip())
    if is_title or count_numbers(filled(lower)):
        return False
    headings = (span for span in spans if span.top == upper and rows[upper][span.left].strip())
    return any(len(filled(lower[span.left : span.right + 1])) > 1 for span in headings)


def _implied_spans(rows: Rows, row: int) -> list[Span]:
    """Where merging was lost, as in CSV, two rows of names still fill each other's gaps."""
    for top in (row, row - 1):
        if top < 0 or len(block := rows[top : top + 3]) < 3 or len({*map(len, block)}) > 1:
            continue
        upper, lower, first = ([cell.strip() for cell in cells] for cells in block)
        below = [cell for cell, name in zip(first, lower, strict=True) if name]
        has_gaps = any(a and not b for a, b in zip(upper, lower, strict=True))
        if count_numbers(upper + lower) or not has_gaps or not count_numbers(below):
            continue
        spans: list[Span] = []
        for place, (heading, name) in enumerate(zip(upper, lower, strict=True)):
            if heading and name:
                spans.append(Span(top, place, top, place))
            elif name and spans and spans[-1].right == place - 1:
                spans[-1] = spans[-1]._replace(right=place)
        if any(span.right > span.left for span in spans):
            return spans
    return []
