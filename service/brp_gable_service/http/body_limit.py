"""A limit on the size of every request's body."""

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from brp_gable_service.http.problems import Problem

_LIMIT = "brp_gable.body_limit"


def set_body_limit(request: Request, most_bytes: int, setting: str) -> None:
    """Give this request another limit than `max_body_bytes`, before its body is read."""
    request.scope[_LIMIT] = (most_bytes, setting)


class BodyLimit:
    """Refuses a body as soon as its declared length, or what has arrived, is past the limit."""

    def __init__(self, app: ASGIApp, most_bytes: int) -> None:
        self.app = app
        self.default = (most_bytes, "max_body_bytes")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        received = 0

        async def receive_within_limit() -> Message:
            nonlocal received
            most, setting = scope.get(_LIMIT, self.default)
            if received or _declared_length(scope) <= most:
                message = await receive()
                received += len(message.get("body", b""))
                if received <= most:
                    return message
            detail = f"The body is over {most:,} bytes, the limit that {setting} sets."
            raise Problem(413, "too_large", detail)

        return await self.app(scope, receive_within_limit, send)


def _declared_length(scope: Scope) -> int:
    for name, value in scope["headers"]:
        if name == b"content-length" and value.isdigit():
            return int(value)
    return 0
