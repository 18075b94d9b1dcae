"""What the pages are written from: templates, their policy, and the data for their scripts."""

from collections.abc import Callable, Coroutine
from functools import cache
from typing import Any

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from jinja2 import Environment, PackageLoader

from brp_gable import Model
from brp_gable.features.feature_units import usual_units
from brp_gable.report.contents import METHODS, Contents
from brp_gable.report.rendering import data_url, embedded, environment
from brp_gable.scoring.average import Cohort, least_exact_average
from brp_gable.text.values import round_times
from brp_gable_schemas.access import Scope
from brp_gable_schemas.codes import TRUST_CODES
from brp_gable_schemas.validation import Validation
from brp_gable_service.http.problems import Problem
from brp_gable_service.interpretation import guarded
from brp_gable_service.telemetry.context import current_call

# No form is ever submitted by the browser itself, so none can put a value into a URL. The plots of
# an evaluation are stored nowhere, so they come as data.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'; "
    "trusted-types service-page"
)
CURVE_POINTS = 40


@cache
def _templates() -> Environment:
    templates = environment(PackageLoader("brp_gable_service.web"))
    templates.globals |= {"matching_data": matching_data, "methods": METHODS}
    templates.policies["json.dumps_kwargs"] = {}  # Unsorted: a fit's definitions have an order.
    return templates


def render_page(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    call, settings = current_call(), request.app.state.settings
    scopes = list(Scope)[: list(Scope).index(call.scope) + 1] if call.scope else []
    values |= {"scopes": scopes, "user": call.name, "root": settings.root_path}
    html = _templates().get_template(template).render(values, most_bytes=settings.max_upload_bytes)
    return HTMLResponse(html, status, guarded(POLICY))


class PageRoute(APIRoute):
    """Shows a problem as a page to a browser that asked for one."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        answer = super().get_route_handler()

        async def answer_or_explain(request: Request) -> Response:
            try:
                return await answer(request)
            except Problem as problem:
                if "text/html" not in request.headers.get("accept", ""):
                    raise
                return render_page(request, "problem.html", problem.status_code, problem=problem)

        return answer_or_explain


def write_validation(template: str, model: Model, validation: Validation, **values: Any) -> str:
    """Runs outside the API's process. The HTML holds its plots, since nothing is stored."""
    values |= {
        "contents": Contents(model, validation=validation),
        "image": embedded,
        "answer_url": data_url("application/json", validation.model_dump_json().encode()),
        "trust_codes": TRUST_CODES,
    }
    return _templates().get_template(template).render(values)


def write_evaluation(model: Model, answer: bytes) -> str:
    return write_validation("evaluation.html", model, Validation.model_validate_json(answer))


def matching_data(contents: Contents) -> list[dict[str, Any]]:
    """What the menus that map a file need to know of a model."""
    return [
        {
            "name": feature.name,
            "label": contents.words.name(feature.name),
            "unit": feature.unit,
            "units": usual_units(feature) if feature.type == "numeric" else [],
            "levels": getattr(feature, "levels", None),
        }
        for feature in contents.model.features
    ]


def calculator_data(model_id: str, contents: Contents, cohort: Cohort) -> dict[str, Any]:
    """What the calculator's script needs to know of a model. It computes no prediction itself."""
    words, document = contents.words, contents.model.document
    end = document.baseline.max_time if document.baseline and document.is_measured else None
    average = least_exact_average(document)
    return {
        "id": model_id,
        "prediction": words.prediction,
        "outcome": words.outcome,
        "multiplied": words.multiplied,
        "unit": words.outcome_unit,
        "timeUnit": words.time_unit,
        "average": average.name,
        "averageIsExact": average.exact,
        "addsTo": words.adds_to,
        "cohort": [{"horizon": at, "observed": value} for at, value in cohort.observed.items()],
        "cohortNote": cohort.note,
        "competes": document.competing is not None,
        "rangeNote": contents.model.scorer.range_note,
        "horizons": document.horizons or [],
        "longest": end,
        "curveTimes": [] if end is None else round_times(end, CURVE_POINTS).tolist(),
        "features": [
            {
                "name": feature.name,
                "label": words.name(feature.name),
                "unit": feature.unit,
                "levels": getattr(feature, "levels", None),
                "limits": getattr(feature, "limits", None),
                "mayBeEmpty": contents.model.scorer.inputs[feature.name].may_be_empty,
            }
            for feature in contents.model.features
        ],
        "terms": [
            {
                "id": term.id,
                "kind": "rule" if term in contents.model.scorer.rules else term.kind,
                "clauses": words.clauses(term),
                "points": getattr(term, "points", None),
                "raises": term.coefficient > 0,
            }
            for term in contents.terms
        ],
    }
