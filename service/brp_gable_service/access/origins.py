"""Where a request came from: this machine or another, our own page or a foreign one."""

import ipaddress
import re
from collections.abc import Mapping
from functools import lru_cache

RawHeaders = Mapping[bytes, bytes]
HOST_AND_PORT = re.compile(rb"(?:\[([0-9A-Fa-f:.]+)\]|([^:\[\]]+))(?::\d{1,5})?")


@lru_cache(maxsize=256)
def is_loopback(host: str) -> bool:
    """By its spelling alone: asking DNS would let a foreign name pass as this machine."""
    if host.lower() == "localhost":
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


@lru_cache(maxsize=256)
def names_this_machine(host_header: bytes) -> bool:
    match = HOST_AND_PORT.fullmatch(host_header)
    return match is not None and is_loopback((match[1] or match[2]).decode("latin-1"))


def origin_is_host(headers: RawHeaders) -> bool:
    scheme, _, host = headers.get(b"origin", b"").lower().partition(b"://")
    return scheme in (b"http", b"https") and host == headers.get(b"host", b"").lower()


def from_own_page(headers: RawHeaders) -> bool:
    """Whether the browser vouches that our own page sent the request."""
    site = headers.get(b"sec-fetch-site")
    # Browsers send Sec-Fetch-Site over HTTPS and to loopback only, but Origin with every write.
    return origin_is_host(headers) if site is None else site == b"same-origin"


def from_foreign_page(method: str, headers: RawHeaders) -> bool:
    """Whether another site's page sent it. A link that a person follows does not count."""
    if b"origin" in headers and not origin_is_host(headers):
        return True
    if headers.get(b"sec-fetch-site", b"none") in (b"none", b"same-origin"):
        return False
    return not (method == "GET" and headers.get(b"sec-fetch-dest") == b"document")
