"""Middleware that changes how a request finds its route."""

from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import compile_path
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from brp_gable_service.http.problems import FORESEEN, problem_for


class FastPath:
    """Takes a busy POST route past the framework's routing, which can cost as much as the work.

    The endpoint takes `request` and the path's parameters, and can have no dependencies.
    """

    def __init__(
        self, app: ASGIApp, path: str, endpoint: Callable[..., Awaitable[Response]]
    ) -> None:
        self.app, self.endpoint = app, endpoint
        self.pattern = compile_path(path)[0]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        found = scope.get("method") == "POST" and self.pattern.fullmatch(scope["path"])
        if not found:
            return await self.app(scope, receive, send)
        try:
            response = await self.endpoint(request=Request(scope, receive), **found.groupdict())
        except FORESEEN as error:
            response = problem_for(error).response()
        return await response(scope, receive, send)


class RootPath:
    """For serving under a path that a proxy strips. Routes see and write paths without it.

    It puts the path back into every `Location`, the framework's own redirects included.
    """

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self.app = app
        self.root_path = root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_root(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                url = urlsplit(headers.get("location", ""))
                # A See Other that names a host leads to the sign-on provider.
                if url.path and not (url.netloc and message["status"] == 303):
                    headers["location"] = url._replace(path=self.root_path + url.path).geturl()
            await send(message)

        await self.app(scope, receive, send_with_root)
