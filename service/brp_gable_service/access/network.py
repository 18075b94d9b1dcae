"""Where the server may listen, and where a request came from: which machine, and whose page."""

import ipaddress
import re
import ssl
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import sqlalchemy as sa
import structlog
from starlette.types import Scope

from brp_gable.errors import DataError
from brp_gable_service.access.keys import all_keys
from brp_gable_service.db.connection import read
from brp_gable_service.http.problems import Problem
from brp_gable_service.settings import Settings

RawHeaders = Mapping[bytes, bytes]
HOST_AND_PORT = re.compile(rb"(?:\[([0-9A-Fa-f:.]+)\]|([^:\[\]]+))(?::\d{1,5})?")
# Longer than clients and proxies keep an idle connection. If we closed it first, a request sent at
# that moment would be lost.
IDLE_CONNECTION_SECONDS = 120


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


def client_address(connection: Scope) -> str:
    return str((connection.get("client") or [""])[0])


def cross_site() -> Problem:
    return Problem(403, "cross_site_request", "A page of another site may not call this service.")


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


def uvicorn_options(settings: Settings, engine: sa.Engine, host: str) -> dict[str, Any]:
    """Raises DataError if the service would be open to the network, or TLS cannot be set up."""
    context = _tls_context(settings)
    if not is_loopback(host):
        if not (settings.oidc_issuer or read(engine, all_keys)):
            raise DataError(
                "loopback_only",
                f"Without a key, anyone who reaches '{host}' could use the service. "
                "Run `brp-gable keys create NAME --scope admin` first, or listen on 127.0.0.1.",
            )
        if context is None:
            advice = "Set tls_cert, or let only a proxy that ends TLS reach this port."
            structlog.get_logger().warning("no_tls", advice=advice)
    return {
        "ssl_context_factory": context and (lambda config, default: context),
        "forwarded_allow_ips": settings.trusted_proxies,
        "timeout_keep_alive": IDLE_CONNECTION_SECONDS,
        "server_header": False,
        "log_config": None,
        "access_log": False,
    }


def _tls_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        if settings.tls_key or settings.tls_client_ca:
            raise DataError("invalid_setting", "tls_key and tls_client_ca need tls_cert as well.")
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    needed = "tls_cert and tls_key must be a PEM certificate and its unencrypted key"
    try:
        # With no password at all, OpenSSL would wait at a prompt.
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        if settings.tls_client_ca:
            needed = "tls_client_ca must be a file of PEM certificates"
            context.load_verify_locations(settings.tls_client_ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise DataError("invalid_setting", f"{needed}: {error.strerror}.") from None
    return context
