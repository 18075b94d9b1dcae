"""What each term and each feature does to the prediction, and how much it counts."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from brp_gable.arguments import model_of
from brp_gable.arrays import Floats
from brp_gable.errors import DataError
from brp_gable.interpretation import AnyInterpretation
from brp_gable.interpretation.aggregates import check_pair
from brp_gable.plot import canvas
from brp_gable.plot.canvas import BLUE, FONT_SIZE, GREEN, GREY, INK, ORANGE, Label, literal
from brp_gable.plot.effect_scale import EffectScale
from brp_gable.text.values import axis_title, shortened
from brp_gable_schemas.interpretation import LocalEffect
from brp_gable_schemas.terms import Rule

DEGREES = {
    1: ("One condition", ORANGE, "s"),
    2: ("Two conditions", BLUE, "o"),
    3: ("Three or more", GREEN, "^"),
}
MOST_NAMED_POINTS = 20
MOST_LEVELS = 12
SLANTED: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}


@canvas.documented_plot
def importance(
    model: Any, *, by: Literal["term", "feature"] = "term", ax: Axes | None = None
) -> Axes:
    """Draw the relative importance of each term, or of each feature.

    Parameters
    ----------
    by : {"term", "feature"}, default="term"

    Examples
    --------
    >>> {classifier with plot}
    >>> plot.importance(fit, by="feature").has_data()
    True
    """
    if by not in ("term", "feature"):
        raise ValueError("by must be 'term' or 'feature'.")
    words = canvas.text_for(model)
    ranked = model_of(model).importance()[f"{by}s"]
    if not words.document.is_measured:
        return canvas.note(ax, canvas.NOT_MEASURED)
    if not ranked:
        return canvas.note(ax, canvas.no_terms(words))
    if by == "term":
        terms = {term.id: term for term in words.document.terms}
        labels = [canvas.term_label(words, terms[row["id"]]) for row in ranked]
    else:
        labels = [Label(words.name(row["name"])) for row in ranked]
    ax, room = canvas.row_axes(ax, labels)
    values = [row["relative_importance"] for row in ranked[:room]]
    bars = ax.barh(range(room), values, height=0.62, color=BLUE)
    texts = [f"{value:.0f}" if value >= 1 else "<1" for value in values]
    ax.bar_label(bars, texts, padding=3, fontsize=FONT_SIZE - 1, color=GREY)
    ax.set_xlim(0, 108)
    scale = f" for the {words.multiplied}" if words.document.competing else ""
    canvas.title(ax.xaxis, f"Relative importance{scale} (largest = 100)", grid=True)
    return ax


@canvas.documented_plot
def support_effect(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each rule by how many meet it, what it does, and how much it counts.

    Examples
    --------
    >>> {classifier with plot}
    >>> plot.support_effect(fit).has_data()
    True
    """
    words = canvas.text_for(model)
    if not words.document.is_measured:
        return canvas.note(ax, canvas.NOT_MEASURED)
    rules = sorted(model_of(model).scorer.rules, key=lambda rule: -(rule.importance or 0))
    if not rules:
        return canvas.note(ax, canvas.NO_RULES)
    ax = canvas.axes(ax, (canvas.WIDE, 4.2 if len(rules) > 5 else 2.8))
    scale = EffectScale(words)
    scale.dress(ax, "y", [rule.coefficient for rule in rules], " if the rule is met")
    ax.set_xlim(0, 1)
    canvas.percent_axis(ax.xaxis, "Patients who meet the rule (support)", grid=False)
    largest = rules[0].importance or 1.0
    areas = np.array([24 + 300 * (rule.importance or 0) / largest for rule in rules])
    points = np.array([[rule.support, scale.position(rule.coefficient)] for rule in rules])
    degrees = np.array([min(len(getattr(rule, "conditions", rule.features)), 3) for rule in rules])
    keys = []
    for degree in np.unique(degrees).tolist():
        name, colour, marker = DEGREES[degree]
        x, y = points[degrees == degree].T
        ax.scatter(x, y, areas[degrees == degree], colour, marker=marker, alpha=0.8, edgecolors="w")
        keys.append(Line2D([], [], color=colour, marker=marker, linestyle="", label=name))
    keys.append(Line2D([], [], linestyle="", label="Size shows importance"))
    canvas.legend(ax, keys)
    _name_points(ax, rules, points, areas)
    return ax


def _name_points(ax: Axes, rules: list[Rule], points: Floats, areas: Floats) -> None:
    """Write the weightiest rules' ids on a free side of their points, where there is one."""
    centres = ax.transData.transform(points) / ax.figure.dpi * 72
    radii = np.sqrt(areas) / 2
    taken = [(x, y, radius, radius) for (x, y), radius in zip(centres, radii, strict=True)]
    style: dict[str, Any] = {"ha": "center", "va": "center", "size": FONT_SIZE - 1, "color": INK}
    style["textcoords"] = "offset points"
    for at, rule in enumerate(rules[:MOST_NAMED_POINTS]):
        name = canvas.short_id(rule.id)
        width, height = 2.9 * len(name), 4.5
        for across, up in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            offset = across * (radii[at] + width + 2), up * (radii[at] + height + 2)
            x, y = centres[at] + offset
            if all(abs(x - a) > width + w or abs(y - b) > height + h for a, b, w, h in taken):
                taken.append((x, y, width, height))
                ax.annotate(name, tuple(points[at]), offset, **style, **literal(name))
                break


@canvas.documented_plot
def ale(
    model: Any,
    interpretation: AnyInterpretation,
    feature: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw accumulated local effects, on a scale that all features share.

    Parameters
    ----------
    feature : str, optional
        By default a panel for each, or on a given `ax` the most important one.

    Examples
    --------
    >>> {classifier with interpret, plot}
    >>> plot.ale(fit, interpret(fit, X), "mean radius").has_data()
    True
    """
    words = canvas.text_for(model)
    check_pair(model_of(model), interpretation)
    effects = interpretation.ale
    if feature is not None and feature not in effects:
        raise DataError("unknown_feature", f"No term of the model uses '{feature}'.")
    if not effects:
        return canvas.note(ax, canvas.TOO_FEW if words.document.terms else canvas.no_terms(words))
    ranked = (row["name"] for row in model_of(model).importance()["features"])
    names = [name for name in ranked if name in effects] if feature is None else [feature]
    targets, scale = canvas.panels(ax, len(names)), EffectScale(words)
    extent = np.concatenate([_visible(effect)[1] for effect in effects.values()])
    extent = np.append(extent, [effect.missing or 0 for effect in effects.values()])
    for name, target in zip(names, targets, strict=False):
        effect, title = effects[name], axis_title(words.name(name), words.unit(name))
        scale.dress(target, "y", extent, " against the average")
        if effect.window is None:
            effect = effect.model_copy(update={"x": [words.level(name, x) for x in effect.x]})
        draw = _draw_levels if effect.window is None else _draw_curve
        draw(target, scale, effect, title)
        if effect.missing is not None:
            height = float(scale.position(effect.missing))
            target.axhline(height, color=canvas.VERMILION, linestyle="--", label="If missing")
            canvas.legend(target)
    return targets[0]


def _visible(effect: LocalEffect) -> tuple[Floats, Floats]:
    if effect.window is None:
        return np.arange(len(effect.x), dtype=np.float64), np.array(effect.effect)
    edges = np.array(effect.x, dtype=np.float64)
    x = np.unique(np.clip(edges, *effect.window))
    return x, np.interp(x, edges, effect.effect)


def _draw_curve(ax: Axes, scale: EffectScale, effect: LocalEffect, title: str) -> None:
    x, change = _visible(effect)
    ax.plot(x, scale.position(change), color=BLUE, linewidth=2, marker="o" if len(x) == 1 else "")
    ax.plot(x, np.full(len(x), 0.02), "|", color=GREY, transform=ax.get_xaxis_transform())
    ax.margins(x=0.02)
    ax.locator_params(axis="x", nbins=6)
    canvas.title(ax.xaxis, title)


def _draw_levels(ax: Axes, scale: EffectScale, effect: LocalEffect, title: str) -> None:
    change = np.array(effect.effect)
    unusual = np.argsort(-np.abs(change - np.median(change)), kind="stable")
    shown = np.sort(unusual[:MOST_LEVELS])
    heights = scale.position(change[shown])
    ax.vlines(range(len(shown)), scale.none, heights, color=BLUE, linewidth=2)
    ax.plot(range(len(shown)), heights, "o", color=BLUE, markersize=7)
    labels = [canvas.printable(shortened(scale.words.value(effect.x[at]), 18)) for at in shown]
    crowded = max(map(len, labels)) * len(labels) > 36
    ax.set_xticks(range(len(shown)), labels, **(SLANTED if crowded else {}) | literal(*labels))
    ax.set_xlim(-0.6, len(shown) - 0.4)
    part = f" ({len(shown)} of {len(change)} levels)" if len(shown) < len(change) else ""
    canvas.title(ax.xaxis, title + part)
