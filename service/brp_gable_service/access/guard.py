"""The one place where a request is let in or turned away, before its body is read."""

import math
import time
from collections.abc import Callable
from functools import partial
from urllib.parse import urlencode

import sqlalchemy as sa
from starlette.requests import Request, cookie_parser
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Send
from starlette.types import Scope as Connection

from brp_gable_schemas.access import Scope
from brp_gable_service.access import network
from brp_gable_service.access.keys import Holder, Keyring, Keys, digest_of
from brp_gable_service.access.network import RawHeaders, client_address, cross_site
from brp_gable_service.access.policy import Gate, Rule, rule_for
from brp_gable_service.access.provider import provider_for
from brp_gable_service.db.connection import UNAVAILABLE
from brp_gable_service.http.problems import Problem, problem_for
from brp_gable_service.settings import Settings
from brp_gable_service.telemetry.context import CALL, Call

RANK: dict[Gate | Scope, int] = {scope: rank for rank, scope in enumerate(Scope)}
MOST_CALLERS = 10_000
READING = ("GET", "HEAD")
METRICS = "/metrics"  # It must answer while the database is away, in order to say so.


def cookie_name(connection: Connection) -> str:
    """With the prefix, browsers let no other host of the domain set the cookie."""
    return "__Host-brp_gable" if connection["scheme"] == "https" else "brp_gable"


def session_digest(connection: Connection, headers: RawHeaders) -> str | None:
    cookies = cookie_parser(headers.get(b"cookie", b"").decode("latin-1"))
    token = cookies.get(cookie_name(connection))
    return digest_of(token.encode()) if token else None


def unauthorized(detail: str) -> Problem:
    return Problem(401, "unauthorized", detail, headers={"WWW-Authenticate": "Bearer"})


class RateLimit:
    """A token bucket for each caller: a minute's allowance at once, refilled evenly."""

    def __init__(
        self, setting: str, per_minute: int, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.setting = setting
        self.per_minute = per_minute
        self._clock = clock
        self._buckets: dict[str, tuple[float, float]] = {}

    def take(self, caller: str) -> int:
        """0 if the caller may go ahead, else the seconds to wait."""
        if not self.per_minute:
            return 0
        now, per_second = self._clock(), self.per_minute / 60
        tokens, then = self._buckets.pop(caller, (self.per_minute, now))
        tokens = min(self.per_minute, tokens + (now - then) * per_second)
        allowed = tokens >= 1
        self._buckets[caller] = (tokens - allowed, now)
        if len(self._buckets) > MOST_CALLERS:
            del self._buckets[next(iter(self._buckets))]
        return 0 if allowed else math.ceil((1 - tokens) / per_second)

    def spend(self, caller: str) -> None:
        if seconds := self.take(caller):
            detail = f"More than {self.per_minute} requests a minute, the limit that {self.setting}"
            raise Problem(
                429, "rate_limited", f"{detail} sets.", headers={"Retry-After": str(seconds)}
            )


class Guard:
    """Raises a Problem for a request that may not pass, and names the actor of one that may."""

    def __init__(self, engine: sa.Engine, settings: Settings) -> None:
        self.provider = provider_for(settings)
        self.keyring = Keyring(engine, self.provider is not None)
        self.requests = RateLimit("rate_limit", settings.rate_limit)
        self.uploads = RateLimit("upload_rate_limit", settings.upload_rate_limit)
        self.sign_ins = RateLimit("sign_in_rate_limit", settings.sign_in_rate_limit)

    async def admit(self, connection: Connection, rule: Rule, call: Call) -> None:
        if rule.need is Gate.PROBE:
            return
        read_keys = self.keyring.last_known if rule.route == METRICS else self.keyring.current
        keys = self.keyring.recent() or await read_keys()
        headers = dict(connection["headers"])
        if not keys.closed:
            self._admit_local(connection, headers, rule)
            call.actor, call.scope = "local", Scope.ADMIN
        if rule.need is Gate.PUBLIC:
            return
        if rule.need is Gate.RECORD_SYSTEM:
            await self._admit_record_system(connection, keys, call)
        elif keys.closed:
            holder = await self._holder(connection, headers, keys)
            call.actor, call.scope, call.name = holder.actor, holder.scope, holder.name
            if RANK[holder.scope] < RANK[rule.need]:
                detail = f"This needs the scope {rule.need}, and you have {holder.scope}."
                raise Problem(403, "insufficient_scope", detail)
        self.requests.spend(call.actor)
        if rule.upload:
            self.uploads.spend(call.actor)

    def _admit_local(self, connection: Connection, headers: RawHeaders, rule: Rule) -> None:
        if not (
            network.is_loopback(client_address(connection))
            and network.names_this_machine(headers.get(b"host", b""))
        ):
            raise Problem(
                403,
                "loopback_only",
                "Without keys the service answers only on its own machine, as localhost. "
                "Create one with `brp-gable keys create`.",
            )
        if network.from_foreign_page(connection["method"], headers) and not (
            rule.need is Gate.RECORD_SYSTEM
            and headers.get(b"origin", b"").decode("latin-1")
            in connection["app"].state.record_systems.origins
        ):
            raise cross_site()

    async def _admit_record_system(self, connection: Connection, keys: Keys, call: Call) -> None:
        record_systems = connection["app"].state.record_systems
        if connection["method"] != "OPTIONS" and (keys.closed or record_systems.trusts_any):
            call.actor, call.scope = "anonymous", None
            issuer = await record_systems.issuer_of(Request(connection))
            if issuer is None:
                raise unauthorized("The token was not accepted.")
            call.actor = f"cds:{issuer}"

    async def _holder(self, connection: Connection, headers: RawHeaders, keys: Keys) -> Holder:
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() == b"bearer":
            if self.provider and self.provider.takes_tokens and b"." in key:  # No key has a dot.
                limit = partial(self.sign_ins.spend, client_address(connection))
                return await self.provider.bearer_of(key.strip().decode("latin-1"), limit)
            digest = digest_of(key.strip())
            return keys.by_key.get(digest) or await self._look_again(
                connection, lambda keys: keys.by_key.get(digest), "The key is unknown or revoked."
            )
        session = session_digest(connection, headers)
        if session is None:
            raise unauthorized("Send a key in the header `Authorization: Bearer KEY`.")
        method = connection["method"]
        if method not in READING and not network.from_own_page(headers):
            raise cross_site()
        return keys.by_session.get(session) or await self._look_again(
            connection, lambda keys: keys.by_session.get(session), "Sign in again."
        )

    async def _look_again(
        self, connection: Connection, find: Callable[[Keys], Holder | None], refusal: str
    ) -> Holder:
        """It may be a moment old. The limit never locks out a key that is already known."""
        self.sign_ins.spend(client_address(connection))
        if holder := find(await self.keyring.current()):
            return holder
        raise unauthorized(refusal)


def _wants_a_page(connection: Connection, rule: Rule) -> bool:
    request = Request(connection)
    return (
        request.method == "GET"
        and rule.need is not Gate.RECORD_SYSTEM
        and "text/html" in request.headers.get("accept", "")
        and "authorization" not in request.headers
    )


class Guarded:
    def __init__(self, app: ASGIApp, guard: Guard) -> None:
        self.app = app
        self.guard = guard

    async def __call__(self, scope: Connection, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        if scope["type"] != "http":
            return await send({"type": "websocket.close"})
        call, rule = CALL.get(), rule_for(scope["method"], scope["path"])
        call.route = rule.route
        try:
            await self.guard.admit(scope, rule, call)
        except (Problem, *UNAVAILABLE) as error:
            answer = problem_for(error).response()
            if answer.status_code == 401 and _wants_a_page(scope, rule):
                answer = RedirectResponse(f"/sign-in?{urlencode({'next': scope['path']})}", 303)
            return await answer(scope, receive, send)
        return await self.app(scope, receive, send)
