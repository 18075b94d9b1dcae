"""The options in a body of `{"rows": [..], ..options}`. The API never parses the rows."""

import json
import re
from itertools import islice
from typing import Any

from brp_gable.tables.formats.json_scanner import as_object, explained
from brp_gable.tables.limits import check_json_depth, check_limit, json_depths
from brp_gable_service.tables.settings import TableSettings

_ROWS = re.compile(rb'"rows"\s*:\s*\[')
_MOST_NAMESAKES = 5  # A column called "rows" can be a key in `na_values`.


def beside_rows(content: bytes, settings: TableSettings) -> dict[str, Any]:
    """Empty if the JSON has another shape, or a fault that the table's reader will name."""
    check_json_depth(content, settings)
    for key in islice(_ROWS.finditer(content), _MOST_NAMESAKES):
        if (end := _closing(content, key.end())) is None:
            break
        size = key.end() + len(content) - end
        check_limit("The size in bytes of the options", size, "max_options_bytes", settings)
        if _members(content[: key.end()] + b"]}") is not None:
            members = _members(content[: key.end()] + content[end:]) or {}
            return {name: value for name, value in members.items() if name != "rows"}
    return {}


def _closing(content: bytes, start: int) -> int | None:
    for places, depths in json_depths(content, start):
        if (closed := depths < 0).any():
            return int(places[closed.argmax()])
    return None


def _members(content: bytes) -> dict[str, Any] | None:
    def parse() -> Any:
        try:
            return json.loads(content, object_pairs_hook=as_object)
        except json.JSONDecodeError:
            return None

    return explained(parse)
