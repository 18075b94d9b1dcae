"""The templates, and the report that they make."""

from base64 import b64encode
from datetime import UTC, datetime
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from importlib.resources import files

from jinja2 import BaseLoader, ChoiceLoader, Environment, PackageLoader, StrictUndefined

from brp_gable.model import Model
from brp_gable.report import metrics, plots
from brp_gable.report.contents import Contents
from brp_gable.text import model as words
from brp_gable_schemas.interpretation import Interpretation
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.tables import TableSummary
from brp_gable_schemas.validation import Validation


def environment(*loaders: BaseLoader) -> Environment:
    """Templates that escape all that they are given, and can use the report's sections."""
    templates = Environment(
        loader=ChoiceLoader([*loaders, PackageLoader("brp_gable.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.globals |= {"metrics": metrics, "plots": plots, "wording": words}
    templates.filters |= {
        "number": words.number,
        "percent": words.percent,
        "level": words.level_text,
        "exact": value_text,
        "count": "{:,}".format,
    }
    return templates


@cache
def stylesheet() -> str:
    return files("brp_gable.report").joinpath("templates/report.css").read_text("utf-8")


@cache
def security_policy() -> str:
    """The report runs no script and fetches nothing, wherever it is opened."""
    digest = b64encode(sha256(stylesheet().encode()).digest()).decode()
    return (
        f"default-src 'none'; img-src data:; style-src 'sha256-{digest}'; base-uri 'none'; "
        "form-action 'none'"
    )


def _data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{b64encode(content).decode()}"


def render_report(
    model: Model,
    *,
    interpretation: Interpretation | None = None,
    validation: Validation | None = None,
    data: TableSummary | None = None,
    source: str | None = None,
    model_id: str | None = None,
) -> str:
    """The report as HTML, to be written as UTF-8.

    `source` names the file that the figures come from, if that is not the fit's own table.
    """
    from brp_gable.report.svg import as_svg

    contents = Contents(model, interpretation, validation, data, source)
    template = environment().get_template("report.html")
    return template.render(
        contents=contents,
        model_id=model_id,
        image=lambda drawing: _data_url("image/svg+xml", as_svg(drawing)),
        document_url=_data_url("application/json", model.to_json().encode()),
        stylesheet=stylesheet(),
        security_policy=security_policy(),
        version=version("brp-gable"),
        today=datetime.now(UTC).date(),
    )
