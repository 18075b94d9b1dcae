"""The options in a body of `{"rows": [..], ..options}`. The API never parses the rows."""

import json
import re
from itertools import islice
from typing import Any

import numpy as np

from brp_gable.tables.formats.json_scanner import as_object, explained
from brp_gable.tables.limits import DEPTH_STEPS, check_json_depth, check_limit, without_escapes
from brp_gable_service.settings.tables import TableSettings

_ROWS = re.compile(rb'"rows"\s*:\s*\[')
_IS_STRUCTURE = bytes(byte in b'[]{}"' for byte in range(256))
_PIECE = 2**20
_MOST_NAMESAKES = 5  # A column called "rows" can be a key in `na_values`.


def beside_rows(content: bytes, settings: TableSettings) -> dict[str, Any]:
    """Empty if the JSON has another shape, or a fault that the table's reader will name."""
    check_json_depth(content, settings)
    for key in islice(_ROWS.finditer(content), _MOST_NAMESAKES):
        _check_size(key.end(), settings)
        before = content[: key.end()]
        if _members(before + b"]}") is None:  # Not at the top.
            continue
        if (end := _closing(content, key.end())) is None:
            break
        _check_size(len(before) + len(content) - end, settings)
        members = _members(before + content[end:]) or {}
        return {name: value for name, value in members.items() if name != "rows"}
    return {}


def _check_size(size: int, settings: TableSettings) -> None:
    check_limit("The size in bytes of the options", size, "max_options_bytes", settings)


def _closing(content: bytes, start: int) -> int | None:
    """Where the list ends whose first entry is at `start`."""
    content, depth, quoted = without_escapes(content), 0, False
    for offset in range(start, len(content), _PIECE):
        piece = content[offset : offset + _PIECE]
        places = np.flatnonzero(np.frombuffer(piece.translate(_IS_STRUCTURE), bool))
        if len(places):
            marks = np.frombuffer(piece.translate(DEPTH_STEPS), np.int8)[places]
            quotes = marks == ord('"')
            inside = np.logical_xor.accumulate(quotes) ^ quoted
            depths = depth + np.cumsum(marks * ~(inside | quotes))
            if (closed := depths < 0).any():
                return offset + int(places[closed.argmax()])
            depth, quoted = int(depths[-1]), bool(inside[-1])
    return None


def _members(content: bytes) -> dict[str, Any] | None:
    def parse() -> dict[str, Any] | None:
        try:
            return dict(json.loads(content, object_pairs_hook=as_object))
        except json.JSONDecodeError:
            return None

    return explained(parse)
