"""Which addresses lie under a FHIR server's base."""

import re
from urllib.parse import unquote

import httpx2

# What a server or a proxy might resolve to somewhere above the base.
_CLIMBS = re.compile(r"(?:^|/)\.\.?\s*(?:[/;]|$)|[\\%\x00]")


def address_of(text: str, relative_to: httpx2.URL | None = None) -> httpx2.URL | None:
    """None for all but a plain HTTP address."""
    try:
        url = httpx2.URL(text) if relative_to is None else relative_to.join(text)
        path = unquote(url.raw_path.partition(b"?")[0].decode("ascii"))
        is_plain = url.scheme in ("http", "https") and url.host and not url.userinfo
    except (httpx2.InvalidURL, ValueError):
        return None
    return url if is_plain and not _CLIMBS.search(path) else None


def lies_under(url: httpx2.URL, base: httpx2.URL) -> bool:
    is_there = (url.scheme, url.raw_host, url.port) == (base.scheme, base.raw_host, base.port)
    return is_there and _folder(url).startswith(_folder(base))


def _folder(url: httpx2.URL) -> bytes:
    return url.raw_path.partition(b"?")[0].rstrip(b"/") + b"/"
