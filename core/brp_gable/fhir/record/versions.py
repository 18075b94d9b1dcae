"""Which entries of a bundle have been taken back, deleted, or replaced by a later version."""

import re

from brp_gable.fhir.record.resources import Condition, Entry, Meta, Observation
from brp_gable.fhir.record.times import parse_when

Versioned = Entry[Observation] | Entry[Condition]


class Versions:
    """Is told of every entry, as a later version may have another code, date or subject."""

    def __init__(self) -> None:
        self._retracted: set[str] = set()
        self._latest: dict[str, Meta] = {}
        self._repeats = False

    def add(self, entry: Versioned, is_retracted: bool) -> None:
        if is_retracted and entry.reference:
            self._retracted.add(entry.reference)
        meta = entry.resource.get("meta")
        if meta and (name := entry.full_url or entry.reference):
            known = self._latest.setdefault(name, meta)
            if known is not meta:
                self._latest[name], self._repeats = max(known, meta, key=_order), True

    def delete(self, url: str) -> None:
        self._retracted.add("/".join(url.partition("/_history/")[0].split("/")[-2:]))

    def is_withdrawn(self, entry: Versioned) -> bool:
        if self._retracted and entry.reference in self._retracted:
            return True
        if not self._repeats or not (meta := entry.resource.get("meta")):
            return False
        latest = self._latest.get(entry.full_url or entry.reference or "", meta)
        return latest is not meta and _order(meta) < _order(latest)


def _order(meta: Meta) -> tuple[float, int]:
    updated, version = parse_when(meta.get("lastUpdated", "")), meta.get("versionId", "")
    return (
        updated.instant.timestamp() if updated and updated.instant else 0,
        int(version) if re.fullmatch("[0-9]{1,18}", version) else 0,
    )
