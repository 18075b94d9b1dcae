"""The merged cells of an xlsx sheet, which the library reads as one cell and some empty ones."""

import io
import re
import zipfile
from collections.abc import Sequence
from xml.etree import ElementTree

import numpy as np
import polars as pl

from brp_gable.tables.formats.headers import Span
from brp_gable.tables.formats.packing import PIECE

_MERGED = re.compile(
    rb"""mergeCell\s+ref=["']([A-Z]{1,3})([0-9]{1,7}):([A-Z]{1,3})([0-9]{1,7})["']"""
)


def column_number(letters: bytes) -> int:
    return sum(26**place * (letter - 64) for place, letter in enumerate(letters.upper()[::-1]))


def merged_spans(content: bytes, sheet: str) -> list[Span]:
    found: set[tuple[bytes, ...]] = set()
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if (member := _member(archive, sheet)) is None:
            return []
        with archive.open(member) as stream:
            carried = b""
            while piece := stream.read(PIECE):
                found.update(_MERGED.findall(carried + piece))
                carried = piece[-256:]
    return sorted(
        Span(int(top) - 1, column_number(left) - 1, int(bottom) - 1, column_number(right) - 1)
        for left, top, right, bottom in found
    )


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


def spread(frame: pl.DataFrame, spans: Sequence[Span]) -> pl.DataFrame:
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
