"""From a text file's bytes to UTF-8."""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

from brp_gable.errors import DataError
from brp_gable.tables.table import Request, damaged, name_key
from brp_gable_schemas.base import Notice

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ALPHABETS = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257")
_CODE_PAGES = (*_ALPHABETS, "cp874", "cp932", "gb18030", "cp949", "cp950")
_OLD_CODE_PAGES = ("mac_roman", "cp850")
# Python offers these as text encodings, but no file is written in them.
_NOT_FOR_FILES = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "utf-7"}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 2**18
_PIECE = 2**22


class Text(NamedTuple):
    utf8: bytes
    encoding: str
    notices: list[Notice]


def decode(content: bytes, request: Request) -> Text:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    given = request.options.encoding and _known(request.options.encoding)
    encoding = marked or given or _unmarked_utf16(content[:_SAMPLE])
    notices = []
    if encoding is None:
        _refuse_binary(content)
        encoding = "utf-8"
        if not _decodes(content, encoding):
            encoding = _guess(content, request)
            message = (
                f"The file is not UTF-8 and was read as {encoding}. If names or levels look "
                "wrong, give `encoding`."
            )
            notices.append(Notice(code="encoding_guessed", message=message))
    elif not _decodes(content, encoding):
        if marked or not given:
            raise damaged(encoding.removesuffix("-sig").upper())
        raise DataError("invalid_encoding", f"The file is not {encoding} text. Check `encoding`.")
    if encoding != "utf-8":
        content = b"".join(piece.encode() for piece in _pieces(content, encoding))
    _refuse_binary(content)
    return Text(content, encoding.removesuffix("-sig"), notices)


def _known(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
        if name not in _NOT_FOR_FILES:
            "a".encode(name)  # Raises for codecs such as base64, which are not for text.
            return name
    except (LookupError, ValueError):
        pass
    raise DataError("invalid_encoding", "`encoding` must name a text encoding, such as cp1252.")


def _pieces(content: bytes, encoding: str) -> Iterator[str]:
    pieces = (content[start : start + _PIECE] for start in range(0, len(content), _PIECE))
    return codecs.iterdecode(pieces, encoding)


def _decodes(content: bytes, encoding: str) -> bool:
    if encoding == "utf-8" and content.isascii():
        return True
    try:
        for _ in _pieces(content, encoding):
            pass
    except UnicodeError:
        return False
    return True


def _unmarked_utf16(sample: bytes) -> str | None:
    """Digits and separators have a zero for one of their two bytes, always on the same side."""
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > max(len(sample) / 8, 20 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_binary(content: bytes) -> None:
    sample = content[:4096]
    if len(_CONTROL.findall(sample)) > len(sample) / 50:
        message = "This file is no table in a format that can be read. Save it as CSV or xlsx."
        raise DataError("unsupported_format", message)
    if b"\x00" in content:
        line = content.count(b"\n", 0, content.index(b"\x00")) + 1
        message = f"Line {line} holds a NUL byte, so the file may be damaged. Export it again."
        raise DataError("damaged_file", message)


def _guess(content: bytes, request: Request) -> str:
    """The code page in which the wanted names appear, else the one that reads most like words."""
    start = re.search(rb"[\x80-\xff]", content)
    offset = content.rfind(b"\n", 0, start.start() if start else 0) + 1
    fields = dict.fromkeys(re.split(rb'[,;\t\r\n"]', content[offset : offset + _SAMPLE]))
    sample = b"\n".join(field for field in fields if not field.isascii())
    lenient = sample.decode(errors="replace")
    broken = lenient.count("\ufffd")
    if sum(not letter.isascii() for letter in lenient) >= 2 * broken and re.search(
        rb"\xc3[\x80-\xbf]", sample
    ):
        message = (
            f"The file is UTF-8, but line {_first_broken_line(content)} is cut off or in another "
            "encoding. Correct it, or save the file again."
        )
        raise DataError("invalid_encoding", message)
    names = [name_key(name) for name in request.wanted if not name.isascii()]
    for page in (*_CODE_PAGES, *_OLD_CODE_PAGES):
        head = name_key(content[:_SAMPLE].decode(page, errors="replace")) if names else ""
        if any(name in head for name in names) and _decodes(content, page):
            return page
    for page in _likely_pages(sample):
        if _decodes(content, page):
            return page
    raise DataError("invalid_encoding", "The file's encoding is unclear. Give it as `encoding`.")


def _first_broken_line(content: bytes) -> int:
    try:
        content.decode()
    except UnicodeDecodeError as error:
        content = content[: error.start]
    return content.count(b"\n") + 1


def _likely_pages(sample: bytes) -> Iterator[str]:
    # Western words have an accent here and there; a detector goes astray on so few bytes.
    letters = len(re.findall(rb"[A-Za-z]", sample))
    others = len(re.findall(rb"[\x80-\xff]", sample))
    if not re.search(rb"[\x80-\xff]{3}", sample) and (letters >= others or others <= 4):
        yield "cp1252"
    from charset_normalizer import from_bytes

    # Cyrillic, Greek and Hebrew lower case lies at the top; two-byte scripts spread further down.
    alphabet = len(re.findall(rb"[\xe0-\xff]", sample)) > 0.7 * others
    pages = _ALPHABETS if alphabet else _CODE_PAGES
    yield from (match.encoding for match in from_bytes(sample, cp_isolation=list(pages)))
    yield from ("cp1252", "cp1250")
