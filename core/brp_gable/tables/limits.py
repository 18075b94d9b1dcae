"""Refusals of input that is too large. Each names its setting."""

from collections.abc import Iterator

import numpy as np

from brp_gable.arrays import Ints
from brp_gable.errors import LimitError
from brp_gable_schemas.tables import TableLimits

DEFAULT_LIMITS = TableLimits()
_IS_STRUCTURE = bytes(byte in b'[]{}"' for byte in range(256))
_DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # As signed bytes, 1 and -1.
_SQUARED = bytes.maketrans(b"{}", b"[]")
_NO_STRUCTURE = bytes(byte for byte in range(256) if not _IS_STRUCTURE[byte])
_PIECE = 2**20


def past_limit(what: str, setting: str, limit: int) -> str:
    return f"{what} is past the limit of {limit:,}, set by {setting} (BRP_GABLE_{setting.upper()})."


def check_limit(what: str, amount: float, setting: str, limits: TableLimits) -> None:
    if amount > (limit := getattr(limits, setting)):
        raise LimitError("limit_exceeded", past_limit(what, setting, limit))


def check_shape(rows: int, columns: int, limits: TableLimits) -> None:
    check_limit("The number of columns", columns, "max_columns", limits)
    check_limit("The number of rows", rows, "max_rows", limits)
    check_limit("The number of cells", rows * columns, "max_cells", limits)


def check_unpacked(size: int, limits: TableLimits) -> None:
    check_limit("The unpacked size in bytes", size, "max_decompressed_bytes", limits)


def check_json_depth(content: bytes, limits: TableLimits) -> None:
    """Count brackets outside strings, so that no parser ever has to recurse too deep."""
    if len(content) < _PIECE and _is_surely_within(content, limits.max_json_depth):
        return
    for _, depths in _depths(content, 0):
        check_limit("The depth of the JSON", int(depths.max()), "max_json_depth", limits)


def _is_surely_within(content: bytes, depth: int) -> bool:
    """Without NumPy, whose calls cost more than all else that is done with a small body."""
    marks = content.translate(_SQUARED, _NO_STRUCTURE)
    if marks.count(b"[") <= depth:
        return True
    brackets = marks.replace(b'""', b"")
    if b"\\" in content or b'"' in brackets:  # A string may hold a bracket.
        return False
    # Each removal of the innermost pairs lowers the depth by at most one.
    return brackets.replace(b"[]", b"").replace(b"[]", b"").count(b"[") + 2 <= depth


def closing_bracket(content: bytes, start: int) -> int | None:
    """Where the list or object ends whose first entry is at `start`."""
    ends = (places[depths < 0] for places, depths in _depths(content, start))
    return next((int(found[0]) for found in ends if len(found)), None)


def _depths(json: bytes, start: int) -> Iterator[tuple[Ints, Ints]]:
    """Piece by piece: where the brackets and quotes are, and the depth after each."""
    if b"\\" in json:  # Every quote that is left then opens or closes a string.
        json = json.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    depth, quoted = 0, False
    for offset in range(start, len(json), _PIECE):
        piece = json[offset : offset + _PIECE]
        places = np.flatnonzero(np.frombuffer(piece.translate(_IS_STRUCTURE), bool))
        if len(places):
            marks = np.frombuffer(piece.translate(_DEPTH_STEPS), np.int8)[places]
            quotes = marks == ord('"')
            inside = np.logical_xor.accumulate(quotes) ^ quoted
            depths = depth + np.cumsum(marks * ~(inside | quotes))
            yield offset + places, depths
            depth, quoted = int(depths[-1]), bool(inside[-1])
