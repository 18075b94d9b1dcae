"""The rules on a table of patients: who meets which, how far they overlap, and what happened."""

import math
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from brp_gable.arguments import model_of
from brp_gable.arrays import Floats, Ints
from brp_gable.errors import DataError
from brp_gable.interpretation import AnyInterpretation, ExactInterpretation
from brp_gable.interpretation.aggregates import check_pair
from brp_gable.interpretation.subgroups import ExactSplit, KaplanMeier
from brp_gable.outcomes import OUTCOME_TYPES
from brp_gable.plot import canvas
from brp_gable.plot.canvas import BLUE, FONT_SIZE, GREY, INK, RULE, VERMILION, row_axes, term_label
from brp_gable.text.model import ModelText
from brp_gable.text.values import axis_title, round_times
from brp_gable_schemas.display import percent
from brp_gable_schemas.interpretation import SMALLEST_GROUP, Interpretation, Split, SurvivalCurve
from brp_gable_schemas.terms import Rule

MOST_COLUMNS = 1500
MOST_NUMBERED_RULES = 14
PIXELS_A_ROW = 8  # A viewer that smooths images would blur one row into the next.
NARROWEST_POOL = 0.12
POOL_SHADE = 0.55  # Light enough for dark text.
UNMET = "#f1f4f6"
# For each side of a split: its name, colour, line style and marker.
SIDES = {"satisfied": ("Met", BLUE, "-", "o"), "not_satisfied": ("Not met", GREY, "--", "s")}


def _rules_of(model: Any, interpretation: AnyInterpretation) -> tuple[ModelText, list[Rule]]:
    check_pair(model_of(model), interpretation)
    return canvas.text_for(model), list(model_of(model).scorer.rules)


@canvas.documented_plot
def activation(model: Any, interpretation: AnyInterpretation, *, ax: Axes | None = None) -> Axes:
    """Draw patients by rules, ordered by what their rules add up to.

    Examples
    --------
    >>> {classifier with interpret, plot}
    >>> plot.activation(fit, interpret(fit, X)).has_data()
    True
    """
    words, rules = _rules_of(model, interpretation)
    if not rules or not interpretation.overlap.rules:
        return canvas.note(ax, canvas.TOO_FEW if rules else canvas.NO_RULES)
    ax, room = row_axes(ax, [term_label(words, rule) for rule in rules])
    shares, pooled = _columns(rules, interpretation)
    listed = interpretation.rows - pooled
    if listed:
        _paint(ax, rules[:room], shares[:room], 0, listed)
    keys = [
        Patch(color=colour, label=label)
        for colour, label, sign in ((VERMILION, "Met: raises", 1), (BLUE, "Met: lowers", -1))
        if any(rule.coefficient * sign > 0 for rule in rules)
    ]
    keys.append(Patch(facecolor=UNMET, edgecolor=GREY, linewidth=0.5, label="Not met"))
    end, last_tick, ticks = float(listed), float(listed), {}
    if pooled and isinstance(interpretation, Interpretation):
        start = listed + 0.015 * interpretation.rows if listed else 0.0
        end = start + max(pooled, NARROWEST_POOL * interpretation.rows)
        _paint_pool(ax, rules[:room], _pooled_shares(rules, interpretation)[:room], start, end)
        ticks[(start + end) / 2] = f"{pooled:,}\npooled"
        last_tick = min(listed - 1, (start + end) / 2 - 0.13 * end)
    rounded = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(0, end)
    ticks |= {tick: f"{tick:,.0f}" for tick in rounded if 0 <= tick <= last_tick}
    ax.hlines(np.arange(room - 1) + 0.5, 0, end, color="white", linewidth=1.5)
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.set_xlim(0, end)
    canvas.legend(ax, keys)
    canvas.title(ax.xaxis, "Patients, by rising effect of their rules" if listed else "Patients")
    return ax


def _paint(ax: Axes, rules: list[Rule], shares: Floats, start: float, end: float) -> None:
    colours = np.array([to_rgb(canvas.direction_colour(rule.coefficient)) for rule in rules])
    unmet = np.array(to_rgb(UNMET))
    image = unmet + shares[:, :, None] * (colours[:, None, :] - unmet)
    extent = (start, end, len(rules) - 0.5, -0.5)
    image = image.clip(0, 1).repeat(PIXELS_A_ROW, axis=0)
    ax.imshow(image, aspect="auto", interpolation="none", extent=extent)


def _paint_pool(ax: Axes, rules: list[Rule], shares: Floats, start: float, end: float) -> None:
    """Pooled patients have no order, so each rule shows only the share of them that meets it."""
    _paint(ax, rules, np.nan_to_num(shares)[:, None] * POOL_SHADE, start, end)
    style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": FONT_SIZE - 2}
    for row, share in enumerate(shares):
        text = "withheld" if np.isnan(share) else percent(share)
        ax.text((start + end) / 2, row, text, color=INK, **style)


def _spaced(patients: int) -> Ints:
    columns = min(patients, MOST_COLUMNS)
    return ((np.arange(columns) + 0.5) * patients / max(columns, 1)).astype(np.intp)


def _columns(rules: list[Rule], interpretation: AnyInterpretation) -> tuple[Floats, int]:
    """Rules by evenly spaced patients, and how many patients are pooled and so left out."""
    if isinstance(interpretation, ExactInterpretation):
        score = np.zeros(interpretation.rows)
        for rule, met in zip(rules, interpretation.activation.T, strict=True):
            score += rule.coefficient * met
        shown = np.argsort(score)[_spaced(interpretation.rows)]
        return interpretation.activation[shown].T.astype(np.float64), 0
    met, counts = _listed(rules, interpretation)
    order = np.argsort(np.array([rule.coefficient for rule in rules]) @ met)
    shown = np.searchsorted(np.cumsum(counts[order]), _spaced(counts.sum()), side="right")
    return met[:, order[shown]], interpretation.rows - int(counts.sum())


def _listed(rules: list[Rule], interpretation: Interpretation) -> tuple[Floats, Ints]:
    """Rules by the patterns that are not pooled, and each pattern's patients."""
    listed = [pattern for pattern in interpretation.patterns if not pattern.pooled]
    met = np.array([[rule.id in each.rules for each in listed] for rule in rules], dtype=np.float64)
    return met, np.array([pattern.patients for pattern in listed], dtype=np.intp)


def _pooled_shares(rules: list[Rule], interpretation: Interpretation) -> Floats:
    met, counts = _listed(rules, interpretation)
    supports = []
    for rule in rules:
        split = interpretation.subgroups[rule.id]
        if split.satisfied is None and split.not_satisfied is None:
            supports.append(np.nan)  # The count is withheld.
        else:
            supports.append(split.satisfied.patients if split.satisfied else 0)
    pooled = interpretation.rows - counts.sum()
    return np.asarray(np.clip((supports - met @ counts) / pooled, 0, 1))


@canvas.documented_plot
def overlap(model: Any, interpretation: AnyInterpretation, *, ax: Axes | None = None) -> Axes:
    """Draw the Jaccard similarity of each pair of rules.

    Examples
    --------
    >>> {classifier with interpret, plot}
    >>> plot.overlap(fit, interpret(fit, X)).has_data()
    True
    """
    words, rules = _rules_of(model, interpretation)
    if len(rules) < 2 or not interpretation.overlap.rules:
        return canvas.note(ax, canvas.TOO_FEW if len(rules) > 1 else "Overlap needs two rules.")
    names = [canvas.short_id(rule.id) for rule in rules]
    numbered = len(rules) <= MOST_NUMBERED_RULES
    if numbered:
        ax, room = row_axes(ax, [term_label(words, rule) for rule in rules], 0.32)
    else:
        ax, room = row_axes(ax, [canvas.Label(name) for name in names], 0.2)
    jaccard = np.array(interpretation.overlap.jaccard)[:room, :room]
    edges = np.arange(room + 1) - 0.5
    mesh = ax.pcolormesh(edges, edges, jaccard, cmap="Blues", vmin=0, vmax=1, rasterized=room > 30)
    style: dict[str, Any] = {} if numbered else {"rotation": 90, "fontsize": FONT_SIZE - 2}
    ax.set_xticks(range(room), names[:room], **style | canvas.literal(*names))
    ax.tick_params(axis="x", length=0)
    ax.spines["bottom"].set_visible(False)
    for (row, column), value in np.ndenumerate(jaccard if numbered else np.empty((0, 0))):
        text = f"{value:.2f}".removeprefix("0") if value < 1 else "1"
        colour = "white" if value > 0.65 else INK
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize=FONT_SIZE - 1)
    bar = ax.figure.colorbar(mesh, ax=ax, fraction=0.04, pad=0.02, aspect=max(room, 14))
    bar.outline.set_visible(False)
    bar.ax.tick_params(length=0, labelsize=FONT_SIZE, labelcolor=INK)
    canvas.title(bar.ax.yaxis, "Jaccard similarity")
    canvas.title(ax.xaxis, "Rule")
    return ax


@canvas.documented_plot
def subgroups(
    model: Any,
    interpretation: AnyInterpretation,
    rule: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw event rates, means or Kaplan-Meier curves by whether a rule is met.

    With competing risks, the curves are Aalen and Johansen's cumulative incidence.

    Parameters
    ----------
    rule : str, optional
        A rule's id. By default all, but a given `ax` takes the first rule's curves only.

    Examples
    --------
    >>> {cox with interpret, plot}
    >>> plot.subgroups(fit, interpret(fit, X, y), "R1").has_data()
    True
    """
    words, rules = _rules_of(model, interpretation)
    if rule is not None:
        rules = [each for each in rules if each.id == rule]
        if not rules:
            raise DataError("unknown_rule", f"The model has no rule '{rule}'.")
    if not rules or not interpretation.subgroups:
        return canvas.note(ax, canvas.TOO_FEW if rules else canvas.NO_RULES)
    if not words.is_over_time:
        return _draw_estimates(ax, words, rules, interpretation)
    targets = canvas.panels(ax, len(rules))
    for each, target in zip(rules, targets, strict=False):
        _draw_curves(target, words, each, interpretation.subgroups[each.id])
    return targets[0]


def _draw_estimates(
    ax: Axes | None, words: ModelText, rules: list[Rule], interpretation: AnyInterpretation
) -> Axes:
    ax, room = row_axes(ax, [term_label(words, rule) for rule in rules], 0.3)
    splits = [interpretation.subgroups[rule.id] for rule in rules[:room]]
    for shift, (side, (name, colour, _, marker)) in zip((-0.14, 0.14), SIDES.items(), strict=True):
        groups = {row + shift: getattr(split, side) for row, split in enumerate(splits)}
        found = {y: group.rate or group.mean for y, group in groups.items() if group}
        bounded = {y: value for y, value in found.items() if value.low is not None}
        lows, highs = ([getattr(v, end) for v in bounded.values()] for end in ("low", "high"))
        ax.hlines(list(bounded), lows, highs, color=colour, linewidth=1.2)
        x = [value.estimate for value in found.values()]
        fill = colour if side == "satisfied" else "white"
        ax.plot(x, list(found), marker, color=colour, mfc=fill, markersize=5, label=name)
    across = ax.get_yaxis_transform()
    for row, split in enumerate(splits):
        if split.satisfied is None and split.not_satisfied is None:
            ax.text(0.01, row, canvas.TOO_FEW, va="center", size=8, color=GREY, transform=across)
    ax.hlines(np.arange(room - 1) + 0.5, 0, 1, color=RULE, lw=0.6, transform=across)
    if OUTCOME_TYPES[words.document.outcome.type].link.is_risk:
        ax.set_xlim(0, min(ax.get_xlim()[1], 1.02))
        canvas.percent_axis(ax.xaxis, f"Patients with \u201c{words.outcome}\u201d")
    else:
        canvas.title(ax.xaxis, axis_title(f"Mean {words.outcome}", words.outcome_unit), grid=True)
    canvas.legend(ax)
    return ax


def _draw_curves(ax: Axes, words: ModelText, rule: Rule, split: Split | ExactSplit) -> None:
    heading = term_label(words, rule).fitted(38)
    groups = {side: getattr(split, side) for side in SIDES}
    curves = {side: group.curve for side, group in groups.items() if group and group.curve}
    if not curves:
        canvas.note(ax, f"{heading}\n{canvas.TOO_FEW}")
        return
    canvas.heading(ax, heading)
    longest = max(curves.values(), key=lambda curve: curve.times[-1])
    # Beside competing events, the share without the event would be read as the share who are well.
    ticks, rises = _ticks(longest), words.document.competing is not None
    for line, (side, curve) in enumerate(curves.items()):
        name, colour, dashes, _ = SIDES[side]
        exact = isinstance(curve, KaplanMeier)
        if exact and len(curve.times) > canvas.MOST_STEPS:
            curve = curve.at(np.linspace(0, curve.times[-1], canvas.MOST_STEPS))
        # Steps between the points of a coarse grid would overstate survival, so those are joined.
        shape = {"drawstyle": "steps-post"} if exact else {"marker": ".", "markersize": 4}
        label = name if exact or len(curve.times) > 1 else f"{name}: too few for a curve"
        shares = np.array([curve.survival, curve.low, curve.high])
        share, low, high = 1 - shares if rises else shares
        ax.plot(curve.times, share, dashes, color=colour, label=label, **shape)
        step: Literal["post"] | None = "post" if exact else None
        ax.fill_between(curve.times, low, high, step=step, fc=colour, alpha=0.15)
        _write_at_risk(ax, line, name, colour, ticks, _at_risk(curves[side], ticks))
    end = longest.times[-1] or 1.0
    ax.set(xlim=(-0.04 * end, 1.04 * end), xticks=ticks)
    canvas.share_axis(ax, words)
    canvas.title(ax.xaxis, f"{axis_title('Time', words.time_unit)}, and patients at risk")
    canvas.legend(ax)


def _ticks(curve: KaplanMeier | SurvivalCurve) -> Floats:
    if isinstance(curve, KaplanMeier):
        return round_times(float(curve.times[-1]), 6)
    stride = next(step for step in (1, 2, 5) if math.ceil(len(curve.times) / step) <= 7)
    return np.array(curve.times[::stride])


def _at_risk(curve: KaplanMeier | SurvivalCurve, ticks: Floats) -> list[str]:
    if isinstance(curve, KaplanMeier):
        return [f"{count:,}" for count in curve.at(ticks).at_risk]
    counts = dict(zip(curve.times, curve.at_risk, strict=True))
    return [f"{counts[tick]:,}" if tick in counts else f"<{SMALLEST_GROUP}" for tick in ticks]


def _write_at_risk(
    ax: Axes, line: int, name: str, colour: str, ticks: Floats, counts: list[str]
) -> None:
    style: dict[str, Any] = {"textcoords": "offset points", "color": colour, "size": FONT_SIZE - 1}
    below = -42 - 11 * line
    left = -7 - 2.5 * max(len(counts[0]) - 3, 0)
    ax.annotate(name, (0, 0), (left, below), xycoords="axes fraction", ha="right", **style)
    for tick, count in zip(ticks, counts, strict=True):
        place = ("data", "axes fraction")
        ax.annotate(count, (tick, 0), (0, below), xycoords=place, ha="center", **style)
