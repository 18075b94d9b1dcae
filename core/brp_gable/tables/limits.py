"""Refusals of input that is too large. Each names its setting."""

import numpy as np

from brp_gable.errors import LimitError
from brp_gable_schemas.tables import TableLimits

DEFAULT_LIMITS = TableLimits()
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # As signed bytes, 1 and -1.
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
    content, depth, quoted = without_escapes(content), 0, False
    for start in range(0, len(content), _PIECE):
        marks = content[start : start + _PIECE].translate(DEPTH_STEPS, _NOT_STRUCTURE)
        parts = marks.replace(b'""', b"").split(b'"')
        steps = b"".join(parts[quoted::2])
        if depth + steps.count(1) > limits.max_json_depth:
            deepest = depth + int(np.frombuffer(steps, np.int8).cumsum(dtype=np.int32).max())
            check_limit("The depth of the JSON", deepest, "max_json_depth", limits)
        depth += 2 * steps.count(1) - len(steps)
        quoted ^= len(parts) % 2 == 0


def without_escapes(json: bytes) -> bytes:
    """Of the same length, with every quote that is left opening or closing a string."""
    return json.replace(b"\\\\", b"__").replace(b'\\"', b"__") if b"\\" in json else json
