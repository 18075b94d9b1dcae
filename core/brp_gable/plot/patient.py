"""One patient: what moves their prediction, and their curve over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from brp_gable.arguments import model_of
from brp_gable.arrays import Floats
from brp_gable.errors import DataError
from brp_gable.model import Model
from brp_gable.plot import canvas
from brp_gable.plot.canvas import BLUE, FONT_SIZE, GREY, INK, Label, row_axes
from brp_gable.plot.effect_scale import EffectScale, padded
from brp_gable.scoring.average import average_patient
from brp_gable.scoring.inputs import FillMissing, Inputs, accepted
from brp_gable.text.values import axis_title, signed, with_unit

MOST_MOVES = 20


def _one_patient(model: Any, patient: Any, fill_missing: FillMissing) -> Inputs:
    inputs = accepted(model_of(model).scorer.read(patient, fill_missing))
    if inputs.rows != 1:
        raise DataError("invalid_table", "Give one patient.")
    return inputs


@canvas.documented_plot
def contributions(
    model: Any,
    patient: Any,
    *,
    horizon: float | None = None,
    fill_missing: FillMissing = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw how far each term moves a patient from the average patient, largest first.

    With competing risks, it draws how far each of the patient's `reasons` moves their risk.

    Parameters
    ----------
    horizon : float, optional
        With competing risks, the time of that risk. By default the model's first.

    Examples
    --------
    >>> {classifier with plot}
    >>> plot.contributions(fit, {"mean radius": 14, "mean texture": 20}).has_data()
    True
    """
    words, scorer = canvas.text_for(model), model_of(model).scorer
    values = _one_patient(model, patient, fill_missing).values
    if not words.document.all_terms:
        return canvas.note(ax, canvas.NO_TERMS)
    if scorer.competing:
        return _draw_reasons(ax, model_of(model), patient, horizon, fill_missing)
    if horizon is not None:
        raise DataError("invalid_horizon", "Only with competing risks does this take a horizon.")
    if not words.document.is_measured:
        return canvas.note(ax, canvas.NOT_MEASURED)
    average = average_patient(words.document)
    moves = []
    for term in words.document.terms:
        if term.kind == "formula" and not term.points:
            text = words.label(term)
        elif term.kind != "linear":
            met = scorer.activation(term, values)[0]
            text = f"{'Met' if met else 'Not met'}: {words.label(term)}"
        else:
            value, unit = float(values[term.feature][0]), words.unit(term.feature)
            shown = "missing" if np.isnan(value) else with_unit(words.value(value), unit)
            text = f"{words.name(term.feature)}: {shown}"
        move = float(scorer.contribution(term, values)[0]) - average.contributions[term.id]
        moves.append((move, Label(text, term.id)))
    ax, changes = _rows(ax, moves)
    scale = EffectScale(words)
    scale.dress(ax, "x", _with_room(changes), f" against {average.name}")
    texts = [words.change(change) if words.multiplied else signed(change) for change in changes]
    return _draw_bars(ax, scale.none, scale.position(changes), texts)


def _draw_reasons(
    ax: Axes | None, model: Model, patient: Any, horizon: float | None, fill_missing: FillMissing
) -> Axes:
    """A term can raise the event's hazard and lower its risk, so no hazard ratio would do."""
    if not (times := model.scorer.link.horizons(horizon)[:1]):
        raise DataError("invalid_horizon", "Give the horizon at which to explain the risk.")
    [answer] = model.explain(patient, times, fill_missing=fill_missing)
    moves = [(100 * each["effect"], Label(each["text"])) for each in answer["reasons"]]
    ax, changes = _rows(ax, moves)
    ax.set_xlim(*padded(np.append(_with_room(changes), 0), 0.05))
    ax.axvline(0, color=GREY, linewidth=0.8)
    when = canvas.by_time(model.document.outcome, times[0])
    average = average_patient(model.document)
    canvas.title(ax.xaxis, f"Percentage points of risk{when}, against {average.name}", grid=True)
    return _draw_bars(ax, 0, changes, [signed(float(f"{each:.2g}")) for each in changes])


def _rows(ax: Axes | None, moves: list[tuple[float, Label]]) -> tuple[Axes, Floats]:
    moves = sorted(moves, key=lambda pair: -abs(pair[0]))
    if len(rest := moves[MOST_MOVES:]) > 1:
        others = Label(f"The {len(rest)} others together")
        moves[MOST_MOVES:] = [(sum(move for move, _ in rest), others)]
    ax, room = row_axes(ax, [label for _, label in moves])
    return ax, np.array([move for move, _ in moves[:room]])


def _with_room(changes: Floats) -> Floats:
    """For the text at each bar's end."""
    return np.asarray(changes + np.sign(changes) * np.ptp([0, *changes]) * 0.15)


def _draw_bars(ax: Axes, start: float, ends: Floats, texts: list[str]) -> Axes:
    colours = [canvas.direction_colour(end - start) for end in ends]
    ax.barh(range(len(ends)), ends - start, height=0.62, left=start, color=colours)
    for row, (end, text) in enumerate(zip(ends, texts, strict=True)):
        offset, side = ((3, 0), "left") if end >= start else ((-3, 0), "right")
        style: dict[str, Any] = {"ha": side, "va": "center", "size": FONT_SIZE - 1, "color": INK}
        ax.annotate(text, (end, row), offset, textcoords="offset points", **style)
    return ax


@canvas.documented_plot
def survival_curve(
    model: Any, patient: Any, *, fill_missing: FillMissing = False, ax: Axes | None = None
) -> Axes:
    """Draw a patient's chance of being free of the event, over the whole follow-up.

    With competing risks, it draws the cumulative incidence.

    Examples
    --------
    >>> {cox with plot}
    >>> plot.survival_curve(fit, X.iloc[0]).has_data()
    True
    """
    words, scorer = canvas.text_for(model), model_of(model).scorer
    baseline = words.document.baseline
    if words.is_over_time and not words.document.is_measured:
        raise DataError("invalid_horizon", "The model's source states risks, but no curve.")
    if baseline is None:
        raise DataError("not_survival", "Only a survival model has a survival curve.")
    scores = scorer.scores(_one_patient(model, patient, fill_missing))[0]
    times = np.unique([0, *baseline.times, baseline.max_time]).tolist()
    if len(times) > canvas.MOST_STEPS:
        times = np.linspace(0, baseline.max_time, canvas.MOST_STEPS).tolist()
    risks = scorer.link.predict(np.array([scores]), times)[0]
    own = risks if scorer.competing else 1 - risks
    ax = canvas.axes(ax)
    ax.step(times, own, where="post", color=BLUE, linewidth=2, label="This patient")
    ax.set_xlim(0, baseline.max_time or 1)
    canvas.share_axis(ax, words)
    canvas.title(ax.xaxis, axis_title("Time", words.time_unit))
    canvas.legend(ax)
    return ax
