"""Every error as RFC 9457 problem JSON."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

import structlog
from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic_core import to_json
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from brp_gable.errors import DataError, FieldError, MismatchError, PatientError
from brp_gable_schemas.base import NAMED_OPTION, place_and_message
from brp_gable_service.db.connection import UNAVAILABLE, is_full

MEDIA_TYPE = "application/problem+json"
MOST_ERRORS = 100
FORESEEN = (HTTPException, DataError, RequestValidationError, ClientDisconnect, *UNAVAILABLE)
_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


class Problem(HTTPException):
    """Raise it to answer with an error. `detail` says what to change, without patients' values."""

    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        *,
        headers: Mapping[str, str] | None = None,
        **members: Any,
    ) -> None:
        super().__init__(status, detail, headers)
        self.code = code
        self.members = members

    def response(self) -> Response:
        body = {
            "type": "about:blank",
            "title": HTTPStatus(self.status_code).phrase,
            "status": self.status_code,
            "code": self.code,
            "detail": _encodable(self.detail),
            **self.members,
        }
        fields = (
            each.get("field", "").partition(".")[0] for each in self.members.get("errors", ())
        )
        if named := [*dict.fromkeys(filter(None, [*fields, *NAMED_OPTION.findall(self.detail)]))]:
            body["names"] = named
        return Response(to_json(body), self.status_code, self.headers, MEDIA_TYPE)


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()


def invalid_request(errors: Sequence[Mapping[str, Any]]) -> DataError:
    """From Pydantic's list of errors."""
    if errors[0]["type"] == "json_invalid":
        return DataError("invalid_json", f"The body is not JSON: {errors[0]['ctx']['error']}.")
    return FieldError.of("invalid_request", list(map(place_and_message, errors[:MOST_ERRORS])))


def problem_for(error: Exception) -> Problem:
    """The answer to any of the `FORESEEN` errors."""
    if isinstance(error, Problem):
        return error
    if isinstance(error, PatientError):
        errors = [
            {"index": row, "feature": feature, "code": code, "message": message}
            for row, feature, code, message in error.faults[:MOST_ERRORS]
        ]
        return Problem(422, error.code, error.message, errors=errors)
    if isinstance(error, FieldError):
        fields = [{"field": _encodable(at), "message": _encodable(why)} for at, why in error.fields]
        return Problem(422, error.code, error.message, errors=fields)
    if isinstance(error, MismatchError):
        mismatches = [each.model_dump() for each in error.mismatches]
        return Problem(422, error.code, error.message, mismatches=mismatches)
    if isinstance(error, DataError):
        return Problem(422, error.code, error.message)
    if isinstance(error, RequestValidationError):
        # FastAPI starts each location with "body", "query" or the like.
        located = [{**each, "loc": each["loc"][1:] or each["loc"]} for each in error.errors()]
        return problem_for(invalid_request(located))
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        detail = "There is no such route: /docs lists them." if code == "not_found" else None
        return Problem(error.status_code, code, detail or error.detail, headers=error.headers)
    if isinstance(error, ClientDisconnect):
        return Problem(400, "incomplete_body", "The connection closed before the body was whole.")
    if is_full(error):
        code, detail = "storage_full", "The database's disk is full. Free space, then try again."
    else:
        code, detail = "database_unavailable", "The database does not answer. Try again shortly."
    structlog.get_logger().warning(code, exc_info=error)
    return Problem(503, code, detail, headers={"Retry-After": "5"})


def _wrong_method(request: Request) -> Problem:
    """The framework's own answer lists the methods of only one of a path's routes."""
    allowed = ", ".join(
        method
        for method in _METHODS
        if any(
            route.matches({**request.scope, "method": method})[0] == Match.FULL
            for route in request.app.routes
        )
    )
    detail = f"This route takes {allowed}."
    return Problem(405, "method_not_allowed", detail, headers={"Allow": allowed})


async def answer(request: Request, error: Exception) -> Response:
    problem = problem_for(error)
    return (_wrong_method(request) if problem.status_code == 405 else problem).response()
