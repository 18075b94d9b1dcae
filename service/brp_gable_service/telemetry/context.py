"""The call in hand, known to the logs and the audit without being passed down to them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from brp_gable_schemas.access import Scope


@dataclass(slots=True)
class Call:
    request_id: str | None = None
    actor: str = "system"
    scope: Scope | None = None
    route: str = "other"  # The route's template: a path as sent could hold anything.
    name: str | None = None  # Of the key or the person, for the page to show.


CALL: ContextVar[Call] = ContextVar("call")


def current_call() -> Call:
    return CALL.get(None) or Call()


@contextmanager
def calling(call: Call) -> Iterator[None]:
    """For a call that goes on in another process, or for a command."""
    token = CALL.set(call)
    try:
        yield
    finally:
        CALL.reset(token)
