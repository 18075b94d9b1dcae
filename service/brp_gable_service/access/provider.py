"""The hospital's OpenID provider: the code flow with PKCE, and whom its tokens name."""

import asyncio
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple, get_args
from urllib.parse import urlsplit

import httpx2
import jwt
import structlog

from brp_gable.errors import DataError
from brp_gable_schemas.access import Scope
from brp_gable_service.access.keys import Holder, digest_of
from brp_gable_service.access.network import is_loopback
from brp_gable_service.http.problems import Problem
from brp_gable_service.settings import Algorithm, Settings

if TYPE_CHECKING:
    from authlib.integrations.httpx_client import AsyncOAuth2Client

KEYS_TRUSTED_SECONDS = 300  # A key that the provider has withdrawn works no longer than this.
LEAST_SECONDS_BETWEEN_READS = 1
PATIENCE_SECONDS = 10
CLOCK_SECONDS = 60  # How far the provider's clock may be ahead of ours.
LONGEST_SUBJECT = 255
_ADDRESSES = ("authorization_endpoint", "token_endpoint", "jwks_uri")


class Attempt(NamedTuple):
    """One sign-on. Its secret stays in the browser's cookie, so any process can finish it."""

    secret: str
    redirect_uri: str

    def derived(self, purpose: str) -> str:
        return digest_of(f"{purpose} {self.secret}".encode())


class _Published(NamedTuple):
    metadata: Mapping[str, Any] = {}
    keys: tuple[dict[str, Any], ...] = ()
    read_at: float = -math.inf


def provider_for(settings: Settings) -> "Provider | None":
    """Half a configuration is refused, since it would leave the service open."""
    cause = None
    if settings.oidc_issuer is None:
        if not any(name.startswith("oidc_") for name in settings.model_dump(exclude_defaults=True)):
            return None
        cause = "The other oidc_ settings need oidc_issuer"
    elif not _is_private_enough(settings.oidc_issuer):
        cause = "oidc_issuer must begin with https://, unless it is on this machine"
    elif not (settings.oidc_client_id or settings.oidc_audience):
        cause = "oidc_issuer needs oidc_client_id for the page, or oidc_audience for the API"
    elif not settings.oidc_roles:
        cause = 'oidc_issuer needs oidc_roles, such as {"risk-admins": "admin"}'
    if cause:
        raise DataError("invalid_setting", f"{cause}.")
    return Provider(settings)


def _is_private_enough(address: str) -> bool:
    url = urlsplit(address)
    return url.scheme == "https" or (url.scheme == "http" and is_loopback(url.hostname or ""))


def refused(reason: str, detail: str = "The sign-on was not accepted. Try again.") -> Problem:
    """The reason is for the log alone."""
    structlog.get_logger().warning("sign_on_refused", reason=reason)
    return Problem(401, "unauthorized", detail, headers={"WWW-Authenticate": "Bearer"})


@contextmanager
def _calling_it() -> Iterator[None]:
    try:
        yield
    except (httpx2.HTTPError, httpx2.InvalidURL, ValueError, LookupError, TypeError) as error:
        structlog.get_logger().warning("sign_on_unavailable", exc_info=error)
        detail = "The sign-on provider does not answer as it should. Try again shortly."
        raise Problem(503, "sign_on_unavailable", detail, headers={"Retry-After": "5"}) from None


class Provider:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._issuer = settings, str(settings.oidc_issuer).rstrip("/")
        self.takes_tokens = settings.oidc_audience is not None
        is_here = is_loopback(urlsplit(self._issuer).hostname or "")
        self._http: dict[str, Any] = {"timeout": PATIENCE_SECONDS, "trust_env": not is_here}
        self._published = _Published()
        self._reading: asyncio.Task[_Published] | None = None
        self._next_read = -math.inf

    async def address_for(self, attempt: Attempt, asks_again: bool) -> str:
        """Read anew, so that a provider that is down gets our page and not the browser's error."""
        metadata = (await self._read_anew()).metadata
        async with self._client(attempt, metadata) as client:
            address, _ = client.create_authorization_url(
                metadata["authorization_endpoint"],
                state=attempt.derived("state"),
                code_verifier=attempt.derived("verifier"),
                nonce=attempt.derived("nonce"),
                prompt="login" if asks_again else None,
            )
        return str(address)

    async def person_of(self, attempt: Attempt, code: str) -> Holder:
        from authlib.common.errors import AuthlibBaseError

        metadata, client_id = (await self._recent()).metadata, self._settings.oidc_client_id
        try:
            with _calling_it():
                async with self._client(attempt, metadata) as client:
                    tokens = await client.fetch_token(
                        metadata["token_endpoint"],
                        code=code,
                        code_verifier=attempt.derived("verifier"),
                    )
                token = str(tokens["id_token"])
        except AuthlibBaseError as error:
            raise refused(str(error.error)[:64]) from None
        claims = await self._claims(token, client_id, lambda: None)
        if (
            claims.get("nonce") != attempt.derived("nonce")
            or claims.get("azp", client_id) != client_id
        ):
            raise refused("another_attempt")
        return self._holder(claims)

    async def bearer_of(self, token: str, before_looking_again: Callable[[], None]) -> Holder:
        claims = await self._claims(token, self._settings.oidc_audience, before_looking_again)
        return self._holder(claims)

    def _client(self, attempt: Attempt, metadata: Mapping[str, Any]) -> "AsyncOAuth2Client":
        from authlib.integrations.httpx_client import AsyncOAuth2Client

        secret = self._settings.oidc_client_secret
        offered = metadata.get("token_endpoint_auth_methods_supported") or ["client_secret_basic"]
        method = "client_secret_basic" if "client_secret_basic" in offered else "client_secret_post"
        return AsyncOAuth2Client(
            self._settings.oidc_client_id,
            secret and secret.get_secret_value(),
            token_endpoint_auth_method=method if secret else "none",
            scope="openid profile",
            redirect_uri=attempt.redirect_uri,
            code_challenge_method="S256",
            **self._http,
        )

    async def _claims(
        self, token: str, audience: str | None, before_looking_again: Callable[[], None]
    ) -> dict[str, Any]:
        try:
            try:
                return _verified(token, audience, await self._recent())
            except jwt.InvalidSignatureError:  # The provider may have a new key.
                before_looking_again()
                return _verified(token, audience, await self._read_anew())
        except jwt.ExpiredSignatureError:
            raise refused("expired", "The token has expired. Get a new one.") from None
        except (jwt.PyJWTError, ValueError, TypeError, OverflowError) as error:
            raise refused(type(error).__name__, "The token was not accepted.") from None

    def _holder(self, claims: Mapping[str, Any]) -> Holder:
        subject, claim = claims["sub"], self._settings.oidc_roles_claim
        if not (subject.isprintable() and 0 < len(subject) <= LONGEST_SUBJECT):
            raise refused("unusable_subject")
        roles = claims.get(claim) or reduce(_member, claim.split("."), claims)
        held = roles if isinstance(roles, list) else [roles]
        scopes = [scope for role, scope in self._settings.oidc_roles.items() if role in held]
        if not scopes:
            detail = "You have no role that opens this service. Ask whoever runs it for one."
            raise Problem(403, "no_role", detail)
        name = claims.get("name") or claims.get("preferred_username") or subject
        return Holder(str(name)[:LONGEST_SUBJECT], max(scopes, key=list(Scope).index), subject)

    async def _recent(self) -> _Published:
        is_fresh = time.monotonic() - self._published.read_at < KEYS_TRUSTED_SECONDS
        return self._published if is_fresh else await self._read_anew()

    async def _read_anew(self) -> _Published:
        """Callers share one reading, so no flood of tokens floods the provider."""
        if self._reading is None or self._reading.done():
            self._reading = asyncio.create_task(self._read())
        return await asyncio.shield(self._reading)

    async def _read(self) -> _Published:
        await asyncio.sleep(max(self._next_read - time.monotonic(), 0))
        self._next_read = (began := time.monotonic()) + LEAST_SECONDS_BETWEEN_READS
        with _calling_it():
            async with httpx2.AsyncClient(**self._http) as client:
                found = await client.get(f"{self._issuer}/.well-known/openid-configuration")
                metadata = found.raise_for_status().json()
                if str(metadata["issuer"]).rstrip("/") != self._issuer:
                    raise OtherIssuer
                if not all(_is_private_enough(str(metadata[name])) for name in _ADDRESSES):
                    raise UnencryptedEndpoint
                keys = (await client.get(metadata["jwks_uri"])).raise_for_status().json()["keys"]
                self._published = _Published(metadata, tuple(map(dict, keys)), began)
        return self._published


# The log gives an exception's type and never its text, so these say what is wrong.
class OtherIssuer(ValueError):
    """The discovery document names another issuer than `oidc_issuer`."""


class UnencryptedEndpoint(ValueError):
    """It names an endpoint without TLS."""


def _member(claims: Any, name: str) -> Any:
    return claims.get(name) if isinstance(claims, Mapping) else None


def _verified(token: str, audience: str | None, published: _Published) -> dict[str, Any]:
    header = jwt.get_unverified_header(token)
    if (algorithm := header.get("alg")) not in get_args(Algorithm):
        raise jwt.InvalidAlgorithmError
    for key in published.keys:
        is_named = header.get("kid") in (None, key.get("kid"))
        if is_named and key.get("use", "sig") == "sig" and key.get("alg", algorithm) == algorithm:
            with suppress(jwt.InvalidSignatureError, jwt.InvalidKeyError):
                claims = jwt.decode(
                    token,
                    jwt.PyJWK(key, algorithm),
                    algorithms=[str(algorithm)],
                    issuer=[published.metadata["issuer"]],
                    audience=audience,
                    leeway=CLOCK_SECONDS,
                    options={"require": ["iss", "aud", "exp", "sub"]},
                )
                if claims["exp"] <= time.time():  # The leeway is for `iat` and `nbf` alone.
                    raise jwt.ExpiredSignatureError
                return claims
    raise jwt.InvalidSignatureError
