"""What a search's answer says of the results that it does not show."""

import re

from brp_gable.fhir.record.resources import Bundle, Issue, kind_of, texts_in

# FHIR's types of issue that mean results were left out. Epic sends others with most searches.
_LEFT_OUT = frozenset(
    {"suppressed", "forbidden", "security", "login", "expired", "incomplete", "too-costly"}
    | {"transient", "timeout", "throttled", "lock-error", "no-store", "exception"}
)
_EPIC_NOT_AUTHORIZED = frozenset({"59204", "59205"})
_PAGES = ("next", "previous", "prev")
_REDACTED = frozenset({"REDACTED", "MASKED"})
_SEARCH = re.compile(r"(?:^|/)(?!Patient)([A-Z][A-Za-z]+)(?:/_search)?\?")


def tells_of_withholding(issue: Issue) -> bool:
    return not (
        _LEFT_OUT.isdisjoint(texts_in(issue.get("code")))
        and _EPIC_NOT_AUTHORIZED.isdisjoint(texts_in(issue.get("details")))
    )


def is_redacted(bundle: Bundle) -> bool:
    return "meta" in bundle and not _REDACTED.isdisjoint(texts_in(bundle["meta"]))


def link_of(bundle: Bundle, relation: str) -> str | None:
    """Empty for a link without an address."""
    for link in bundle.get("link", ()):
        if link.get("relation") == relation:
            return next(texts_in(link.get("url")), "")
    return None


def kind_searched(bundle: Bundle) -> str | None:
    found = _SEARCH.search(link_of(bundle, "self") or "")
    return found[1] if found else None


def has_other_pages(bundle: Bundle) -> bool:
    return "link" in bundle and any(link.get("relation") in _PAGES for link in bundle["link"])


def counts_more(bundle: Bundle) -> bool:
    """Whether its total is above the number of matches that it holds."""
    return "total" in bundle and bundle["total"] > sum(
        kind_of(entry.get("resource")) != "OperationOutcome"
        and "include" not in texts_in(entry.get("search"))
        for entry in bundle.get("entry", ())
    )
