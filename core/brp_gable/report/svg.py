"""A drawing as SVG. Its text stays text, so the reader's browser supplies every script's glyphs."""

import io
import warnings

import matplotlib.style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.layout_engine import ConstrainedLayoutEngine

from brp_gable import plot
from brp_gable.plot.canvas import Sheet
from brp_gable.report.plots import Drawing

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "brp-gable",  # The same drawing gives the same bytes.
    "font.sans-serif": ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"],
    "savefig.dpi": 200,
}


def as_svg(drawing: Drawing) -> bytes:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        sheet = Sheet(layout="constrained", dpi=72)
        FigureCanvasSVG(sheet)
        getattr(plot, drawing.plot)(*drawing.arguments, **drawing.keywords, ax=sheet.add_subplot())
        # Left to `savefig`, the layout would cost a whole drawing more.
        ConstrainedLayoutEngine().execute(sheet)
        sheet.set_layout_engine(None)
        svg = io.BytesIO()
        sheet.savefig(
            svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return svg.getvalue()
