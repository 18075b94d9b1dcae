"""How each route is called for a model.

A route that is not named here is called all the same: without a body, or with the cohort if it
takes a table. It must then succeed, so one that needs more fails the test until it is entered here.
"""

import re

from brp_gable.export import formats
from brp_gable_service.fhir.examples import FEEDBACK
from brp_gable_service.web.routes import PLAIN_TABS
from tests.core.fhir.records import bundle
from tests.service.cds.record_system import RecordSystem
from tests.service.matrix.kinds import ELSEWHERE, KINDS, Defined, Fitted, Imported
from tests.service.matrix.service import record_of

RECORD = record_of(ELSEWHERE.row(0, named=True))
# `Service.case` calls these, as it builds and releases a model.
BUILDING = {
    "POST /fit",
    "POST /models/define",
    "POST /predict",
    "PUT /models/{id}/card",
    "PUT /models/{id}/fhir-mapping",
    "PUT /aliases/{name}",
    "PUT /aliases/{name}/monitoring",
    "POST /aliases/{name}/outcomes",
}
# In this order.
DELETING = ["DELETE /aliases/{name}/monitoring", "DELETE /aliases/{name}", "DELETE /models/{id}"]
# These draw plots, which takes a slow test.
DRAWING = {
    "GET /models/{id}/report",
    "POST /models/{id}/report",
    "GET /models/{id}/figures/{name}",
    "POST /ui/models/{id}/evaluate",
    "GET /ui/aliases/{name}/performance",
}


def calls(case, route):
    """The arguments of `Case.ask` for each call of the route."""
    if route in _SPECIAL:
        return _SPECIAL[route](case)
    operation = case.service.operations.get(route, {})
    if "multipart/form-data" in operation.get("requestBody", {}).get("content", {}):
        return _with_table(case)
    return [{}, *({"params": choice} for choice in _choices(operation))]


def _choices(operation):
    for parameter in operation.get("parameters", []):
        for schema in parameter["schema"].get("anyOf", [parameter["schema"]]):
            yield from ({parameter["name"]: value} for value in schema.get("enum", []))


def _with_table(case, **options):
    return [case.table(**case.horizons, **options)]


def _compared(case):
    return _with_table(case, subgroups=["sex"], against="age")


def _exports(case):
    choices = _choices(case.service.operations["GET /models/{id}/export"])
    choices = [*choices, *({"format": format} for format in formats())]
    return [{"params": choice | case.horizons} for choice in choices]


def _figures(case):
    """All that the model's pages show."""
    pages = [case.ask("GET /ui/models/{id}/{tab}", {"tab": tab}).text for tab in PLAIN_TABS]
    pages.append(case.ask("GET /ui/models/{id}").text)
    names = set(re.findall(r"/figures/([\w-]+)", "".join(pages)))
    assert names or not case.model.importance()["terms"]
    return [{"path": {"name": name}} for name in sorted(names)]


def _stored_validation(case):
    kind = case.kind
    skipped = isinstance(kind, Fitted) and not kind.options["validation_folds"]
    return [
        {"refusal": "not_validated" if skipped or isinstance(kind, Imported | Defined) else None}
    ]


_SPECIAL = {
    "POST /models/import": lambda case: [{"content": case.model.to_json()}],
    "POST /models/{id}/cancel": lambda case: [{"refusal": "fit_ended"}],
    "GET /models/{id}/validation": _stored_validation,
    "GET /models/{id}/interpretation": lambda case: [
        {"refusal": "no_interpretation" if isinstance(case.kind, Imported | Defined) else None}
    ],
    "POST /models/{id}/interpret": lambda case: [case.table()],
    "POST /models/{id}/evaluate": _compared,
    "POST /ui/models/{id}/evaluate": _compared,
    "POST /models/{id}/predict-file": lambda case: [
        *_with_table(case),
        {"path": {"id": case.alias}, **case.table(log=True)},
    ],
    "POST /ui/models/{id}/convert": lambda case: [
        {"json": {"feature": "hgb", "value": 117, "unit": "g/L"}}
    ],
    "GET /models/{id}/export": _exports,
    "GET /models/{id}/figures/{name}": _figures,
    "GET /ui/models/{id}/{tab}": lambda case: [{"path": {"tab": tab}} for tab in PLAIN_TABS],
    "GET /aliases/{name}/performance": lambda case: [{"params": case.horizons}],
    "POST /models/{id}/fhir/predict": lambda case: [{"json": bundle(*RECORD)}],
    "POST /models/{id}/fhir-mapping/preview": lambda case: [
        {"json": {"mapping": case.mapping, "bundle": bundle(*RECORD)}}
    ],
    "POST /cds-services/{alias}": lambda case: [
        {"json": RecordSystem(case.service.client, RECORD).request(case.alias)}
    ],
    "POST /cds-services/{alias}/feedback": lambda case: [{"json": FEEDBACK}],
    "POST /tables/inspect": lambda case: [case.table()],
    "POST /ui/define": lambda case: [
        {"json": {"score": KINDS["defined-score"].score, "patient": patient}}
        for patient in (None, *case.patients(ELSEWHERE.head(1)))
    ],
    "PATCH /models/{id}": lambda case: [{"json": {"name": "<b>named again"}}],
    "GET /ui/models/{id}/again": lambda case: [
        {"refusal": None if isinstance(case.kind, Fitted) else "not_found"}
    ],
    "GET /sign-in/start": lambda case: [{"refusal": "not_found"}],
    "GET /sign-in/callback": lambda case: [{"refusal": "not_found"}],
    "POST /session": lambda case: [{"json": {"key": "unknown"}, "refusal": "unauthorized"}],
    "GET /static/{file}": lambda case: [{"path": {"file": "report.css"}}],
    "GET /static/docs/{name}": lambda case: [{"path": {"name": "start.js"}}],
}


def call(case, route):
    for arguments in calls(case, route):
        response = case.ask(route, **arguments)
        if response.headers.get("content-type", "").startswith(("text/html", "image/svg")):
            check_page(response.text)


def check_page(html):
    """No name has become markup, and no value is shown as Python would print a missing one."""
    markup = re.sub(r"(?s)<script.*?</script>|<!--.*?-->", "", html)
    assert not re.findall(r"F <i>|<b>named", markup)
    shown = re.sub(r"<[^>]*>", " ", markup)
    assert not re.findall(r".{0,40}\b(?:nan|inf|None(?! [a-z]))\b.{0,40}", shown)
