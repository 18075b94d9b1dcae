"""Heatmaps of who meets which rule, and of how far rules overlap."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from brp_gable.arrays import Floats
from brp_gable.interpretation import AnyInterpretation, ExactInterpretation
from brp_gable.plot import canvas
from brp_gable.plot.canvas import BLUE, FONT_SIZE, GREY, INK, LITERAL, VERMILION
from brp_gable.validation.arguments import model_of
from brp_gable_schemas.document import RuleTerm
from brp_gable_schemas.interpretation import Interpretation

MOST_COLUMNS = 1500
MOST_NUMBERED_RULES = 14
UNMET = "#f1f4f6"


def activation(model: Any, interpretation: AnyInterpretation, *, ax: Axes | None = None) -> Axes:
    """Patients by rules, ordered by what their rules add up to."""
    words, rules = canvas.words_for(model), model_of(model).scorer.rules
    if not rules or not interpretation.overlap.rules:
        return canvas.note(ax, canvas.TOO_FEW if rules else canvas.NO_RULES)
    ax, room = canvas.row_axes(ax, [canvas.term_label(words, rule) for rule in rules])
    shares, pooled = _columns(rules, interpretation)
    colours = np.array([to_rgb(canvas.direction_colour(rule.coefficient)) for rule in rules])
    unmet = np.array(to_rgb(UNMET))
    image = unmet + shares[:room, :, None] * (colours[:room, None, :] - unmet)
    rows = interpretation.rows
    extent = (0, rows, room - 0.5, -0.5)
    ax.imshow(image.clip(0, 1), aspect="auto", interpolation="nearest", extent=extent)
    ax.hlines(np.arange(room - 1) + 0.5, 0, rows, color="white", linewidth=2)
    keys = [
        Patch(color=colour, label=label)
        for colour, label, sign in ((VERMILION, "Met: raises", 1), (BLUE, "Met: lowers", -1))
        if any(rule.coefficient * sign > 0 for rule in rules)
    ]
    keys.append(Patch(facecolor=UNMET, edgecolor=GREY, linewidth=0.5, label="Not met"))
    if pooled:
        hatch: dict[str, Any] = {"fill": False, "hatch": "//", "edgecolor": GREY, "linewidth": 0.5}
        ax.axvspan(rows - pooled, rows, **hatch)
        keys.append(Patch(label="Pooled", **hatch))
    canvas.legend(ax, keys)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    canvas.title(ax.xaxis, "Patients, from the lowest sum of rules to the highest")
    return ax


def _columns(rules: list[RuleTerm], interpretation: AnyInterpretation) -> tuple[Floats, int]:
    """Rules by evenly spaced patients, and how many patients, at the end, are pooled."""
    columns = min(interpretation.rows, MOST_COLUMNS)
    ranks = ((np.arange(columns) + 0.5) * interpretation.rows / columns).astype(np.intp)
    if isinstance(interpretation, ExactInterpretation):
        score = np.zeros(interpretation.rows)
        for rule, met in zip(rules, interpretation.activation.T, strict=True):
            score += rule.coefficient * met
        return interpretation.activation[np.argsort(score)[ranks]].T.astype(np.float64), 0
    weights = {rule.id: rule.coefficient for rule in rules}
    listed = [pattern for pattern in interpretation.patterns if not pattern.pooled]
    listed.sort(key=lambda pattern: sum(weights[rule] for rule in pattern.rules))
    counts = np.array([pattern.patients for pattern in listed], dtype=np.intp)
    shares = np.array([[rule.id in each.rules for each in listed] for rule in rules], dtype=float)
    pooled = interpretation.rows - int(counts.sum())
    in_pool = (_supports(rules, interpretation) - shares @ counts) / max(pooled, 1)
    shares = np.column_stack([shares, in_pool.clip(0, 1)])
    return shares[:, np.searchsorted(np.cumsum(counts), ranks, side="right")], pooled


def _supports(rules: list[RuleTerm], interpretation: Interpretation) -> Floats:
    groups = [interpretation.subgroups[rule.id].satisfied for rule in rules]
    return np.array([group.patients if group else 0.0 for group in groups])


def overlap(model: Any, interpretation: AnyInterpretation, *, ax: Axes | None = None) -> Axes:
    """The Jaccard similarity of each pair of rules."""
    words, rules = canvas.words_for(model), model_of(model).scorer.rules
    if len(rules) < 2 or not interpretation.overlap.rules:
        return canvas.note(ax, canvas.TOO_FEW if len(rules) > 1 else "Overlap needs two rules.")
    names = [canvas.printable(rule.id[:8]) for rule in rules]
    if len(rules) <= MOST_NUMBERED_RULES:
        ax, room = canvas.row_axes(ax, [canvas.term_label(words, rule) for rule in rules], 0.32)
    else:
        ax, room = canvas.row_axes(ax, names, max(7.0 / len(rules), 0.11), font_size=7)
    jaccard = np.array(interpretation.overlap.jaccard)[:room, :room]
    edges = np.arange(room + 1) - 0.5
    mesh = ax.pcolormesh(edges, edges, jaccard, cmap="Blues", vmin=0, vmax=1, rasterized=room > 30)
    numbered = len(rules) <= MOST_NUMBERED_RULES
    style = {} if numbered else {"rotation": 90, "fontsize": 7}
    ax.set_xticks(range(room), names[:room], **style | LITERAL)
    ax.tick_params(axis="x", length=0)
    ax.spines["bottom"].set_visible(False)
    for (row, column), value in np.ndenumerate(jaccard if numbered else np.empty((0, 0))):
        text = f"{value:.2f}".removeprefix("0") if value < 1 else "1"
        colour = "white" if value > 0.6 else INK
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize=FONT_SIZE - 2)
    bar = ax.figure.colorbar(mesh, ax=ax, fraction=0.04, pad=0.02, aspect=max(room, 14))
    bar.outline.set_visible(False)  # type: ignore[operator]
    bar.ax.tick_params(length=0, labelsize=FONT_SIZE, labelcolor=INK)
    canvas.title(bar.ax.yaxis, "Jaccard similarity")
    canvas.title(ax.xaxis, "Rule")
    return ax
