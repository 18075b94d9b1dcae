"""Serving under a path that a proxy strips. Routes see and write paths without it."""

from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class RootPath:
    """Puts the path back into every `Location`, the framework's own redirects included."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self.app = app
        self.root_path = root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_root(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if location := headers.get("location"):
                    url = urlsplit(location)
                    headers["location"] = url._replace(path=self.root_path + url.path).geturl()
            await send(message)

        await self.app(scope, receive, send_with_root)
