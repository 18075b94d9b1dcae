"""ETag and If-Match, so that one person's save cannot silently undo another's."""

from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from typing import Annotated

from fastapi import Depends, Header, Response
from pydantic_core import to_json

from brp_gable_service.http.problems import Problem

Check = Callable[[object], None]


def etag_of(state: object) -> str | None:
    """None for what does not exist yet."""
    return None if state is None else f'"{sha256(to_json(state)).hexdigest()[:32]}"'


@dataclass
class _Versions:
    response: Response
    if_match: Annotated[
        str | None, Header(description="The `ETag` that you last saw. If it has changed, a 412.")
    ] = None
    if_none_match: Annotated[
        str | None, Header(description="`*` to create only what does not exist yet.")
    ] = None

    def check(self, state: object) -> None:
        """Call it in the transaction of the change, with what is about to be changed."""
        tag = etag_of(state)
        is_stale = self.if_match is not None and not _lists(self.if_match, tag)
        if is_stale or _lists(self.if_none_match or "", tag):
            detail = "Someone else has changed this since you read it, so nothing was saved."
            raise Problem(412, "changed_meanwhile", detail)

    def tell(self, state: object) -> None:
        tell_version(self.response, state)


def _lists(header: str, tag: str | None) -> bool:
    # A proxy that compresses an answer makes its tag a weak one.
    listed = {each.strip().removeprefix("W/") for each in header.split(",")}
    return tag is not None and bool(listed & {tag, "*"})


def tell_version(response: Response, state: object) -> None:
    if tag := etag_of(state):
        response.headers["ETag"] = tag


Versions = Annotated[_Versions, Depends()]
