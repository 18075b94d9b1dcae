"""Refusals of input that is too large. Each names its setting."""

from collections.abc import Iterator

import numpy as np

from brp_gable.arrays import Ints
from brp_gable.errors import LimitError
from brp_gable_schemas.tables import TableLimits

DEFAULT_LIMITS = TableLimits()
_IS_STRUCTURE = bytes(byte in b'[]{}"' for byte in range(256))
_DEPTH_STEP = np.zeros(256, dtype=np.int8)
_DEPTH_STEP[list(b"[{")], _DEPTH_STEP[list(b"]}")] = 1, -1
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
    if content.count(b"[") + content.count(b"{") > limits.max_json_depth:
        for _, depths in json_depths(content):
            check_limit("The depth of the JSON", depths.max(), "max_json_depth", limits)


def json_depths(content: bytes, start: int = 0) -> Iterator[tuple[Ints, Ints]]:
    """Piece by piece, the offsets of the brackets and quotes, and the depth after each."""
    unescaped = content.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    depth, quoted = 0, False
    for offset in range(start, len(content), _PIECE):
        piece = unescaped[offset : offset + _PIECE]
        places = np.flatnonzero(np.frombuffer(piece.translate(_IS_STRUCTURE), dtype=bool))
        marks = np.frombuffer(piece, dtype=np.uint8)[places]
        if len(marks):
            inside = np.logical_xor.accumulate(marks == ord('"')) ^ quoted
            depths = depth + np.cumsum(_DEPTH_STEP[marks] * ~inside)
            yield places + offset, depths
            depth, quoted = int(depths[-1]), bool(inside[-1])
