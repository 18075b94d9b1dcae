"""What all plots share: colours, axes, and text that is never read as mathematics."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from brp_gable.arguments import model_of
from brp_gable.arrays import Floats
from brp_gable.errors import DataError
from brp_gable.interpretation import AnyInterpretation, ExactInterpretation
from brp_gable.plot.text import literal, printable, wrapped
from brp_gable.text.model import ModelText
from brp_gable.text.values import axis_title, number
from brp_gable_schemas.document import RuleTerm, Term

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
INK, GREY, RULE = "#1d2a33", "#5b6b76", "#e3e8ec"
FONT_SIZE = 9
PANEL = (4.0, 3.0)
WIDE = 8.0
LINE = 0.16  # Inches, as all sizes here.
ROOMY_HEIGHT = 6.8  # Past this, rows are set close, so that 60 still fit a printed page.
MOST_ROWS = 80
LONGEST_NAME = 26
NO_TERMS = "The model has no terms:\nevery patient gets the same prediction."
NO_RULES = "The model has no rules."
TOO_FEW = "Too few patients to show."
LARGEST_LOG_RATIO = 200.0


class Sheet(Figure):
    """A figure for one plot, which takes the size that the plot needs."""


def text_for(model: Any) -> ModelText:
    """The words of a `Model`, or of a fitted estimator's."""
    return ModelText(model_of(model).document, LONGEST_NAME)


def no_terms(words: ModelText) -> str:
    if words.document.all_terms:
        return "Only the model of the\ncompeting events has terms."
    return NO_TERMS


def rules_of(model: Any, interpretation: AnyInterpretation) -> list[RuleTerm]:
    check_pair(model, interpretation)
    return list(model_of(model).scorer.rules)


def check_pair(model: Any, interpretation: AnyInterpretation) -> None:
    """Another model's numbers would be drawn under the wrong words."""
    rules = model_of(model).scorer.rules
    if isinstance(interpretation, ExactInterpretation):
        same = interpretation.model.terms == model_of(model).terms
    else:
        same = interpretation.overlap.rules in ([], [rule.id for rule in rules])
    if not same:
        raise DataError("invalid_model", "The interpretation is that of another model.")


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


def panels(count: int) -> list[Axes]:
    """A new figure with a grid of axes."""
    from matplotlib import pyplot

    columns = min(count, 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    figure = pyplot.figure(figsize=(PANEL[0] * columns, PANEL[1] * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, position + 1) for position in range(count)]


def title(axis: Axis, text: str) -> None:
    width = 36 if isinstance(axis, YAxis) else 50
    if len(text) > width:  # Lines of like length.
        width = min(width, len(text) // 2 + 6)
    axis.set_label_text(wrapped(text, width), color=INK, fontsize=FONT_SIZE, **literal(text))


def heading(ax: Axes, text: str) -> None:
    """Above the legend."""
    ax.set_title(text, loc="left", pad=18, color=INK, fontsize=FONT_SIZE + 0.5, **literal(text))


def percent_axis(axis: Axis, text: str) -> None:
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{round(share * 100, 8):g}%"))
    title(axis, text)


def share_axis(ax: Axes, words: ModelText) -> None:
    """The upright axis of curves over time: free of the event, or its cumulative incidence."""
    top, text = 1.03, "Free of"
    if words.document.competing:
        top, text = min(top, ax.dataLim.y1 * 1.08) or top, "Cumulative incidence of"
    ax.set_ylim(0, top)
    ax.yaxis.grid(color=RULE, linewidth=0.6)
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
    ax.text(
        0.5,
        0.5,
        text,
        ha="center",
        va="center",
        color=GREY,
        transform=ax.transAxes,
        **literal(text),
    )
    return ax


def direction_colour(change: float) -> str:
    return VERMILION if change > 0 else BLUE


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


class RatioLocator(Locator):
    """Round ratios on a logarithmic axis, however narrow or wide its range."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        if vmax / vmin < 3.5:
            return list(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(vmin, vmax))
        if vmax / vmin < 11:
            ticks = [
                d * 10.0**power for power in _decades(vmin, vmax) for d in (1, 1.5, 2, 3, 5, 7)
            ]
        elif vmax / vmin < 2000:
            digits = (1, 2, 5) if vmax / vmin < 200 else (1, 3)
            ticks = [d * 10.0**power for power in _decades(vmin, vmax) for d in digits]
        else:
            powers = MaxNLocator(6, integer=True).tick_values(math.log10(vmin), math.log10(vmax))
            ticks = [10.0**power for power in powers]
        return [tick for tick in ticks if vmin <= tick <= vmax]


def _decades(low: float, high: float) -> range:
    return range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)


class EffectScale:
    """Shows a change in the linear predictor as a ratio on a log axis, or in the outcome's unit."""

    def __init__(self, words: ModelText) -> None:
        self.words = words
        self.none = 1.0 if words.multiplied else 0.0

    def position(self, change: ArrayLike) -> Floats:
        changes = np.asarray(change, dtype=np.float64)
        if not self.words.multiplied:
            return changes
        return np.exp(np.clip(changes, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))

    def dress(self, ax: Axes, side: str, changes: ArrayLike, against: str = "") -> None:
        """Set one side's scale, title and line of no effect, with room for all `changes`."""
        axis = ax.xaxis if side == "x" else ax.yaxis
        reach = np.append(np.asarray(changes, dtype=np.float64), 0.0)
        if self.words.multiplied:
            reach = np.clip(reach, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)
            ax.set(**{f"{side}scale": "log"})
            axis.set_major_locator(RatioLocator())
            axis.set_minor_locator(NullLocator())
            axis.set_major_formatter(FuncFormatter(lambda ratio, _: number(ratio, 4)))
            title(axis, f"{self.words.multiplied.capitalize()} ratio{against}")
        else:
            change = axis_title(f"Change in {self.words.outcome}", self.words.outcome_unit)
            title(axis, f"{change}{against}")
        margin = float(np.ptp(reach)) * 0.14 or 0.1
        if self.words.multiplied:
            margin = max(margin, 0.005)
        limits = np.array([reach.min() - margin, reach.max() + margin])
        ax.set(**{f"{side}lim": tuple(np.exp(limits) if self.words.multiplied else limits)})
        (ax.axvline if side == "x" else ax.axhline)(self.none, color=GREY, linewidth=0.8)
        axis.grid(color=RULE, linewidth=0.6)
