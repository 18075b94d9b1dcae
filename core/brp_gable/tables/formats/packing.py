"""Gzip and zip, unpacked within the limit."""

import gzip
import io
import zipfile
from collections.abc import Callable
from typing import IO

from brp_gable.errors import DataError
from brp_gable.tables.limits import check_unpacked
from brp_gable_schemas.tables import TableLimits

PIECE = 2**22


def unpack(content: bytes, limits: TableLimits) -> bytes | None:
    """The file inside an archive, or None if the archive is a workbook."""
    if not content.startswith(b"PK"):
        return _unpack(lambda: gzip.GzipFile(fileobj=io.BytesIO(content)), limits)
    with _open_zip(content, limits) as archive:
        return None if "xl/workbook.xml" in archive.namelist() else _only_member(archive, limits)


def _open_zip(content: bytes, limits: TableLimits) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_unpacked(sum(member.file_size for member in archive.infolist()), limits)
    plain = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if any(m.flag_bits & 1 or m.compress_type not in plain for m in archive.infolist()):
        message = "This zip archive has a password or an unusual compression. Unpack it first."
        raise DataError("unsupported_format", message)
    return archive


def _only_member(archive: zipfile.ZipFile, limits: TableLimits) -> bytes:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.startswith("__MACOSX/")
    ]
    if len(members) != 1:
        message = (
            "This is a zip archive of several files, or a document other than an xlsx or xls "
            "workbook. Send the one table, as CSV or xlsx."
        )
        raise DataError("unsupported_format", message)
    return _unpack(lambda: archive.open(members[0]), limits)


def _unpack(opened: Callable[[], IO[bytes] | gzip.GzipFile], limits: TableLimits) -> bytes:
    """Measure first and keep nothing, so that a file past the limit costs no memory."""
    size = 0
    with opened() as stream:
        while piece := stream.read(PIECE):
            size += len(piece)
            check_unpacked(size, limits)
    unpacked = io.BytesIO()
    with opened() as stream:
        while piece := stream.read(PIECE):
            unpacked.write(piece)
    return unpacked.getvalue()
