"""The audit as a file."""

import csv
import io
import json
from collections.abc import Iterable, Iterator

from brp_gable_schemas.access import AuditEntry, AuditFormat

MEDIA_TYPES = {AuditFormat.CSV: "text/csv", AuditFormat.JSONL: "application/jsonl"}


def export(pages: Iterable[list[AuditEntry]], form: AuditFormat) -> Iterator[str]:
    if form is AuditFormat.CSV:
        yield ",".join(AuditEntry.model_fields) + "\r\n"
    for page in pages:
        if form is AuditFormat.CSV:
            yield _as_csv(page)
        else:
            yield "".join(entry.model_dump_json() + "\n" for entry in page)


def _as_csv(entries: list[AuditEntry]) -> str:
    """No cell can start a formula: users' text follows an actor's prefix or is inside JSON."""
    text = io.StringIO()
    csv.writer(text).writerows(
        (entry.model_dump(mode="json") | {"detail": json.dumps(entry.detail)}).values()
        for entry in entries
    )
    return text.getvalue()
