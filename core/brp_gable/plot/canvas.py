"""What all plots share: colours, axes, labelled rows, and text never read as mathematics."""

import math
import re
import textwrap
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from brp_gable.arguments import model_of
from brp_gable.docstrings import documented
from brp_gable.text.model import ModelText, duration
from brp_gable.text.values import shortened
from brp_gable_schemas.document import OutcomeSpec, Term

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
INK, GREY, RULE = "#1d2a33", "#5b6b76", "#e3e8ec"
FONT_SIZE = 9
PANEL = (4.0, 3.0)  # Inches.
WIDE = 8.0
LONGEST_NAME = 26
NO_TERMS = "The model has no terms:\nevery patient gets the same prediction."
NOT_MEASURED = "A published model has no patients of its own until it is recalibrated."
NO_RULES = "The model has no rules."
TOO_FEW = "Too few patients to show."
GLUE = "\0"
LAST_RESORT = "Last Resort"  # Matplotlib's own font of placeholders, which has every letter.
LINE = 0.16  # Inches, as all sizes here.
ROOMY_HEIGHT = 6.8  # Past this, rows are set close, so that 60 still fit a printed page.
MOST_ROWS = 80
MOST_STEPS = 2000  # Of a curve over time.

documented_plot = documented(Returns="matplotlib.axes.Axes")


class Sheet(Figure):
    """A figure for one plot, which takes the size that the plot needs."""


def text_for(model: Any) -> ModelText:
    """The words of a `Model`, or of a fitted estimator's."""
    return ModelText(model_of(model).document, LONGEST_NAME)


def no_terms(words: ModelText) -> str:
    if words.document.all_terms:
        return "Only the model of the\ncompeting events has terms."
    return NO_TERMS


def by_time(outcome: OutcomeSpec, horizon: float | None) -> str:
    """What follows a risk or a metric that has a horizon."""
    return "" if horizon is None else f" by {shortened(duration(outcome, horizon), 24)}"


def axes(ax: Axes | None, size: tuple[float, float] = PANEL) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(FigureClass=Sheet, layout="constrained").add_subplot()
    if isinstance(ax.figure, Sheet):
        ax.figure.set_size_inches(size)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelcolor=INK, labelsize=FONT_SIZE, length=3)
    ax.set_axisbelow(True)
    return ax


def panels(ax: Axes | None, count: int) -> list[Axes]:
    """A new figure with a grid of axes. A given `ax` is the only panel."""
    if ax is not None or count == 1:
        return [axes(ax)]
    from matplotlib import pyplot

    columns = min(count, 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    figure = pyplot.figure(figsize=(PANEL[0] * columns, PANEL[1] * rows), layout="constrained")
    return [axes(figure.add_subplot(rows, columns, position + 1)) for position in range(count)]


def title(axis: Axis, text: str, *, grid: bool = False) -> None:
    if grid:
        axis.grid(color=RULE, linewidth=0.6)
    width = 36 if isinstance(axis, YAxis) else 50
    if len(text) > width:  # Lines of like length.
        width = min(width, len(text) // 2 + 6)
    axis.set_label_text(wrapped(text, width), color=INK, fontsize=FONT_SIZE, **literal(text))


def heading(ax: Axes, text: str) -> None:
    """Above the legend."""
    ax.set_title(text, loc="left", pad=18, color=INK, fontsize=FONT_SIZE + 0.5, **literal(text))


def percent_axis(axis: Axis, text: str, *, grid: bool = True) -> None:
    """Shares are read against a grid, unless the plot has its own along the other axis."""
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{round(share * 100, 8):g}%"))
    title(axis, text, grid=grid)


def share_axis(ax: Axes, words: ModelText) -> None:
    """The upright axis of curves over time: free of the event, or its cumulative incidence."""
    top, text = 1.03, "Free of"
    if words.document.competing:
        top, text = min(top, ax.dataLim.y1 * 1.08) or top, "Cumulative incidence of"
    ax.set_ylim(0, top)
    percent_axis(ax.yaxis, f"{text} \u201c{words.outcome}\u201d")


def legend(ax: Axes, handles: Sequence[Any] | None = None, columns: int = 4) -> None:
    """Above the axes, where it can hide nothing."""
    handles = handles or ax.get_legend_handles_labels()[0]
    drawn = ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=min(len(handles), columns),
        frameon=False,
        fontsize=FONT_SIZE,
        labelcolor=INK,
        borderaxespad=0.2,
        borderpad=0.1,
        columnspacing=1.2,
        handlelength=1.6,
        handletextpad=0.5,
    )
    for text in drawn.get_texts():
        text.set(**literal(text.get_text()))


def note(ax: Axes | None, text: str) -> Axes:
    """Say why there is nothing to draw."""
    ax = axes(ax, (PANEL[0], 1.2))
    ax.set_axis_off()
    centred: dict[str, Any] = {"ha": "center", "va": "center", "transform": ax.transAxes}
    ax.text(0.5, 0.5, text, color=GREY, **centred, **literal(text))
    return ax


def direction_colour(change: float) -> str:
    return VERMILION if change > 0 else BLUE


def printable(text: str) -> str:
    """Control characters have no glyph, and an SVG file cannot hold them."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def wrapped(text: str, width: int, most_lines: int = 3) -> str:
    """A rule breaks between its conditions, where each has room on a line."""
    parts = re.split("(?= and )", printable(text))
    if most_lines > 1 and all(len(part) <= width for part in parts):
        parts = [part[:1] + part[1:].replace(" ", GLUE) for part in parts]
    lines = textwrap.fill(
        "".join(parts), width, max_lines=most_lines, placeholder=" \u2026", break_on_hyphens=False
    )
    return lines.replace(GLUE, " ")


def literal(*texts: str) -> dict[str, Any]:
    """The properties that draw these texts as they are, in a font that has their letters."""
    properties: dict[str, Any] = {"parse_math": False, "usetex": False}
    usual = font_manager.findfont(font_manager.FontProperties())
    letters = {ord(letter) for text in texts for letter in text if not letter.isascii()}
    lacking = (letter for letter in sorted(letters) if not _has(usual, letter))
    families = [family for letter in lacking if (family := _family_with(letter))]
    if families:
        properties["fontfamily"] = [*rcParams["font.family"], *dict.fromkeys(families)]
    return properties


def _has(path: str, letter: int) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(letter))
    except (OSError, RuntimeError):  # Matplotlib's list of fonts can outlive a font.
        return False


@lru_cache(maxsize=4096)
def _family_with(letter: int) -> str | None:
    regular = [
        font
        for font in font_manager.fontManager.ttflist
        if font.style == "normal" and font.weight == 400 and not font.name.startswith(LAST_RESORT)
    ]
    regular.sort(key=lambda font: ("Sans" not in font.name, font.name))
    return next((font.name for font in regular if _has(font.fname, letter)), None)


class Label(NamedTuple):
    """A long text is wrapped or cut. The id of its term never is."""

    text: str
    id: str | None = None

    def fitted(self, width: int, most_lines: int = 3) -> str:
        tag = f" ({short_id(self.id)})" if self.id else ""
        return wrapped(self.text, width, most_lines) + tag


def short_id(id: str) -> str:
    return printable(id[:8])


def term_label(words: ModelText, term: Term) -> Label:
    return Label(words.label(term), term.id)


def row_axes(ax: Axes | None, labels: Sequence[Label], pitch: float = 0.26) -> tuple[Axes, int]:
    """Axes with one labelled row each, from the top; and how many rows the axes have room for."""
    ax = axes(ax)
    fixed_height, letters = None, 50
    if not isinstance(ax.figure, Sheet):
        box, dpi = ax.get_window_extent(), ax.figure.dpi
        fixed_height, letters = box.height / dpi, min(max(int(box.width / dpi * 7), 12), letters)
    texts, font_size, room = [label.fitted(letters) for label in labels], FONT_SIZE, len(labels)
    least_pitch = LINE * max(text.count("\n") + 1 for text in texts)
    if room * least_pitch > (fixed_height or ROOMY_HEIGHT):
        texts = [label.fitted(letters * 5 // 4, most_lines=1) for label in labels]
        font_size = FONT_SIZE - 1
        room = min(room, max(int(fixed_height / LINE), 1) if fixed_height else MOST_ROWS)
        least_pitch = LINE
    height = max(min(pitch * room, ROOMY_HEIGHT), least_pitch * room)
    axes(ax, (WIDE, height + 1.0))
    if room < len(texts):
        text = f"The first {room} of {len(texts)}"
        ax.set_title(text, loc="right", fontsize=FONT_SIZE, color=GREY)
    ax.set_yticks(range(room), texts[:room], fontsize=font_size, **literal(*texts))
    ax.tick_params(axis="y", length=0, pad=6)
    ax.set_ylim(room - 0.5, -0.5)
    ax.spines["left"].set_visible(False)
    return ax, room
