"""One patient against the average patient."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from brp_gable.arguments import model_of
from brp_gable.errors import DataError
from brp_gable.plot import canvas
from brp_gable.plot.canvas import BLUE, FONT_SIZE, GREY, INK, RULE
from brp_gable.scoring.average import average_patient
from brp_gable.scoring.inputs import FillMissing, Inputs, accepted
from brp_gable.text.values import axis_title, signed, with_unit

MOST_MOVES = 20
MOST_STEPS = 2000


def _one_patient(model: Any, patient: Any, fill_missing: FillMissing) -> Inputs:
    inputs = accepted(model_of(model).scorer.read(patient, fill_missing))
    if inputs.rows != 1:
        raise DataError("invalid_table", "Give one patient.")
    return inputs


def contributions(
    model: Any, patient: Any, *, fill_missing: FillMissing = False, ax: Axes | None = None
) -> Axes:
    """Draw how far each term moves a patient from the average patient, largest first.

    Parameters
    ----------
    model : Model or fitted estimator
    patient : dict
    fill_missing : bool or list of str, default=False
        Allow missing values, of any feature or of those named. They count as in training.
    ax : matplotlib.axes.Axes, optional
        By default a new figure of the right size.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from brp_gable import BRPGableClassifier, plot
    >>> X, benign = load_breast_cancer(return_X_y=True, as_frame=True)
    >>> X, y = X[["mean radius", "mean texture"]], 1 - benign
    >>> fit = BRPGableClassifier(random_state=0).fit(X, y)
    >>> plot.contributions(fit, {"mean radius": 14, "mean texture": 20}).has_data()
    True
    """
    words, scorer = canvas.text_for(model), model_of(model).scorer
    values = _one_patient(model, patient, fill_missing).values
    if not words.document.terms:
        return canvas.note(ax, canvas.NO_TERMS)
    average = average_patient(words.document)
    moves = []
    for term in words.document.terms:
        if term.kind == "rule":
            met = scorer.activation(term, values)[0]
            text = f"{'Met' if met else 'Not met'}: {words.label(term)}"
        else:
            value, unit = float(values[term.feature][0]), words.unit(term.feature)
            shown = "missing" if np.isnan(value) else with_unit(words.value(value), unit)
            text = f"{words.name(term.feature)}: {shown}"
        move = float(scorer.contribution(term, values)[0]) - average.contributions[term.id]
        moves.append((move, canvas.Label(text, term.id)))
    moves.sort(key=lambda pair: -abs(pair[0]))
    if len(rest := moves[MOST_MOVES:]) > 1:
        others = canvas.Label(f"The {len(rest)} others together")
        moves[MOST_MOVES:] = [(sum(move for move, _ in rest), others)]
    ax, room = canvas.row_axes(ax, [label for _, label in moves])
    changes = np.array([move for move, _ in moves[:room]])
    scale = canvas.EffectScale(words)
    against = f" against {average.name}"
    scale.dress(ax, "x", changes + np.sign(changes) * np.ptp([0, *changes]) * 0.15, against)
    ends = scale.position(changes)
    colours = [canvas.direction_colour(change) for change in changes]
    ax.barh(range(room), ends - scale.none, height=0.62, left=scale.none, color=colours)
    for row, (change, end) in enumerate(zip(changes, ends, strict=True)):
        offset, side = ((3, 0), "left") if change >= 0 else ((-3, 0), "right")
        text = words.change(change) if words.multiplied else signed(change)
        style: dict[str, Any] = {"ha": side, "va": "center", "size": FONT_SIZE - 1, "color": INK}
        ax.annotate(text, (end, row), offset, textcoords="offset points", **style)
    return ax


def survival_curve(
    model: Any, patient: Any, *, fill_missing: FillMissing = False, ax: Axes | None = None
) -> Axes:
    """Draw a patient's chance of being free of the event, over the whole follow-up.

    Parameters
    ----------
    model : Model or fitted estimator
    patient : dict
    fill_missing : bool or list of str, default=False
        Allow missing values, of any feature or of those named. They count as in training.
    ax : matplotlib.axes.Axes, optional
        By default a new figure of the right size.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sksurv.datasets import load_gbsg2
    >>> from brp_gable import BRPGableSurvival, plot
    >>> X, y = load_gbsg2()
    >>> fit = BRPGableSurvival(method="compact", random_state=0).fit(X, y)
    >>> plot.survival_curve(fit, X.iloc[0]).has_data()
    True
    """
    words, scorer = canvas.text_for(model), model_of(model).scorer
    baseline = words.document.baseline
    if baseline is None:
        raise DataError("not_survival", "Only a survival model has a survival curve.")
    eta = scorer.eta(_one_patient(model, patient, fill_missing))[0]
    times = np.unique([0, *baseline.times, baseline.max_time]).tolist()
    if len(times) > MOST_STEPS:
        times = np.linspace(0, baseline.max_time, MOST_STEPS).tolist()
    own, average = 1 - scorer.link.predict(np.array([eta, baseline.reference]), times)
    ax = canvas.axes(ax)
    ax.step(times, own, where="post", color=BLUE, linewidth=2, label="This patient")
    ax.step(times, average, "--", where="post", color=GREY, linewidth=1.2, label="Average patient")
    ax.set(xlim=(0, baseline.max_time or 1), ylim=(0, 1.03))
    ax.yaxis.grid(color=RULE, linewidth=0.6)
    canvas.percent_axis(ax.yaxis, f"Free of \u201c{words.outcome}\u201d")
    canvas.title(ax.xaxis, axis_title("Time", words.time_unit))
    canvas.legend(ax)
    return ax
