"""A multipart form, received in memory: the framework's parser would put the table on a disk."""

import io

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import Request

from brp_gable.errors import DataError
from brp_gable.tables.limits import check_limit
from brp_gable_service.settings import TableSettings

FILE_FIELD = "file"


async def read_form(
    request: Request, settings: TableSettings
) -> tuple[bytes, list[tuple[str, str]]]:
    """The file's content, and the other fields."""
    form = _Form(settings)
    boundary = parse_options_header(request.headers["content-type"])[1].get(b"boundary")
    if not boundary:
        raise _malformed()
    try:
        parser = MultipartParser(
            boundary,
            {
                "on_header_field": form.add_to_header,
                "on_header_value": form.add_to_value,
                "on_header_end": form.end_header,
                "on_headers_finished": form.begin_content,
                "on_part_data": form.add_to_content,
                "on_end": form.end,
            },
        )
        async for piece in request.stream():
            parser.write(piece)
        fields = [(name, text.getvalue().decode()) for name, text in form.fields]
    except (FormParserError, UnicodeError):
        raise _malformed() from None
    if not form.complete:
        raise _malformed()
    if form.file is None:
        raise _no_file()
    return form.file.getvalue(), fields


class _Form:
    def __init__(self, settings: TableSettings) -> None:
        self.settings = settings
        self.file: io.BytesIO | None = None
        self.fields: list[tuple[str, io.BytesIO]] = []
        self.complete = False
        self._header = self._value = self._disposition = b""
        self._content = io.BytesIO()
        self._other_bytes = 0

    def _count(self, size: int) -> None:
        self._other_bytes += size
        what = f"The size in bytes of the form's fields other than `{FILE_FIELD}`"
        check_limit(what, self._other_bytes, "max_options_bytes", self.settings)

    def add_to_header(self, data: bytes, start: int, end: int) -> None:
        self._count(end - start)
        self._header += data[start:end]

    def add_to_value(self, data: bytes, start: int, end: int) -> None:
        self._count(end - start)
        self._value += data[start:end]

    def end_header(self) -> None:
        if self._header.lower() == b"content-disposition":
            self._disposition = self._value
        self._header = self._value = b""

    def begin_content(self) -> None:
        name = parse_options_header(self._disposition)[1].get(b"name", b"").decode()
        self._disposition, self._content = b"", io.BytesIO()
        if not name:
            raise _malformed()
        if name != FILE_FIELD:
            self.fields.append((name, self._content))
        elif self.file is None:
            self.file = self._content
        else:
            raise _no_file()

    def add_to_content(self, data: bytes, start: int, end: int) -> None:
        if self._content is not self.file:
            self._count(end - start)
        self._content.write(memoryview(data)[start:end])

    def end(self) -> None:
        self.complete = True


def _malformed() -> DataError:
    message = "The multipart form is malformed or cut off, or one of its fields is not UTF-8."
    return DataError("invalid_form", message)


def _no_file() -> DataError:
    return DataError("invalid_form", f"Send one table, in the form field `{FILE_FIELD}`.")
