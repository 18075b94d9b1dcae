"""Signing in to the web page: a key is exchanged for a cookie that scripts cannot read."""

from datetime import timedelta
from typing import Literal

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from brp_gable_schemas.access import Scope, Session, SignIn
from brp_gable_service.access import keys, network
from brp_gable_service.access.guard import Guard, cookie_name, session_digest, unauthorized
from brp_gable_service.access.keys import Holder, Keyring
from brp_gable_service.http.dependencies import Engine
from brp_gable_service.telemetry.context import current_call

router = APIRouter(tags=["Access"])


def _refuse_foreign_pages(request: Request) -> None:
    headers = dict(request.scope["headers"])
    if not network.from_own_page(headers) and network.from_foreign_page(request.method, headers):
        raise network.cross_site()


def set_cookie(
    request: Request,
    response: Response,
    name: str,
    value: str,
    seconds: int | None = None,
    samesite: Literal["strict", "lax"] = "strict",
) -> None:
    """Without an age it ends with the browser, as it should on a ward's shared computer."""
    secure, age = request.scope["scheme"] == "https", seconds if value else 0
    response.set_cookie(name, value, age, secure=secure, httponly=True, samesite=samesite)


async def begin_session(
    request: Request, response: Response, holder: Holder, key_digest: str | None = None
) -> None:
    state, current_call().actor = request.app.state, holder.actor
    lifetime = timedelta(hours=state.settings.session_hours)
    token = await run_in_threadpool(
        keys.start_session, state.engine, key_digest or holder, lifetime
    )
    await state.guard.keyring.current()
    set_cookie(request, response, cookie_name(request.scope), token)


@router.get("/session")
async def who_am_i() -> Session:
    """The name and scope of the key or the person."""
    call = current_call()
    return Session(name=call.name, scope=call.scope or Scope.PREDICT)


@router.post("/session")
async def sign_in(body: SignIn, request: Request, response: Response) -> Session:
    """Exchange a key for the web page's cookie."""
    guard: Guard = request.app.state.guard
    _refuse_foreign_pages(request)
    digest = keys.digest_of(body.key.strip().encode(errors="replace"))
    # A known key has an allowance of its own, which no neighbour's wrong guesses use up.
    known = (guard.keyring.recent() or await guard.keyring.current()).by_key.get(digest)
    guard.sign_ins.spend(known.actor if known else network.client_address(request.scope))
    holder = (await guard.keyring.current()).by_key.get(digest)
    if holder is None:
        raise unauthorized("The key is unknown or revoked.")
    await begin_session(request, response, holder, digest)
    return Session(name=holder.name, scope=holder.scope)


@router.delete("/session", status_code=204)
async def sign_out(request: Request, response: Response, engine: Engine) -> None:
    """End the session, also for whoever has copied its cookie."""
    keyring: Keyring = request.app.state.guard.keyring
    _refuse_foreign_pages(request)
    digest = session_digest(request.scope, dict(request.scope["headers"]))
    if digest and (holder := (await keyring.current()).by_session.get(digest)):
        current_call().actor = holder.actor
        await run_in_threadpool(keys.end_session, engine, digest)
        await keyring.current()
    set_cookie(request, response, cookie_name(request.scope), "")
