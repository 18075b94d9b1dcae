"""One self-contained HTML file on a model. Its sections also make up the service's web page."""

from typing import TYPE_CHECKING

from brp_gable.lazy import loaded_on_use

if TYPE_CHECKING:
    from brp_gable.report.rendering import render_report

__all__ = ["render_report"]

__getattr__ = loaded_on_use(__name__, rendering="render_report")
