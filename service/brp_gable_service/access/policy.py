"""What each route needs. A route that is not listed here needs `admin`."""

import re
from dataclasses import dataclass
from enum import Enum, auto

from starlette.routing import compile_path

from brp_gable_schemas.access import Scope


class Gate(Enum):
    """What a route may need in place of a key with a scope."""

    PROBE = auto()  # Nothing, and it must answer while the database is away.
    PUBLIC = auto()  # Nothing, though without keys a foreign site is still refused.
    RECORD_SYSTEM = auto()  # A signed token of a trusted issuer.


NEEDS: dict[Gate | Scope, list[str]] = {
    Gate.PROBE: ["GET /healthz", "GET /readyz"],
    Gate.PUBLIC: [
        "GET /sign-in",
        "GET /sign-in/start",
        "GET /sign-in/callback",
        "POST /session",
        "DELETE /session",
        "GET /static/{file:path}",
    ],
    Gate.RECORD_SYSTEM: [
        "GET /cds-services",
        "POST /cds-services/{alias}",
        "POST /cds-services/{alias}/feedback",
    ],
    Scope.PREDICT: [
        "POST /predict",
        "POST /models/{id}/predict-file",
        "POST /models/{id}/fhir/predict",
        "GET /models",
        "GET /models/{id}",
        "GET /models/{id}/rules",
        "GET /models/{id}/importance",
        "GET /models/{id}/document",
        "GET /models/{id}/card",
        "GET /models/{id}/validation",
        "GET /models/{id}/interpretation",
        "GET /models/{id}/report",
        "GET /models/{id}/figures/{name}",
        "GET /models/{id}/export",
        "GET /models/{id}/fhir-mapping",
        "GET /models/{id}/fhir-mapping/draft",
        "GET /models/{id}/fhir-mapping/sheet",
        "GET /models/{id}/fhir/metadata",
        "GET /metadata",
        "POST /models/{id}/fhir-mapping/preview",
        "GET /",
        "GET /ui/{page:path}",
        "POST /ui/models/{id}/convert",
        "GET /aliases",
        "GET /aliases/{name}",
        "GET /aliases/{name}/monitoring",
        "GET /session",
        "GET /metrics",
        "GET /docs",
        "GET /openapi.json",
    ],
    Scope.FIT: [
        "POST /fit",
        "POST /tables/inspect",
        "POST /models/import",
        "POST /models/define",
        "POST /ui/define",
        "POST /models/{id}/cancel",
        "POST /models/{id}/evaluate",
        "POST /ui/models/{id}/evaluate",
        "POST /models/{id}/recalibrate",
        "POST /models/{id}/report",
        "POST /models/{id}/interpret",
        "POST /aliases/{name}/outcomes",
        "GET /aliases/{name}/performance",
        "GET /ui/aliases/{name}/performance",
    ],
    Scope.ADMIN: [
        "PATCH /models/{id}",
        "DELETE /models/{id}",
        "PUT /models/{id}/card",
        "PUT /aliases/{name}",
        "DELETE /aliases/{name}",
        "PUT /aliases/{name}/monitoring",
        "DELETE /aliases/{name}/monitoring",
        "PUT /models/{id}/fhir-mapping",
        "GET /audit",
        "GET /audit/export",
    ],
}
UPLOADS = (
    "/fit",
    "/inspect",
    "/import",
    "/evaluate",
    "/recalibrate",
    "/report",
    "/interpret",
    "/predict-file",
    "/outcomes",
)


@dataclass(frozen=True, slots=True)
class Rule:
    route: str
    need: Gate | Scope
    upload: bool = False


UNLISTED = Rule("other", Scope.ADMIN)
_EXACT: dict[tuple[str, str], Rule] = {}
_PATTERNS: list[tuple[str, re.Pattern[str], Rule]] = []
for _need, _routes in NEEDS.items():
    for _method, _route in map(str.split, _routes):
        _rule = Rule(_route, _need, _method == "POST" and _route.endswith(UPLOADS))
        if "{" in _route:
            _PATTERNS.append((_method, compile_path(_route)[0], _rule))
        else:
            _EXACT[_method, _route] = _rule
_PATTERNS.sort(key=lambda entry: ":path}" in entry[2].route)  # A route before a whole family.


def rule_for(method: str, path: str) -> Rule:
    if rule := _EXACT.get((method, path)):
        return rule
    if method == "HEAD":
        return rule_for("GET", path)
    if method == "OPTIONS":
        # A browser sends no token with a CORS preflight.
        asked = (rule_for(other, path) for other in ("GET", "POST"))
        return next((rule for rule in asked if rule.need is Gate.RECORD_SYSTEM), UNLISTED)
    matches = (rule for its, pattern, rule in _PATTERNS if its == method and pattern.match(path))
    return next(matches, UNLISTED)
