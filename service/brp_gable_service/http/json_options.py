"""The options in a body of `{"rows": [..], ..options}`. The API never parses the rows."""

import json
import re
from itertools import islice
from typing import Any

from brp_gable.tables.formats.json_scanner import as_object, explained
from brp_gable.tables.limits import (
    check_json_depth,
    check_limit,
    closing_bracket,
)
from brp_gable_service.settings import TableSettings

_ROWS = re.compile(rb'"rows"\s*:\s*\[')
_MOST_NAMESAKES = 5  # A column called "rows" can be a key in `na_values`.


def beside_rows(content: bytes, settings: TableSettings) -> dict[str, Any]:
    """Empty if the JSON has another shape, or a fault that the table's reader will name."""
    check_json_depth(content, settings)
    for key in islice(_ROWS.finditer(content), _MOST_NAMESAKES):
        _check_size(key.end(), settings)
        before = content[: key.end()]
        if _members(before + b"]}") is None:  # Not at the top.
            continue
        if (end := closing_bracket(content, key.end())) is None:
            break
        _check_size(len(before) + len(content) - end, settings)
        members = _members(before + content[end:]) or {}
        return {name: value for name, value in members.items() if name != "rows"}
    return {}


def _check_size(size: int, settings: TableSettings) -> None:
    check_limit("The size in bytes of the options", size, "max_options_bytes", settings)


def _members(content: bytes) -> dict[str, Any] | None:
    def parse() -> dict[str, Any] | None:
        try:
            return dict(json.loads(content, object_pairs_hook=as_object))
        except json.JSONDecodeError:
            return None

    return explained(parse)
