"""The templates, and the report that they make."""

import tomllib
from base64 import b64encode
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from jinja2 import BaseLoader, ChoiceLoader, Environment, PackageLoader, StrictUndefined

from brp_gable.arguments import model_of
from brp_gable.docstrings import documented
from brp_gable.errors import checked_options
from brp_gable.outcomes import OUTCOME_TYPES
from brp_gable.report import plots
from brp_gable.report.card import assumptions, measured_fields, written_fields
from brp_gable.report.contents import Contents
from brp_gable.report.score_card import ScoreCard
from brp_gable.text import alerts, metrics, values
from brp_gable.text.model import duration, outcome_name
from brp_gable.version import __version__
from brp_gable_schemas.card import CardUpdate
from brp_gable_schemas.display import percent
from brp_gable_schemas.rules import value_text
from brp_gable_schemas.tables import TableSummary
from brp_gable_schemas.validation import Validation

if TYPE_CHECKING:
    from brp_gable.interpretation import AnyInterpretation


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
    templates.globals |= {"alerts": alerts, "metrics": metrics, "plots": plots}
    templates.globals |= {
        "duration": duration,
        "outcome_name": outcome_name,
        "types": OUTCOME_TYPES,
        "score_card_of": ScoreCard,
        "assumptions_of": assumptions,
        "written_fields": written_fields,
        "measured_fields": measured_fields,
        "tripod_items": _tripod_items,
    }
    templates.filters |= {
        "number": values.number,
        "percent": percent,
        "level": values.level_text,
        "exact": value_text,
        "count": "{:,}".format,
    }
    return templates


def _tripod_items() -> dict[str, Any]:
    return tomllib.loads((files("brp_gable.report") / "tripod.toml").read_text("utf-8"))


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


def data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{b64encode(content).decode()}"


def embedded(drawing: plots.Drawing) -> str:
    from brp_gable.report.svg import as_svg

    return data_url("image/svg+xml", as_svg(drawing))


@documented()
def render_report(
    model: Any,
    *,
    interpretation: "AnyInterpretation | None" = None,
    validation: Validation | None = None,
    data: TableSummary | None = None,
    source: str | None = None,
    model_id: str | None = None,
    card: Mapping[str, Any] | None = None,
) -> str:
    """Write one self-contained HTML file on a model. Small groups are pooled or withheld.

    Parameters
    ----------
    interpretation : ExactInterpretation or Interpretation, optional
    validation : Validation, optional
    data : TableSummary, optional
        How the table was read, as the service gives it.
    source : str, optional
        The name of the patients' file, if they are not those of the fit.
    model_id : str, optional
    card : dict, optional
        The model card's written fields, such as "intended_use" and "cautioned_uses", or the
        answer of ``GET /models/{id}/card``. Those left out are marked as not written.

    Returns
    -------
    str
        To be written as UTF-8.

    Examples
    --------
    >>> {cox with interpret, render_report}
    >>> page = render_report(fit, interpretation=interpret(fit, X, y))
    >>> "Kaplan-Meier" in page
    True
    """
    from brp_gable.interpretation.aggregates import check_pair, coarsened

    model = model_of(model)
    if interpretation is not None:
        check_pair(model, interpretation)
        interpretation = coarsened(interpretation)  # A report is passed on, so it pools.
    written = checked_options(CardUpdate, card or {})
    return report_of(Contents(model, interpretation, validation, data, source, written), model_id)


def report_of(contents: Contents, model_id: str | None = None) -> str:
    template = environment().get_template("report.html")
    return template.render(
        contents=contents,
        model_id=model_id,
        image=embedded,
        document_url=data_url("application/json", contents.model.to_json().encode()),
        stylesheet=stylesheet(),
        security_policy=security_policy(),
        version=__version__,
        today=datetime.now(UTC).date(),
    )
