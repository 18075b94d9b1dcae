"""The page for signing in, and the way to the hospital's provider and back."""

import re
import secrets
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from brp_gable_service.access.guard import Guard, cookie_name
from brp_gable_service.access.network import client_address
from brp_gable_service.access.provider import Attempt, Provider, refused
from brp_gable_service.access.routes import begin_session, set_cookie
from brp_gable_service.http.dependencies import AppSettings
from brp_gable_service.http.problems import Problem
from brp_gable_service.web.pages import PageRoute, render_page

ATTEMPT_SECONDS = 600
_OWN_PAGE = re.compile(r"/(ui|models|docs)(/[A-Za-z0-9_-][A-Za-z0-9._-]*)*")

router = APIRouter(prefix="/sign-in", include_in_schema=False, route_class=PageRoute)


def _destination(asked: str) -> str:
    """Where the visitor was going, if that is a page of this service."""
    return asked if _OWN_PAGE.fullmatch(asked) else "/"


@router.get("")
def sign_in(request: Request, next: str = "/", again: bool = False) -> Response:
    return _page(request, _destination(next), again)


def _page(request: Request, next: str, again: bool, problem: Problem | None = None) -> Response:
    query = urlencode({"next": next, "again": again})
    sign_on = request.app.state.settings.oidc_client_id and f"/sign-in/start?{query}"
    status = problem.status_code if problem else 200
    return render_page(request, "sign_in.html", status, next=next, sign_on=sign_on, problem=problem)


def _provider(request: Request, settings: AppSettings) -> Provider:
    guard: Guard = request.app.state.guard
    if not (guard.provider and settings.oidc_client_id):
        raise Problem(404, "not_found", "This service has no hospital sign-on.")
    guard.sign_ins.spend(client_address(request.scope))
    return guard.provider


def _attempt(request: Request, secret: str) -> Attempt:
    path = f"{request.app.state.settings.root_path}/sign-in/callback"
    return Attempt(secret, f"{request.url.scheme}://{request.url.netloc}{path}")


def _attempt_cookie(request: Request) -> str:
    return f"{cookie_name(request.scope)}_sign_on"


@router.get("/start")
async def start(
    request: Request, settings: AppSettings, next: str = "/", again: bool = False
) -> Response:
    """`again` follows a sign-out: on a shared computer, the provider must ask who is there."""
    provider, attempt = _provider(request, settings), _attempt(request, secrets.token_hex(32))
    try:
        response = RedirectResponse(await provider.address_for(attempt, again), 303)
    except Problem as problem:
        return _page(request, _destination(next), again, problem)
    value = attempt.secret + _destination(next)
    # Lax, since the way back begins on the provider's site.
    set_cookie(request, response, _attempt_cookie(request), value, ATTEMPT_SECONDS, "lax")
    return response


@router.get("/callback")
async def callback(
    request: Request, settings: AppSettings, state: str = "", code: str = ""
) -> Response:
    provider = _provider(request, settings)
    secret, slash, path = request.cookies.get(_attempt_cookie(request), "").partition("/")
    attempt, next = _attempt(request, secret), _destination(slash + path)
    try:
        if not code:
            raise refused("no_code", "The provider did not sign you on.")
        if not (
            secret and secrets.compare_digest(state.encode(), attempt.derived("state").encode())
        ):
            raise refused(
                "another_attempt", "This sign-on is too old, or began elsewhere. Try again."
            )
        person = await provider.person_of(attempt, code)
    except Problem as problem:
        response = _page(request, next, True, problem)
    else:
        # A redirect would count as the provider's request, and come without the session's cookie.
        response = render_page(request, "signed_in.html", next=next)
        await begin_session(request, response, person)
    set_cookie(request, response, _attempt_cookie(request), "")
    return response
