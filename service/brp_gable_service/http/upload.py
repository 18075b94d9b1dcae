"""A table and its options out of a request: a form, a raw body, or JSON with `rows`."""

import io
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Generic

from pydantic import BaseModel, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from brp_gable.errors import DataError
from brp_gable_schemas.base import describe_errors
from brp_gable_service.http import fail_fast
from brp_gable_service.http.body_limit import set_body_limit
from brp_gable_service.http.examples import cohort_example
from brp_gable_service.http.json_options import beside_rows
from brp_gable_service.http.multipart import FILE_FIELD, read_form
from brp_gable_service.http.text_options import Chosen, given_twice, parse_texts, validated
from brp_gable_service.settings import TableSettings


@dataclass(frozen=True)
class Upload(Generic[Chosen]):
    content: bytes  # As `read_table` takes it, whichever way it came.
    options: Chosen


async def receive(
    request: Request, options: type[Chosen], own: Collection[str] = ()
) -> Upload[Chosen]:
    """`own` are the keys of the query that belong to the route."""
    settings: TableSettings = request.app.state.settings
    set_body_limit(request, "max_upload_bytes")
    texts = [(name, text) for name, text in request.query_params.multi_items() if name not in own]
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type == "multipart/form-data":
        content, fields = await read_form(request, settings)
        texts += fields
    else:
        content = await _body(request)
    values = parse_texts(options, texts, settings)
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
        for name, value in (await run_in_threadpool(beside_rows, content, settings)).items():
            if values.setdefault(name, value) != value:
                raise given_twice(name)
    if len(repr(values)) > fail_fast.FULLY_CHECKED_BYTES:
        await run_in_threadpool(_refuse_at_first_faults, options, values)
    return Upload(content, validated(options, values))


def _refuse_at_first_faults(options: type[BaseModel], values: dict[str, Any]) -> None:
    if values.keys() <= options.model_fields.keys():  # An unknown name has a refusal of its own.
        try:
            fail_fast.validate(options, values)
        except ValidationError as error:
            raise DataError("invalid_option", describe_errors(error)) from None


async def _body(request: Request) -> bytes:
    body = io.BytesIO()  # Joining the pieces, as request.body() does, takes twice the memory.
    async for piece in request.stream():
        body.write(piece)
    return body.getvalue()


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
    as_json = {
        "schema": {**schema, "properties": {"rows": rows, **properties}, "required": ["rows"]},
        "example": example or cohort_example(),
    }
    as_form = {
        "type": "object",
        "properties": {FILE_FIELD: file, **fields},
        "required": [FILE_FIELD],
    }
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
