"""A table, its history and its options out of a request: a form, a raw body, or JSON."""

import asyncio
import io
import json
import math
import re
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from typing import Any, Generic, NamedTuple, cast

from pydantic import BaseModel
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import FormParser, parse_options_header
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from brp_gable.errors import DataError
from brp_gable.tables.formats.json_scanner import as_object, explaining_errors
from brp_gable.tables.limits import check_json_depth, check_limit, closing_bracket
from brp_gable_schemas.table_options import CohortOptions
from brp_gable_schemas.tables import TableLimits
from brp_gable_service.http.body_limit import set_body_limit
from brp_gable_service.http.examples import cohort_example
from brp_gable_service.http.json_body import FULLY_CHECKED_BYTES, validate
from brp_gable_service.options import Chosen, given_twice, parse_texts, refusing, validated
from brp_gable_service.settings import TableSettings

FILE_FIELD, HISTORY_FIELD = "file", "history"
PART_HEADER_BYTES = 40  # Counted for each field, so that a flood of empty ones meets the limit too.
_ROWS = re.compile(rb'"(rows|history)"\s*:\s*\[')
_MOST_NAMESAKES = 5  # A column called "rows" can be a key in `na_values`.


class Upload(NamedTuple, Generic[Chosen]):
    """The arguments of every workflow, whichever way the table came."""

    content: bytes
    options: Chosen
    limits: TableLimits
    history: tuple[bytes, ...] = ()


async def receive(
    request: Request, options: type[Chosen], own: Collection[str] = ()
) -> Upload[Chosen]:
    """`own` are the keys of the query that belong to the route."""
    settings: TableSettings = request.app.state.settings
    set_body_limit(request, "max_upload_bytes")
    texts = [(name, text) for name, text in request.query_params.multi_items() if name not in own]
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    history: list[bytes] = []
    if media_type == "multipart/form-data":
        content, history, fields = await _read_form(request, settings)
        texts += fields
    else:
        content = await _body(request)
    values = parse_texts(options, texts, settings)
    if not content and media_type == "multipart/form-data":
        raise DataError("empty_table", f"The table in `{FILE_FIELD}` is empty.")
    if not content:
        raise DataError(
            "empty_table",
            f"The table is empty. Send it as the form field `{FILE_FIELD}`, as the body, or as "
            "JSON under `rows`.",
        )
    # By its content, since curl and many scripts send JSON under another type.
    if (
        media_type != "multipart/form-data"
        and content[:64].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"{"
    ):
        content, history, beside = await run_in_threadpool(_split_json, content, settings)
        for name, value in beside.items():
            if values.setdefault(name, value) != value:
                raise given_twice(name)
    if history and not issubclass(options, CohortOptions):
        raise DataError("unknown_option", f"This route takes no `{HISTORY_FIELD}`.")
    # An unknown name has a refusal of its own.
    if len(repr(values)) > FULLY_CHECKED_BYTES and values.keys() <= options.model_fields.keys():
        with refusing("invalid_option"):
            await run_in_threadpool(validate, options, values)
    chosen = validated(options, values, settings)
    return Upload(content, chosen, settings.table_limits, tuple(history))


async def _body(request: Request) -> bytes:
    body = io.BytesIO()  # Joining the pieces, as request.body() does, takes twice the memory.
    async for piece in request.stream():
        body.write(piece)
    return body.getvalue()


def _split_json(
    content: bytes, settings: TableSettings
) -> tuple[bytes, list[bytes], dict[str, Any]]:
    """The table, history and options of `{"rows": [..], "history": [..], ..}`. No row is parsed.

    There are no options if the JSON has another shape, or a fault that its reader will name.
    """
    check_json_depth(content, settings)
    arrays: dict[str, slice] = {}
    rest, start = b"", 0  # The JSON up to `start`, with its arrays of rows left empty.
    while found := _next_rows(content, start, rest, settings):
        name, opening, closing = found
        if name in arrays:
            raise given_twice(name)
        arrays[name] = slice(opening - 1, closing + 1)
        rest, start = rest + content[start:opening], closing
    if "rows" not in arrays:
        return content, [], {}
    _check_size(len(rest) + len(content) - start, settings)
    members = _members(rest + content[start:]) or {}
    options = {name: value for name, value in members.items() if name not in arrays}
    if members and HISTORY_FIELD in arrays:
        return content[arrays["rows"]], [content[arrays[HISTORY_FIELD]]], options
    return content, [], options


def _next_rows(
    content: bytes, start: int, rest: bytes, settings: TableSettings
) -> tuple[str, int, int] | None:
    """The key of the next array of rows, and where its items begin and end."""
    for key in islice(_ROWS.finditer(content, start), _MOST_NAMESAKES):
        size = len(rest) + key.end() - start
        if key[1] != b"rows" and size > settings.max_options_bytes:
            continue  # A table of another shape may have a column called "history".
        _check_size(size, settings)
        if _members(rest + content[start : key.end()] + b"]}") is not None:  # It is at the top.
            end = closing_bracket(content, key.end())
            return None if end is None else (key[1].decode(), key.end(), end)
    return None


def _check_size(size: int, settings: TableSettings) -> None:
    check_limit("The size in bytes of the options", size, "max_options_bytes", settings)


def _members(content: bytes) -> dict[str, Any] | None:
    with explaining_errors(), suppress(json.JSONDecodeError):
        return dict(json.loads(content, object_pairs_hook=as_object))
    return None


async def _read_form(
    request: Request, settings: TableSettings
) -> tuple[bytes, list[bytes], list[tuple[str, str]]]:
    """The table, the history and the other fields. Starlette would put the files on a disk."""
    tables: list[bytes] = []
    history: list[bytes] = []
    fields: list[tuple[bytes, bytes]] = []
    size, ended = 0, asyncio.Event()

    def keep(name: bytes, content: bytes, is_file: bool = True) -> None:
        nonlocal size
        if name == FILE_FIELD.encode():
            if tables:
                raise _one_table_needed()
            tables.append(content)
        elif name == HISTORY_FIELD.encode():
            if content and not is_file:
                message = f"Send `{HISTORY_FIELD}` as a file. With curl, put an @ before its name."
                raise DataError("invalid_form", message)
            size += PART_HEADER_BYTES
            history.extend(filter(None, [content]))  # A browser sends an unused field, empty.
        else:
            size += PART_HEADER_BYTES + len(name) + len(content)
            fields.append((name, content))
        _check_size(size, settings)

    try:
        parser = FormParser(
            "multipart/form-data",
            lambda field: keep(field.field_name or b"", field.value or b"", is_file=False),
            lambda file: keep(
                file.field_name or b"", cast(io.BytesIO, file.file_object).getvalue()
            ),
            on_end=ended.set,
            boundary=parse_options_header(request.headers["content-type"])[1].get(b"boundary"),
            config={"MAX_MEMORY_FILE_SIZE": math.inf},
        )
        async for piece in request.stream():
            parser.write(piece)
        texts = [(name.decode(), text.decode()) for name, text in fields]
    except (FormParserError, UnicodeError):
        ended.clear()
    if not ended.is_set():
        message = "The multipart form is malformed or cut off, or one of its fields is not UTF-8."
        raise DataError("invalid_form", message)
    if not tables:
        raise _one_table_needed()
    return tables[0], history, texts


def _one_table_needed() -> DataError:
    return DataError("invalid_form", f"Send one table, in the form field `{FILE_FIELD}`.")


def describe(options: type[BaseModel], example: dict[str, Any] | None = None) -> dict[str, Any]:
    """The OpenAPI description of such a request."""
    schema = options.model_json_schema(ref_template="#/components/schemas/{model}")
    properties = schema["properties"]
    rows = {"type": "array", "items": {"type": "object"}, "description": "One object a patient."}
    file = {"type": "string", "format": "binary", "contentMediaType": "application/octet-stream"}
    # A blank field is left out, so the form in /docs sends only what the user fills in.
    fields = {
        name: {"type": "string", "default": "", "description": field.get("description", "")}
        for name, field in properties.items()
    }
    tables: dict[str, Any] = {"rows": rows}
    files: dict[str, Any] = {FILE_FIELD: file}
    if issubclass(options, CohortOptions):
        what = "The patients' dated results, with patient_id, time, code and value."
        tables[HISTORY_FIELD] = rows | {"description": what}
        what += " Send a MEDS or OMOP folder as a zip."
        files[HISTORY_FIELD] = {"type": "array", "items": file, "description": what}
    as_json = {
        "schema": {**schema, "properties": tables | properties, "required": ["rows"]},
        "example": example or cohort_example(),
    }
    as_form = {"type": "object", "properties": files | fields, "required": [FILE_FIELD]}
    return {
        "requestBody": {
            "required": True,
            "description": "The table: as JSON beside its options, as a form, or as the raw body "
            "with the options in the query.",
            "content": {
                "application/json": as_json,
                "multipart/form-data": {"schema": as_form},
                "application/octet-stream": {"schema": file},
            },
        }
    }
