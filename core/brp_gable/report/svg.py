"""A drawing as SVG. Its text stays text, so the reader's browser supplies every script's glyphs."""

import io
import warnings
from functools import lru_cache
from typing import Any, Literal

import matplotlib.style
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from brp_gable import plot
from brp_gable.plot.canvas import Sheet
from brp_gable.report.plots import Drawing

_STYLE = {
    "svg.fonttype": "none",
    "image.composite_image": False,  # Joining images would resample them, which is slow.
    "svg.hashsalt": "brp-gable",  # The same drawing gives the same bytes.
    "font.sans-serif": ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"],
}
_POINTS_AN_INCH, _IMAGE_DPI = 72, 200
_NO_METADATA = dict.fromkeys(("Date", "Creator", "Format", "Type"))
_text_size = lru_cache(4096)(text_to_path.get_text_width_height_descent)


class _Renderer(RendererSVG):
    """Matplotlib's own measures each text anew for every layout and every drawing."""

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: bool | Literal["TeX"]
    ) -> tuple[float, float, float]:
        return _text_size(s, prop.copy(), ismath)


class _Canvas(FigureCanvasSVG):
    def get_renderer(self, svg: io.StringIO | None = None) -> Any:
        width, height = self.figure.get_size_inches() * _POINTS_AN_INCH
        options: dict[str, Any] = {"image_dpi": _IMAGE_DPI, "metadata": _NO_METADATA}
        return _Renderer(width, height, svg or io.StringIO(), **options)  # type: ignore[no-untyped-call]


def as_svg(drawing: Drawing) -> bytes:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        sheet, svg = Sheet(layout="constrained", dpi=_POINTS_AN_INCH), io.StringIO()
        canvas = _Canvas(sheet)
        getattr(plot, drawing.plot)(*drawing.arguments, **drawing.keywords, ax=sheet.add_subplot())
        # Not `savefig`, in which the layout costs a whole drawing more.
        width, height = sheet.get_size_inches()
        renderer: Any = MixedModeRenderer(  # type: ignore[no-untyped-call]
            sheet, width, height, _IMAGE_DPI, canvas.get_renderer(svg)
        )
        sheet.draw(renderer)
        renderer.finalize()
    return svg.getvalue().encode()
